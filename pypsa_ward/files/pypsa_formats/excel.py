"""PyPSA's Excel workbooks: the tables of a CSV folder, as sheets."""

import ast
import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pypsa

from pypsa_ward.errors import WardError
from pypsa_ward.files.json_text import parse_json
from pypsa_ward.files.tables.network import from_tables
from pypsa_ward.files.tables.numbers import Exact
from pypsa_ward.files.tables.table import Likeness, Table
from pypsa_ward.files.workbook import used_rows

# What PyPSA shortens to fit Excel's 31 characters.
_ABBREVIATIONS = {
    "-soc_set": "-state_of_charge_set",
    "-eff_dispatch": "-efficiency_dispatch",
    "_cost_pw": "_cost_piecewise",
}


@dataclass(frozen=True)
class _Sheet:
    sheet: Any  # openpyxl's

    @property
    def title(self) -> str:
        return f'sheet "{self.sheet.title}"'

    def table(self, likeness: Likeness) -> Table:
        rows = [(number, list(map(_text, row))) for number, row in used_rows(self.sheet) if row]
        width = max((len(row) for _, row in rows), default=0)
        rows = [(number, row + [""] * (width - len(row))) for number, row in rows]
        return Table.from_rows(self.title, rows, likeness, point_is_usual=False)


def read_excel(workbook: Any) -> pypsa.Network:
    """Read an open workbook that ``Network.export_to_excel`` saved, or that was typed in its layout."""
    sheets = {}
    for sheet in workbook.worksheets:
        name = sheet.title.strip().lower()
        for short, full in _ABBREVIATIONS.items():
            name = name.removesuffix(short) + full if name.endswith(short) else name
        if name in sheets:
            raise WardError(f'two sheets are called "{name}"')
        sheets[name] = _Sheet(sheet)
    attributes = {name: _as_json(sheets.pop(name).sheet) for name in ("meta", "crs") if name in sheets}
    return from_tables(sheets, attributes)


def _text(value: Any) -> str:
    if type(value) in (int, float):
        return Exact(value)
    return "" if value is None else str(value)


def _as_json(sheet: Any) -> str:
    """Return a sheet of keys and values. PyPSA writes mappings as JSON, and lists as Python prints them."""
    values = {}
    for _, row in used_rows(sheet):
        key, value = (*row, None, None)[:2]
        if key is None or (key, value) == ("Key", "Value"):
            continue
        if isinstance(value, str) and value.startswith(("{", "[")):
            try:
                value = parse_json(value)
            except WardError:
                with suppress(ValueError, SyntaxError):
                    value = ast.literal_eval(value)
        values[str(key)] = value
    return json.dumps(values, default=str)
