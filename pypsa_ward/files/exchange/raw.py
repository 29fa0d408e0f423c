"""PSS/E RAW. pypowsybl gets only the records in service, and of those only what a DC study needs."""

import re

import pypsa

from pypsa_ward.errors import WardError
from pypsa_ward.files.exchange.network import NO_LIMIT, Omissions, from_powsybl, load_grid
from pypsa_ward.files.exchange.raw_records import BRANCH, SECTIONS, Line, read_sections, spelt

RAW_HEADER = re.compile(r"(?:\s*@!.*\n)*+\s*([01])\s*[, ]\s*([\d.]+)\s*[, ]\s*(\d\d)\b.*\n?.*\n?.*")
_CONVERTED = ("bus", "load", "generator", "branch", "transformer", "two-terminal DC line", "VSC DC line")
_NOT_MODELLED = {  # by section: what to call its records, and the field that makes one count
    "fixed shunt": ("shunts whose active power is left out", "GL"),
    "area": ("interchange schedules that are not enforced", "PDES"),
    "inter-area transfer": ("inter-area transfers that are not enforced", "at"),
    "multi-terminal DC line": ("multi-terminal DC lines that are left out", "at"),
    "FACTS device": ("FACTS devices between two buses that are left out", "JBUS"),
    "GNE device": ("lines of GNE devices that are left out", "at"),
    "induction machine": ("induction machines that are left out", "at"),
    "unknown": ("lines after the last section", "at"),
}
_IDLE_WINDING = {4: 1, 2: 2, 3: 3}  # by the status of a transformer with three
_LOAD_BUS, _ISOLATED = 1, 4  # bus types

Record = list[Line]
Buses = dict[float, Line]  # by number


def read_raw(text: str) -> pypsa.Network:
    """Read revision 32, 33 or 35."""
    header = RAW_HEADER.match(text)
    if not header or header[3] not in ("32", "33", "35"):
        stated = f"revision {header[3]}" if header else "no revision"
        raise WardError(f"line 1 states {stated} of PSS/E RAW; save it as revision 32, 33 or 35")
    if header[1] == "1":
        raise WardError("line 1 has IC = 1, so it only changes another case; apply it and save the result")
    sections, omitted = read_sections(text, int(header[3]), header[0].count("\n") + 1), Omissions(list)
    sections["branch"] += [[switch | {"layout": BRANCH}] for (switch,) in sections["system switching device"]]
    for section, (what, field) in _NOT_MODELLED.items():
        omitted[what] += [line["at"] for line, *_ in sections[section] if line.get("STAT", 1) and line[field]]

    buses = {bus["I"]: bus for (bus,) in sections["bus"]}
    lines, idle_legs = [f"0,{header[2]},35,0,0,50", "", ""], []
    for section in list(SECTIONS)[:-1]:
        records = sections[section] if section in _CONVERTED else []
        for record in _in_service(section, records, buses, omitted):
            if section == "transformer":
                idle_legs += _complete_transformer(record, buses, float(header[2]), omitted)
            else:
                _complete(section, record, buses, omitted)
            lines += map(spelt, record)
        lines.append("0")
    parts = [part for station in sections["substation"] for part in station]
    lines += [spelt(part | {"STAT": min(part.get("STAT", 1), 1)}) for part in parts]  # 2 is stuck closed
    grid = load_grid("\n".join([*lines, "0", "Q", ""]).encode(), ".raw")

    # pypowsybl passes over the switches of a substation that it finds inconsistent.
    if len(opened := [part["at"] for part in parts if part.get("STAT") == 0]) > sum(grid.get_switches().open):
        omitted["open switches and idle nodes, not all of which took effect"] += opened
    omitted["ratings of switches that are left out"] += [part["at"] for part in parts if part.get("RATE1")]
    return from_powsybl(grid, omitted, idle_legs)


