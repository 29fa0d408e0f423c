"""Checked access to the fields of one section of an instance."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pypsa_ward.errors import WardError
from pypsa_ward.files.limits import LABEL_BYTES, claim
from pypsa_ward.files.omissions import warn_about, with_suggestions

REQUIRED: Any = object()


@dataclass
class Section:
    """The named entries under one title, such as "Buses", read a field at a time.

    It remembers which fields were asked for, so that the rest can be reported.
    """

    title: str
    entries: dict[str, dict[str, Any]]
    periods: int = 1
    asked: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        if not isinstance(self.entries, dict):
            raise WardError(f'"{self.title}" must be an object that maps names to entries')
        for name, entry in self.entries.items():
            if not isinstance(entry, dict):
                raise WardError(f'"{self.title}" > "{name}" must be an object of fields')

    @property
    def names(self) -> pd.Index:
        """The entries' names, in the file's order."""
        return pd.Index(list(self.entries), dtype=str)

    def claim_tables(self, count: int) -> None:
        """Charge the memory for `count` tables with a number per period and entry."""
        size = len(self.entries) * (8 * count * self.periods + LABEL_BYTES)
        claim(size, f'{self.periods} periods for the {len(self.entries)} of "{self.title}"')

    def only(self, chosen: Iterable[bool]) -> "Section":
        """Return the chosen entries as a section of their own."""
        entries = {name: entry for (name, entry), ok in zip(self.entries.items(), chosen, strict=True) if ok}
        return Section(self.title, entries, self.periods)

    def states(self, key: str) -> NDArray[np.bool_]:
        """Tell which entries give a value for `key`."""
        return np.array([value is not None for value in self.raw(key, None)], dtype=bool)

    def raw(self, key: str, default: Any = REQUIRED) -> list[Any]:
        """Return each entry's value as the file has it; null counts as absent."""
        self.asked.add(key)
        values = [default if (value := entry.get(key)) is None else value for entry in self.entries.values()]
        self.require([value is not REQUIRED for value in values], key, "is missing")
        return values

    def numbers(self, key: str, default: Any = REQUIRED) -> NDArray[np.float64]:
        """Return one number per entry. It may be infinite only if the default is."""
        values = self.raw(key, default)
        self.require([not isinstance(value, list) for value in values], key, "must be one number")
        return self._table(key, values, 1, default)[0]

    def amounts(self, key: str, default: Any = REQUIRED) -> NDArray[np.float64]:
        """Return one number per entry, none of them negative."""
        values = self.numbers(key, default)
        self.require(values >= 0, key, "must not be negative")
        return values

    def series(self, key: str, default: Any = REQUIRED, periods: int | None = None) -> NDArray[np.float64]:
        """Return a number per period and entry, in that shape; a single number holds throughout."""
        return self._table(key, self.raw(key, default), periods or self.periods, default)

    def lists(self, key: str, default: Any = REQUIRED, *, periods: int = 1) -> list[NDArray[np.float64]]:
        """Return each entry's list of numbers or of time series, shaped (periods, items)."""
        tables = []
        for name, items in zip(self.entries, self.raw(key, default), strict=True):
            if not isinstance(items, list) or not items:
                self.refuse(name, key, "must be a list of numbers")
            claim(16 * periods * len(items), f'the lists of "{key}"')
            tables.append(np.column_stack([self._column(name, key, item, periods) for item in items]))
        self.require([np.isfinite(table).all() for table in tables], key, "must be finite")
        return tables

    def flags(self, key: str, default: bool | None) -> NDArray[np.float64]:
        """Return true, false and null as 1, 0 and NaN, shaped (periods, entries)."""
        table = np.empty((self.periods, len(self.entries)))
        for position, (name, value) in enumerate(zip(self.entries, self.raw(key, default), strict=True)):
            items = value if isinstance(value, list) else [value]
            if isinstance(value, list) and len(value) != self.periods:
                self.refuse(name, key, f"has {len(value)} values for {self.periods} periods")
            if any(item not in (True, False, None) for item in items):
                self.refuse(name, key, "must be true or false, without quotes")
            table[:, position] = np.array(items, dtype=float)
        return table

    def references(self, key: str, known: pd.Index) -> list[str]:
        """Return the bus that each entry names under `key`."""
        values, valid = self.raw(key), set(known)
        for name, value in zip(self.entries, values, strict=True):
            if not isinstance(value, str) or value not in valid:
                self.refuse(name, key, f'names {value!r:.60}, which is not in "Buses"')
        return values

    def warn_of_unread(self, irrelevant: str) -> None:
        """Name the fields that hold a value, were never asked for, and do not match a pattern."""
        stated = {key for entry in self.entries.values() for key in entry if entry[key] is not None}
        unread = (key for key in sorted(stated - self.asked) if not re.search(irrelevant, key, re.IGNORECASE))
        message = f'unknown fields of "{self.title}" are not modelled: {{}}'
        warn_about(with_suggestions(unread, self.asked), message)

    def require(self, holds: ArrayLike, key: str, problem: str) -> None:
        """Refuse the first entry for which `holds`, shaped (entries,) or (periods, entries), fails."""
        failed = np.flatnonzero(~np.atleast_2d(np.asarray(holds, dtype=bool)).all(axis=0))
        if failed.size:
            self.refuse(self.names[failed[0]], key, problem)

    def refuse(self, name: str, key: str, problem: str) -> NoReturn:
        """Raise an error that names the place."""
        place = " > ".join(f'"{step}"' for step in (self.title, name, key) if step)
        raise WardError(f"{place} {problem}")

    def _table(self, key: str, values: list[Any], periods: int, default: Any) -> NDArray[np.float64]:
        table = np.empty((periods, len(values)))
        for position, (name, value) in enumerate(zip(self.entries, values, strict=True)):
            table[:, position] = value if type(value) is float else self._column(name, key, value, periods)
        self.require(np.isfinite(table) | (table == default), key, "must be a finite number")
        return table

    def _column(self, name: str, key: str, value: Any, periods: int) -> NDArray[np.float64]:
        if isinstance(value, list) and len(value) != periods:
            self.refuse(name, key, f"has {len(value)} values for {periods} period(s)")
        if isinstance(value, bool):
            self.refuse(name, key, "must be a number, not true or false")
        column = np.empty(periods)
        try:
            column[:] = value
        except (TypeError, ValueError, OverflowError):
            self.refuse(name, key, f"must be a number, not {value!r:.60}")
        return column
