"""One CSV table: read as spreadsheets save it, and written so that they run nothing in it."""

import csv
import io
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from pypsa_ward.errors import WardError
from pypsa_ward.files.content import decode, read_bytes

# Leading apostrophes count as well, so that taking one off undoes the escape and nothing else.
_FORMULA = re.compile(r"['\s]*[=+\-@]")
_NEGATIVE_NUMBER = re.compile(r"-(inf|\d+\.?\d*(e[-+]?\d+)?)")
_TRUTH = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}
_MAX_CELL_CHARACTERS = 2**30  # the outline of a country is one cell


@dataclass(frozen=True)
class CsvTable:
    """A table's cells as text, so that names such as ``007`` and ``NA`` stay what they are."""

    file: str
    header: list[str]
    cells: NDArray[np.object_]  # (rows, columns)
    lines: list[int]  # of each row in the file
    decimal_comma: bool

    @classmethod
    def read(cls, path: Path) -> "CsvTable":
        """Read a table separated by commas, semicolons or tabs, and skip its empty rows."""
        try:
            text = decode(read_bytes(path), keep_line_ends=True)
        except WardError as error:
            raise WardError(f"{path.name}: {error}") from error
        text = re.sub(r"\Asep=[,;\t](?=\r?\n)", "", text)  # Excel's hint; the headings tell as much
        first_line = re.sub(r'"[^"]*"', "", text.lstrip("\r\n ")).partition("\n")[0]
        delimiter = "," if first_line.startswith((",", "name,")) else max(",;\t", key=first_line.count)
        reader = _reader(text, delimiter, padded=first_line.startswith(f"name{delimiter} "))
        try:
            numbered = [(reader.line_num, row) for row in reader if any(cell.strip() for cell in row)]
        except csv.Error as error:
            raise WardError(f"{path.name}, line {reader.line_num}: {error}") from error
        if not numbered:
            raise WardError(f"{path.name} is empty")
        (_, header), *body = numbered
        for line, row in body:
            if len(row) != len(header):
                raise WardError(f"{path.name}, line {line}: {len(row)} cells under {len(header)} headings")
        cells = np.array([header, *(row for _, row in body)], dtype=object)
        if "'" in text:
            cells = np.frompyfunc(_unescape, 1, 1)(cells)
        cells = cells[:, [column == 0 or any(cells[:, column]) for column in range(len(header))]]
        decimal_comma = delimiter != "," and any(
            re.fullmatch(r"-?[\d.]+,\d+", cell) for cell in cells[1:].flat
        )
        return cls(path.name, list(cells[0]), cells[1:], [line for line, _ in body], decimal_comma)

    def numbers(self, column: int) -> NDArray[np.float64]:
        """Return a column as numbers; an empty cell is NaN."""
        if not self.decimal_comma:
            with suppress(ValueError):
                return self.cells[:, column].astype(float)
        return np.array([self._number(row, column) for row in range(len(self.cells))], dtype=float)

    def truths(self, column: int, default: bool | None = None) -> NDArray[np.bool_]:
        """Return a column as booleans; an empty cell is the default."""
        values = [
            _TRUTH.get(cell.strip().lower()) if cell.strip() else default for cell in self.cells[:, column]
        ]
        if None in values:
            self.refuse(values.index(None), column, "is neither True nor False")
        return np.array(values, dtype=bool)

    def inferred(self, column: int) -> NDArray[Any]:
        """Return a column of unknown type as booleans, whole numbers, numbers or text."""
        cells = self.cells[:, column]
        if all(cell.strip().lower() in ("true", "false") for cell in cells):
            return self.truths(column)
        if not any(cells) or any(re.match(r"0\d|\+|\d+_", cell) for cell in cells):
            return cells
        if all(re.fullmatch(r"-?\d{1,18}", cell) for cell in cells):
            return cells.astype(np.int64)
        try:
            return self.numbers(column)
        except WardError:
            return cells

    def refuse(self, row: int, column: int, complaint: str) -> NoReturn:
        """Raise an error that names the cell."""
        place = f'{self.file}, line {self.lines[row]}, column "{self.header[column]}"'
        raise WardError(f"{place}: {self.cells[row, column][:40]!r} {complaint}")

    def _number(self, row: int, column: int) -> float:
        cell = self.cells[row, column].strip().replace("\N{MINUS SIGN}", "-")
        if self.decimal_comma and "." in cell:
            self.refuse(row, column, "has a point in a table with decimal commas; use one of the two")
        try:
            return float(cell.replace(",", ".") if self.decimal_comma else cell) if cell else np.nan
        except ValueError:
            self.refuse(row, column, "is not a number")


def escape_formulas(path: Path) -> None:
    """Put an apostrophe before each cell of a UTF-8 file that a spreadsheet would take for a formula."""
    rows = _reader(path.read_bytes().decode(), ",")
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([_escape(cell) for cell in row] for row in rows)


def _reader(text: str, delimiter: str, *, padded: bool = False) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), _MAX_CELL_CHARACTERS))
    return csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=padded, strict=True
    )


def _escape(cell: str) -> str:
    return f"'{cell}" if _FORMULA.match(cell) and not _NEGATIVE_NUMBER.fullmatch(cell) else cell


def _unescape(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell, 1) else cell
