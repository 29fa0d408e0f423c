"""UCTE-DEF, whose records have their fields in fixed columns."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_ward.errors import WardError
from pypsa_ward.files.exchange.network import NO_LIMIT, NUMBER, Omissions, from_powsybl, load_grid

# By block, the columns of each number, from zero.
_NUMBERS = {
    "N": {"load": (33, 40), "generation": (49, 56), "minimum": (65, 72), "maximum": (73, 80)},
    "L": {"status": (20, 21), "resistance": (22, 28), "reactance": (29, 35), "current limit": (45, 51)},
    "T": {"status": (20, 21), "resistance": (40, 46), "reactance": (47, 53), "current limit": (70, 76)},
    "R": {"step": (20, 25), "tap": (29, 32), "phase step": (39, 44), "phase tap": (54, 57)},
}
_COUPLER = 2  # a status; those below it are the other elements in service


def read_ucte(text: str) -> pypsa.Network:
    """Read the blocks of nodes, lines, transformers and their regulation."""
    omitted, block = Omissions(list), "C"
    records: dict[str, dict[str, dict[str, float]]] = {name: {} for name in _NUMBERS}
    for number, line in enumerate(text.split("\n"), start=1):
        if line.startswith("##"):
            block = "N" if line[2:3] == "Z" else re.sub(r"[^A-Z].*", "", line[2:])  # ##Z heads a country
        elif line.strip() and block in _NUMBERS:
            if (name := line[: 8 if block == "N" else 19]) in records[block]:
                omitted["records that replace an earlier one of the same code"].append(f"line {number}")
            records[block][name] = dict(_numbers(line, block, number))
        elif line.strip() and block != "C":
            omitted[f"records of the block ##{block} that are left out"].append(f"line {number}")
    grid = load_grid(text.encode(), ".uct")

    switches = grid.get_switches().index
    for name, branch in (records["L"] | records["T"]).items():
        if branch["status"] == _COUPLER and branch["current limit"] > 0 and name in switches:
            omitted["ratings of switches that are left out"].append(name)
        elif branch["status"] < _COUPLER and abs(branch["reactance"]) < 0.05:
            omitted["reactances that were raised to 0.05 ohm"].append(name)
    regulated = {*grid.get_ratio_tap_changers().index, *grid.get_phase_tap_changers().index}
    omitted["regulations (##R) that are not applied"] += sorted(records["R"].keys() - regulated)
    nodes = pd.DataFrame.from_dict(records["N"], orient="index", columns=list(_NUMBERS["N"]), dtype=float)
    ties = nodes.loc[grid.get_tie_lines().pairing_key, ["load", "generation"]].sum(axis=1)
    omitted["injections at X-nodes between two areas that are left out"].extend(ties.index[ties != 0])

    # pypowsybl makes up limits of 9999 MW, and widens stated ones. Generation is negative in the file.
    units = grid.get_generators()
    stated = -nodes.loc[[name[:8] for name in units.index], ["minimum", "maximum"]].to_numpy()
    stated[(stated == 0).all(axis=1) & (units.target_p != 0)] = np.nan  # zeros that stand for blanks
    low, high = np.sort(np.where(np.isnan(stated), [-NO_LIMIT, NO_LIMIT], stated)).T
    grid.update_generators(id=units.index, min_p=np.full(len(units), -NO_LIMIT))  # never above the maximum
    grid.update_generators(id=units.index, max_p=high, min_p=low)
    return from_powsybl(grid, omitted)


def _numbers(line: str, block: str, number: int) -> Iterator[tuple[str, float]]:
    for name, (start, end) in _NUMBERS[block].items():
        if (cell := line[start:end].strip()) and not NUMBER.fullmatch(cell):
            raise WardError(f"line {number}: the {name} in columns {start + 1} to {end} is no number: {cell}")
        yield name, float(cell or "nan")