def _in_service(section: str, records: list[Record], buses: Buses, omitted: Omissions) -> list[Record]:
    latest: dict[object, Record | None] = {}
    for record in records:
        first, ends = record[0], _ends(record)
        for end in set(ends).difference(buses):
            raise WardError(f"{first['at']}, {section} data: there is no bus {end:.0f}; add or correct it")
        key = (*sorted(ends), first.get("ID") or first.get("CKT") or ("DC" in section and first.get("NAME")))
        if key in latest:
            omitted["records that replace an earlier one of the same identifier"].append(first["at"])
        types, latest[key] = [buses[end]["IDE"] for end in ends], None
        if not first.get("STAT", 1):
            continue
        if section != "bus" and len(types) - types.count(_ISOLATED) < min(len(types), 2):
            omitted["records at isolated buses (type 4), which are out of service"].append(first["at"])
        elif section == "generator" and types == [_LOAD_BUS]:
            omitted["machines at load buses (type 1), which are out of service"].append(first["at"])
        else:
            latest[key] = record
    return list(filter(None, latest.values()))


def _ends(record: Record) -> list[float]:
    return [line[end] for line in record for end in "IJK" if end in line and (end != "K" or line[end])]


def _complete(section: str, record: Record, buses: Buses, omitted: Omissions) -> None:
    """Put what pypowsybl would drop or make up into the fields that it reads."""
    first, *converters = record
    first["STAT"] = 1
    if section == "load":
        first["PL"] -= first["DGENP"] * (first["DGENM"] == 1)
    elif section == "generator" and first["PB"] > first["PT"]:
        raise WardError(f"{first['at']}, generator data: the minimum PB exceeds the maximum PT")
    elif section == "branch":
        _give_reactance(first, "X", omitted)
    elif section == "two-terminal DC line":
        first["SETVL"] = NO_LIMIT  # pypowsybl derives a limit from this set point
    elif section == "VSC DC line":
        by_current = [3**0.5 * end["IMAX"] * buses[end["I"]]["BASKV"] / 1000 for end in converters]
        lowest = min(filter(None, by_current + [end["SMAX"] for end in converters]), default=NO_LIMIT)
        record[1:] = [end | {"SMAX": lowest, "IMAX": 0} for end in converters]


def _complete_transformer(record: Record, buses: Buses, base_mva: float, omitted: Omissions) -> list[str]:
    """Fill in the defaults that depend on other fields, and return the names of the legs that are idle."""
    (first, impedances, *windings), ends, idle = record, _ends(record), []
    for pair in ("12", "23", "31") if first["K"] else ("12",):
        _give_reactance(impedances, f"X{pair}", omitted)
        if impedances.setdefault(f"SBASE{pair}", base_mva) <= 0 and first["CZ"] > 1:
            raise WardError(f"{impedances['at']}, transformer data: SBASE{pair} must be above zero")
    for number, (end, winding) in enumerate(zip(ends, windings, strict=True), start=1):
        winding.setdefault("WINDV", buses[end]["BASKV"] if first["CW"] == 2 else 1.0)  # CW 2 means kV
        if winding["WINDV"] <= 0:
            raise WardError(f"{winding['at']}, transformer data: the ratio WINDV must be above zero")
        if winding.pop("TAB"):
            omitted["impedance correction tables that are not applied"].append(winding["at"])
        if winding.pop("COD") in (3, 5):
            omitted["phase shifters that keep their angle"].append(winding["at"])
        if buses[end]["IDE"] == _ISOLATED or _IDLE_WINDING.get(first["STAT"]) == number:
            idle.append(f"T-{'-'.join(f'{end:.0f}' for end in ends)}-{first['CKT']} leg {number}")
    return idle


def _give_reactance(line: Line, field: str, omitted: Omissions) -> None:
    if not line[field]:
        line[field] = 1e-4  # up to which PSS/E, by default, takes a branch for one without impedance
        omitted["branches without a reactance, which got 1e-4 per unit"].append(line["at"])
