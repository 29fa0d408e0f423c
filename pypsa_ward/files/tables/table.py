"""One table: its heading found among the rows, and its cells as text until their type is known."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Protocol

import numpy as np
from numpy.typing import NDArray

from pypsa_ward.errors import WardError
from pypsa_ward.files.omissions import warn, warn_about
from pypsa_ward.files.tables.numbers import to_number

Row = tuple[int, list[str]]  # with the number of its line
Likeness = Callable[[list[str]], float]  # how much a row looks like the expected headings

ROWS_SEARCHED = 100  # for the heading
# English, German, French, Spanish, Italian, Portuguese, Dutch, Nordic, Polish, Czech, Finnish, Russian
_TRUE = "true wahr vrai verdadero vero verdadeiro waar sant sann sand prawda pravda tosi истина"
_FALSE = "false falsch faux falso onwaar falskt usann falsk fałsz nepravda epätosi ложь"
_WORDS = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)
_ZEROS = re.compile(r"(?<=\d)[.,]0+$")
_NOTE = re.compile(
    r"\s*(?:#|//|\*|-{3}|={3}|[^:]+:\s|(?:\S+\s+){4}|(?:(?:grand |sub)?totale?s?|sum|summe|somme|suma"
    r"|gesamt|average|mean|count|source|quelle|notes?|exported|generated|created|page|end)\b|\(?\d+ rows?\b)",
    re.IGNORECASE,
)


class Escaped(str):
    """A cell that an apostrophe marked as text, so that it is neither a formula nor a comment."""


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
            warn(f"{title} is empty")
            rows = [(1, ["name"])]
        top = max(range(min(len(rows), ROWS_SEARCHED)), key=lambda number: likeness(rows[number][1]))
        header, skipped, body = rows[top][1], rows[:top], []
        for line, row in rows[top + 1 :]:
            remark = len(row) != len(header) and (len(row) == 1 or looks_like_a_note(row[0]))
            if remark or (row == header and len(row) > 1):
                skipped.append((line, row))
            elif (len(row) < len(header) and any(header[len(row) :])) or any(row[len(header) :]):
                raise WardError(f"{title}, line {line}: {len(row)} cells under {len(header)} headings")
            else:
                body.append((line, row[: len(header)] + [""] * (len(header) - len(row))))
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
        cells = block.ravel().tolist()

        def refuse(position: int, problem: str) -> NoReturn:
            self.refuse(position // len(columns), columns[position % len(columns)], problem)

        point, comma = ([to_number(cell, mark) for cell in cells] for mark in ".,")
        values, other = sorted((point, comma), key=lambda values: values.count(None))
        if None in values:
            unlike = other[position := values.index(None)] is not None
            refuse(position, "has another decimal mark than the other cells" if unlike else "is not a number")
        if None not in other and (differ := abs(np.array(point) - np.array(comma)) > 0).any():
            position = int(differ.argmax())
            either = f"{point[position]:g} or {comma[position]:g}"
            refuse(position, f"may be {either}, and no other cell tells; add a 0, or take out the separator")
        return np.array(values, dtype=float).reshape(block.shape)

    def truths(self, column: int, default: bool | None = None) -> NDArray[np.bool_]:
        """Return a column as booleans; an empty cell is the default."""
        truth = _WORDS | {"1": True, "0": False, "": default}
        values = [truth.get(_ZEROS.sub("", cell.strip().lower())) for cell in self.cells[:, column]]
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

    def labels(self, column: int) -> NDArray[Any]:
        """Return a column that names the rows. Whole numbers are the same however they are spelt."""
        values = self.inferred(column)
        return values.astype(np.int64) if values.dtype == float and (values % 1 == 0).all() else values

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

    def require(self, holds: NDArray[np.bool_], column: int, problem: str) -> None:
        """Refuse a column's cell in the first row for which `holds` fails."""
        if not holds.all():
            self.refuse(int(holds.argmin()), column, problem)

    def refuse(self, row: int, column: int, problem: str) -> NoReturn:
        """Raise an error that names the cell."""
        place = f'{self.title}, line {self.lines[row]}, column "{self.header[column]}"'
        raise WardError(f"{place}: {self.cells[row, column][:40]!r} {problem}")


def _warn_of_rows(title: str, rows: Iterable[Row]) -> None:
    shown = (f"line {line} ({' '.join(filter(None, row))[:30]!r})" for line, row in rows)
    warn_about(shown, f"{title}: these rows were not read as data: {{}}")
