"""One table: its heading found among the rows, and its cells as text until their type is known."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Protocol

import numpy as np
from numpy.typing import NDArray

from pypsa_ward.errors import WardError
from pypsa_ward.files.omissions import warn_about
from pypsa_ward.files.tables.numbers import Undecided, decimal_mark, tidy, to_number

Row = tuple[int, list[str]]  # with the number of its line
Likeness = Callable[[list[str]], float]  # how much a row looks like the expected headings

ROWS_SEARCHED = 100  # for the heading
# English, German, French, Spanish, Italian, Portuguese, Dutch, Nordic, Polish, Czech, Finnish, Russian
_TRUE = "true wahr vrai verdadero vero verdadeiro waar sant sann sand prawda pravda tosi истина"
_FALSE = "false falsch faux falso onwaar falskt usann falsk fałsz nepravda epätosi ложь"
_WORDS = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)
_TRUTH = _WORDS | {
    f"{int(value)}{rest}": value for value in (True, False) for rest in ("", ".0", ",0", ".00", ",00")
}
_NOTE = re.compile(
    r"\s*(?:#|//|\*|-{3}|={3}|[^:]+:\s|(?:\S+\s+){4}|(?:(?:grand |sub)?totale?s?|sum|summe|somme|suma"
    r"|gesamt|average|mean|count|source|quelle|notes?|exported|generated|created|page|end)\b|\(?\d+ rows?\b)",
    re.IGNORECASE,
)


class Exact(str):
    """A cell that a workbook holds as a number, so that its spelling is not in doubt."""

    __slots__ = ()


class Source(Protocol):
    """A file or a sheet."""

    @property
    def title(self) -> str:
        """What to call it in a message."""

    def table(self, likeness: Likeness) -> "Table":
        """Read it, with the row that has the most likeness as the heading."""


def looks_like_a_note(cell: str) -> bool:
    """Say whether a row's first cell reads as a remark or a total."""
    return bool(_NOTE.match(cell[:200]))


@dataclass(frozen=True)
class Table:
    """A table's cells as text, so that names such as ``007`` and ``NA`` stay what they are."""

    title: str
    header: list[str]
    cells: NDArray[np.object_]  # (rows, columns)
    lines: NDArray[np.int64]  # of each row in the file
    point_is_usual: bool

    @classmethod
    def from_rows(cls, title: str, rows: list[Row], likeness: Likeness, *, point_is_usual: bool) -> "Table":
        """Find the heading, and set aside empty rows and columns, remarks and repeated headings."""
        rows = [(line, row) for line, row in rows if any(map(str.strip, row))]
        if not rows:
            raise WardError(f"{title} is empty")
        top = max(range(min(len(rows), ROWS_SEARCHED)), key=lambda number: likeness(rows[number][1]))
        header, skipped, body = rows[top][1], rows[:top], []
        for line, row in rows[top + 1 :]:
            remark = len(row) != len(header) and (len(row) == 1 or looks_like_a_note(row[0]))
            if remark or (row == header and len(row) > 1):
                skipped.append((line, row))
            elif (len(row) < len(header) and any(header[len(row) :])) or any(row[len(header) :]):
                raise WardError(f"{title}, line {line}: {len(row)} cells under {len(header)} headings")
            else:
                body.append(
                    (line, row if len(row) == len(header) else (row + [""] * len(header))[: len(header)])
                )
        _warn_of_rows(title, skipped)
        cells = np.array([header, *(row for _, row in body)], dtype=object)
        cells = cells[:, [any(column) for column in cells.T]]
        lines = np.array([line for line, _ in body], dtype=np.int64)
        return cls(title, list(cells[0]), cells[1:], lines, point_is_usual)

    def only(self, kept: Iterable[bool]) -> "Table":
        """Return the table with some of its rows."""
        mask = np.fromiter(kept, dtype=bool)
        return self if mask.all() else replace(self, cells=self.cells[mask], lines=self.lines[mask])

    def without_notes(self, is_note: Callable[[Sequence[str]], bool]) -> "Table":
        """Return the table without the rows that are no data, and name those."""
        notes = np.array([is_note(row) for row in self.cells], dtype=bool)
        _warn_of_rows(self.title, zip(self.lines[notes], self.cells[notes].tolist(), strict=True))
        return self.only(~notes)

    def numbers(self, columns: Sequence[int]) -> NDArray[np.float64]:
        """Return columns as numbers, in the one format that fits them all; an empty cell is NaN."""
        block = self.cells[:, list(columns)]
        if self.point_is_usual:
            with suppress(ValueError):
                return block.astype(float)
        cells = [cell if type(cell) is Exact else tidy(cell) for cell in block.ravel().tolist()]

        def refuse(position: int, complaint: str) -> NoReturn:
            self.refuse(position // len(columns), columns[position % len(columns)], complaint)

        try:
            mark = decimal_mark(
                [cell for cell in cells if type(cell) is not Exact], point_is_usual=self.point_is_usual
            )
        except Undecided as doubt:
            refuse(cells.index(doubt.args[0]), doubt.args[1])
        values = np.empty(len(cells))
        for position, cell in enumerate(cells):
            try:
                values[position] = float(cell) if type(cell) is Exact else to_number(cell, mark)
            except ValueError:
                refuse(position, "is not a number")
        return values.reshape(block.shape)

    def truths(self, column: int, default: bool | None = None) -> NDArray[np.bool_]:
        """Return a column as booleans; an empty cell is the default."""
        values = [
            _TRUTH.get(cell.strip().lower()) if cell.strip() else default for cell in self.cells[:, column]
        ]
        if None in values:
            self.refuse(values.index(None), column, "is neither True nor False")
        return np.array(values, dtype=bool)

    def inferred(self, column: int, beside: Sequence[int] = ()) -> NDArray[Any]:
        """Return a column of unknown type as booleans, whole numbers, numbers or text.

        The columns of numbers `beside` it help to tell the decimal mark.
        """
        cells = self.cells[:, column]
        if all(cell.strip().lower() in _WORDS for cell in cells):
            return self.truths(column)
        if any(cells) and not any(re.match(r"0\d|\+|\d+_", cell) for cell in cells):
            if all(re.fullmatch(r"-?\d{1,18}", cell) for cell in cells):
                return cells.astype(np.int64)
            with suppress(WardError):
                return self.numbers([column, *beside])[:, 0]
        return self.texts(column)

    def texts(self, column: int) -> NDArray[np.object_]:
        """Return a column as plain text."""
        return np.array(list(map(str, self.cells[:, column])), dtype=object)

    def require_unique(self, labels: Iterable[str], what: str) -> None:
        """Refuse the first label that comes twice."""
        seen = set()
        for label in labels:
            if label in seen:
                raise WardError(f"{self.title}: the {what} {label[:40]!r} appears more than once")
            seen.add(label)

    def refuse(self, row: int, column: int, complaint: str) -> NoReturn:
        """Raise an error that names the cell."""
        place = f'{self.title}, line {self.lines[row]}, column "{self.header[column]}"'
        raise WardError(f"{place}: {self.cells[row, column][:40]!r} {complaint}")


def _warn_of_rows(title: str, rows: Iterable[Row]) -> None:
    shown = (f"line {line} ({' '.join(filter(None, row))[:30]!r})" for line, row in rows)
    warn_about(shown, f"{title}: these rows were not read as data: {{}}")
