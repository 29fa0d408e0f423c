"""CGMES. Each piece of equipment that a terminal names is held against what pypowsybl converted."""

import re
import zipfile
from collections import defaultdict
from urllib.parse import unquote
from xml.etree import ElementTree

import pypsa

from pypsa_ward.errors import WardError
from pypsa_ward.files.causes import blamed_on
from pypsa_ward.files.exchange.network import NO_LIMIT, NUMBER, Omissions, from_powsybl, load_grid

PACKING = "for CGMES, put the XML files of all profiles and of the boundary set into one zip archive"
_NUMERIC = re.compile(r".*\.([prx]|value|step|nominalVoltage|ratedU|m(in|ax)(Operating)?P)")
_NODES = ("Terminal.TopologicalNode", "Terminal.ConnectivityNode")
_NO_ACTIVE_POWER = ("BusbarSection", "Junction", "Ground", "PetersenCoil", "GroundingImpedance")

Objects = dict[str, dict[str, str]]  # by identifier, the properties from all profiles, and the "class"


def read_cgmes(archive: zipfile.ZipFile, data: bytes) -> pypsa.Network:
    """Read the profiles of one model, given as the open archive and as its bytes."""
    objects, omitted = _read_objects(archive), Omissions(list)
    terminals = {key: own for key, own in objects.items() if "Terminal.ConductingEquipment" in own}
    stated = {name for own in objects.values() for name in own}
    voltages = {own.get("VoltageLevel.BaseVoltage") for own in objects.values()} - {None}
    for part, present in {
        "the equipment profile (EQ)": terminals,
        "the topology profile (TP)": stated.intersection(_NODES),
        "the steady state hypothesis (SSH)": "ACDCTerminal.connected" in stated,
        "the boundary set (EQ_BD and TP_BD), which defines its base voltages": voltages <= objects.keys(),
    }.items():
        if not present:
            raise WardError(f"it lacks {part}; {PACKING}")
    grid = load_grid(data, ".zip")

    # An injection at a boundary becomes a property of its line.
    converted = {*grid.get_identifiables().index, *grid.get_elements_properties().value}
    rated = {own.get("OperationalLimitSet.Terminal") for own in objects.values()}
    closed, loads = grid.get_switches().query("not open").index, grid.get_loads().index
    for key, terminal in terminals.items():
        own = objects[name := terminal["Terminal.ConductingEquipment"]]
        if any(terminal[node] not in objects for node in _NODES if node in terminal):
            omitted["equipment at undefined nodes (is the boundary set missing?)"].append(name)
        elif name not in converted and own.get("class") not in _NO_ACTIVE_POWER:
            omitted[f"equipment of the class {own.get('class')} that is left out"].append(name)
        elif name in closed and key in rated:
            omitted["ratings of switches that are left out"].append(name)
        elif name in loads and not any(field.endswith((".p", ".activePower")) for field in own):
            omitted["loads whose power is not stated (is an SSH profile missing?)"].append(name)
    for name, line in grid.get_hvdc_lines().iterrows():  # pypowsybl's limit is 1.2 times the set point
        most = (objects[line[f"converter_station{end}_id"]].get("ACDCConverter.maxP", 0) for end in (1, 2))
        grid.update_hvdc_lines(id=name, max_p=min(filter(None, map(float, most)), default=NO_LIMIT))
    idle = [key for key, own in objects.items() if own.get("Equipment.inService") == "false"]
    return from_powsybl(grid, omitted, idle)


def _read_objects(archive: zipfile.ZipFile) -> Objects:
    objects: Objects = defaultdict(dict)
    for member in (name for name in archive.namelist() if not name.endswith("/")):
        with blamed_on(member):
            for element in ElementTree.fromstring(archive.read(member)):
                own = objects[key := _identifier(element)]
                own.setdefault("class", element.tag.rpartition("}")[2])
                for child in element:
                    name = child.tag.rpartition("}")[2]
                    own[name] = _identifier(child) or (child.text or "").strip()
                    if _NUMERIC.fullmatch(name) and not NUMBER.fullmatch(own[name]):
                        raise WardError(f"{name} of {key} is {own[name][:30]!r}, which is no number")
    return objects


def _identifier(element: ElementTree.Element) -> str:
    """Return the identifier that an element has or refers to, as pypowsybl spells it."""
    found = (value for key, value in element.items() if key.endswith(("}ID", "}about", "}resource")))
    return unquote(re.sub(r"^(.*#|urn:uuid:)?_?", "", next(found, "")))
