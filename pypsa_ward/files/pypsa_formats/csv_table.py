"""One CSV file: read as spreadsheets save it, and written so that they run nothing in it."""

import csv
import io
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec, module_from_spec
from itertools import islice
from pathlib import Path
from typing import Any

from pypsa_ward.errors import WardError
from pypsa_ward.files.causes import blamed_on
from pypsa_ward.files.content import decode, read_bytes
from pypsa_ward.files.limits import CELL_BYTES, claim
from pypsa_ward.files.tables.table import ROWS_SEARCHED, Escaped, Likeness, Table

# Leading apostrophes count as well, so that taking one off undoes the escape and nothing else.
_FORMULA = re.compile(r"['\s]*(?:[=+\-@]|# )")
_NEGATIVE_NUMBER = re.compile(r"-(inf|\d+\.?\d*(e[-+]?\d+)?)")
_DELIMITERS = ",;\t|"
_SAMPLE_CHARACTERS = 2**16  # past the first line

# Another instance of the parser behind `csv`, so that its limit on the length of a cell is ours alone.
_spec: Any = find_spec("_csv")
_parser = module_from_spec(_spec)
_spec.loader.exec_module(_parser)
_parser.field_size_limit(2**30)  # the outline of a country is one cell


@dataclass(frozen=True)
class CsvFile:
    """A table separated by commas, semicolons, tabs or bars."""

    path: Path

    @property
    def title(self) -> str:
        return self.path.name

    def table(self, likeness: Likeness) -> Table:
        """Read it with the separator that gives the best heading."""
        with blamed_on(self.title):
            text = decode(read_bytes(self.path))
        text = re.sub(r'\A"?sep=.?"?(?=[\r\n])', "", text)  # Excel's hint; the headings tell as much
        sample = text[: text.find("\n") + _SAMPLE_CHARACTERS]
        headings = {mark: _best_heading(sample, mark, likeness) for mark in _DELIMITERS}
        delimiter = max(headings, key=lambda mark: (likeness(headings[mark]), len(headings[mark])))
        # Spaces belong to a name, unless the headings show that they only pad the cells.
        padded = any(cell != cell.strip() for cell in headings[delimiter][:2])
        cells = text.count(delimiter) + 3 * max(map(text.count, "\r\n"))
        claim(CELL_BYTES * cells, f"the cells of {self.title}")
        reader = _reader(text, delimiter, padded=padded)
        try:
            rows = [(reader.line_num, row) for row in reader]
        except _parser.Error as error:
            raise WardError(f"{self.title}, line {reader.line_num}: {error}") from error
        if padded or "'" in text:
            rows = [(n, [_unescape(cell.strip() if padded else cell) for cell in row]) for n, row in rows]
        return Table.from_rows(self.title, rows, likeness, point_is_usual=delimiter == ",")


def escape_formulas(path: Path) -> None:
    """Put an apostrophe before each cell of a UTF-8 file that looks like a formula or a comment."""
    # Where lines end in a line feed, pandas leaves a carriage return unquoted. It is then part of a cell.
    held = "\udc0d" if os.linesep == "\n" else "\r"  # no UTF-8 text has a lone surrogate
    rows = _reader(path.read_bytes().decode().replace("\r", held), ",")
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([_escape(cell.replace(held, "\r")) for cell in row] for row in rows)


def _best_heading(sample: str, delimiter: str, likeness: Likeness) -> list[str]:
    rows: list[list[str]] = []
    with suppress(_parser.Error):  # the sample may end inside a cell, and the separator may be wrong
        for row in islice(filter(any, _reader(sample, delimiter)), ROWS_SEARCHED):
            rows.append(row)
    return max(rows, key=likeness, default=[""])


def _reader(text: str, delimiter: str, *, padded: bool = False) -> Any:
    lines = io.StringIO(text, newline="")
    return _parser.reader(lines, delimiter=delimiter, skipinitialspace=padded, strict=True)


def _escape(cell: str) -> str:
    return f"'{cell}" if _FORMULA.match(cell) and not _NEGATIVE_NUMBER.fullmatch(cell) else cell


def _unescape(cell: str) -> str:
    return Escaped(cell[1:]) if cell.startswith("'") and _FORMULA.match(cell, 1) else cell
