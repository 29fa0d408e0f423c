"""The records of a PSS/E RAW file, section by section, as checked fields."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice, takewhile
from typing import Any

from pypsa_ward.errors import WardError
from pypsa_ward.files.exchange.network import NUMBER
from pypsa_ward.files.omissions import warn

Line = dict[str, Any]  # the fields by name, their "layout", and under "at" the place in the file
Lines = Iterator[tuple[int, list[str]]]

# The sections of revision 35 in their order, and the fields of each line as far as a DC study needs them.
# A field in lower case is only checked, and one with a plus is not in revisions 32 and 33.
_RATINGS = "RATE1 rate2 rate3 " + " ".join(f"+rate{number}" for number in range(4, 13))
_WINDING = f"WINDV NOMV=0 ANG=0 {_RATINGS} COD=0 cont +node rma rmi vma vmi ntp TAB=0"
BRANCH = f"I J CKT=1 R=0 X=0 b +NAME {_RATINGS} gi bi gj bj STAT=1"
SECTIONS = {
    "+system-wide": [""],
    "bus": ["I NAME BASKV=0 IDE=1 AREA=1"],
    "load": ["I ID=1 STAT=1 area zone PL=0 ql IP iq YP yq owner scale intrpt DGENP=0 dgenq DGENM=0"],
    "fixed shunt": ["I ID=1 STAT=1 GL=0 bl"],
    "generator": ["I ID=1 PG qg qt qb vs ireg +nreg mbase zr zx rt xt gtap STAT=1 rmpct PT=1e300 PB=-1e300"],
    "branch": [BRANCH],
    "+system switching device": [f"I J CKT=1 X=1e-4 {_RATINGS} STAT=1"],
    "transformer": [
        "I J K=0 CKT=1 CW=1 CZ=1 cm mag1 mag2 nmetr NAME STAT=1",
        "R12=0 X12=0 SBASE12 R23=0 X23=0 SBASE23 R31=0 X31=0 SBASE31",
        *[_WINDING] * 3,
    ],
    "area": ["number isw PDES=0"],
    "two-terminal DC line": ["NAME STAT=0 RDC=0 SETVL=0 VSCHD=1", *["I NB ANMX ANMN RC XC EBAS"] * 2],
    "VSC DC line": ["NAME STAT=1 RDC=0", *["I TYPE mode DCSET acset aloss bloss minloss SMAX=0 IMAX=0"] * 2],
    "impedance correction": [""],
    "multi-terminal DC line": ["NAME NCONV=0 NDCBS=0 NDCLN=0 STAT=0"],
    **{name: [""] for name in ("multi-section line", "zone", "inter-area transfer", "owner")},
    "FACTS device": ["NAME ibus JBUS=0 STAT=1"],
    **{name: [""] for name in ("switched shunt", "GNE device")},
    "induction machine": ["ibus ID STAT=1"],
    "+substation": ["NUMBER NAME"],
}
# A substation goes on with three lists: its nodes, its switches and the terminals of its equipment.
_SUBSTATION = ("NI NAME I STAT=1", "NI NJ CKT=1 NAME TYPE=1 STAT=1 nstat X=1e-4 RATE1=0", "")
_CODES = {"IDE": (1, 2, 3, 4), "STAT": (0, 1, 2, 3, 4), "CW": (1, 2, 3), "CZ": (1, 2, 3)}
# Commas or blanks part the fields, either kind of quote holds a text, and a slash begins a comment.
_FIELD = re.compile(r"""\s*('(?:[^']|''|'(?=[^\s,/']))*'|".*?"|[^\s,/]*)\s*(?:,|/.*)?""")


def read_sections(text: str, revision: int, start: int) -> dict[str, list[list[Line]]]:
    """Return each section's records, which begin after line `start`. A record is a list of lines."""
    rest, sections = _lines(text, start), defaultdict(list)
    for title, layouts in SECTIONS.items():
        name = title.removeprefix("+")
        for line in _until_zero(rest) if revision == 35 or title == name else ():
            record = [first := _fields(line, layouts[0], name, revision)]
            for layout in layouts[1 : 4 if first.get("K") == 0 else None]:  # without K, two windings
                if not (more := next(rest, None)):
                    raise WardError(f"{first['at']}: the file ends within this {name}; it is cut short")
                record.append(_fields(more, layout, name, revision))
            parts = sum(first.get(count, 0) for count in ("NCONV", "NDCBS", "NDCLN"))
            list(islice(rest, max(int(parts), 0)))  # those of a multi-terminal line are passed over
            for layout in _SUBSTATION if name == "substation" else ():
                record += [_fields(inner, layout, name, revision) for inner in _until_zero(rest)]
                record.append({"layout": "END", "END": 0})
            sections[name].append(record)
    sections["unknown"] = [[_fields(line, "", "", revision)] for line in rest if line[1][0] != "0"]
    return sections


def spelt(line: Line) -> str:
    """Return a line as revision 35 has it. One without a layout keeps its cells, less their padding."""
    values = [line.get(field.strip("+").partition("=")[0], "") for field in line["layout"].split()]
    values = values or [int(cell) if cell.isdigit() else cell.strip("'\" ") for cell in line["cells"] if cell]
    # pypowsybl knows only single quotes, so an apostrophe within them becomes a typographic one.
    texts = [re.sub("'+", "\u2019", value) if isinstance(value, str) else value for value in values]
    return ",".join((text and f"'{text}'") if isinstance(text, str) else f"{text:.17g}" for text in texts)


def _lines(text: str, start: int) -> Lines:
    for number, line in enumerate(text.split("\n")[start:], start=start + 1):
        if line.strip() and not line.lstrip().startswith(("@!", "/")):
            if (cells := _FIELD.findall(line))[0] in ("Q", "q"):
                return
            yield number, cells
    warn("it has no line Q, with which a RAW file ends, so it may be cut short")


def _until_zero(lines: Lines) -> Lines:
    return takewhile(lambda line: line[1][0] != "0" or re.match(r"[-+.\d'\"]", line[1][1]), lines)


def _fields(line: tuple[int, list[str]], layout: str, section: str, revision: int) -> Line:
    number, cells = line
    found: Line = {"at": f"line {number}", "layout": layout, "cells": [] if layout else cells}
    fields = [field.strip("+") for field in layout.split() if revision == 35 or field[0] != "+"]
    for field, cell in zip(fields, cells + [""] * len(fields), strict=False):
        name, _, default = field.partition("=")
        value: Any = cell.strip("'\" ") or default
        if name not in ("NAME", "ID", "CKT") and (value or name in ("I", "J")):
            value = float(value) if NUMBER.fullmatch(value) else None
            if value is None or value not in _CODES.get(name, [value]):
                raise WardError(f"line {number}, {section} data: {name.upper()} cannot be {cell[:30]!r}")
        if name.isupper() and value != "":
            found[name] = abs(value) if name in ("J", "K") else value  # a minus marks the metered end
    return found
