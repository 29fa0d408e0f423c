"""The table of snapshots, and which row of a series belongs to which of them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pypsa_ward.errors import WardError
from pypsa_ward.files.limits import LABEL_BYTES, claim
from pypsa_ward.files.omissions import warn, warn_about, with_suggestions
from pypsa_ward.files.tables.dates import SERIAL_NUMBER, readings
from pypsa_ward.files.tables.table import Source, Table, looks_like_a_note

_LEVELS = ("period", "timestep", "snapshot")
TIME_HEADINGS = (*_LEVELS, "snapshots", "time", "date", "datetime", "timestamp", "name")
_WEIGHTS = {
    "snapshots": ("objective", "stores", "generators", "weightings"),
    "investment_periods": ("objective", "years"),
}


@dataclass(frozen=True)
class Snapshots:
    """The ways in which a series may label the snapshots. Without a table there is one, of any label."""

    labels: list[list[str]] = field(default_factory=list)
    dates: list[pd.DatetimeIndex] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.labels[0]) if self.labels else 1

    def order(self, table: Table, columns: range) -> NDArray[np.intp]:
        """Return the row of each snapshot in a series whose `columns` hold its labels."""
        if len(table.cells) != len(self):
            cure = "" if self.labels else '; list them in a table "snapshots"'
            raise WardError(f"{table.title} has {len(table.cells)} rows for {len(self)} snapshots{cure}")
        in_turn = np.arange(len(self))
        if not self.labels:
            return in_turn
        if not columns:
            warn(f"{table.title} has no column of snapshots, so its rows were taken in turn")
            return in_turn
        own = _joined(table, columns)
        table.require_unique(own, "snapshot")
        for expected in self.labels:
            if (order := pd.Index(own).get_indexer(expected)).min() >= 0:
                return order
        own_dates = [dates for dates in readings(own) if dates.is_unique]
        orders = {tuple(dates.get_indexer(expected)) for dates in own_dates for expected in self.dates}
        if len(complete := [order for order in orders if min(order) >= 0]) == 1:
            return np.array(complete[0])
        if complete:
            table.refuse(0, 0, "may have the day or the month first; write dates as 2030-12-31")
        if own != [str(number + 1) for number in in_turn] or self.labels[-1][0].isdigit():
            dated = own_dates and self.dates
            known = own_dates[0].isin(self.dates[0]) if dated else pd.Index(own).isin(self.labels[-1])
            table.refuse(
                int(known.argmin()), 0, f"is not among the snapshots, which begin with {self.labels[-1][0]!r}"
            )
        return in_turn  # counted from one


def is_note(row: Sequence[str]) -> bool:
    """Say whether a row of a table over time is a remark, a total or a row of units."""
    if looks_like_a_note(row[0]) and not row[0].lstrip()[:1].isdigit():
        return True
    return len(row) > 1 and not any(re.search(r"\d|inf", cell) for cell in row)


def add_periods(dataset: xr.Dataset, kind: str, source: Source) -> Snapshots:
    """Add the "snapshots" or the "investment_periods", with their weights."""
    known = (*TIME_HEADINGS, *_WEIGHTS[kind])
    table = source.table(
        lambda row: sum(cell.strip().lower() in known and cell != "Snapshots" for cell in row)
    )
    table = table.without_notes(is_note)
    header = [heading.strip().lower() for heading in table.header]
    if header[0][:1].isdigit() or not (len(table.cells) or set(header) & set(known)):
        raise WardError(f'{table.title} needs a heading, such as "snapshot", and a row under it')
    if not len(table.cells):
        return Snapshots()
    table.require_unique(header, "column")
    claim(len(table.cells) * LABEL_BYTES, table.title)
    if not set(_LEVELS) & set(header):
        named = [column for column, heading in enumerate(header) if heading in TIME_HEADINGS]
        header[named[0] if named else 0] = "snapshot" if kind == "snapshots" else "period"
    levels = [header.index(level) for level in _LEVELS if level in header]
    weights = [column for column, heading in enumerate(header) if heading in _WEIGHTS[kind]]
    unread = (name for n, name in enumerate(header) if n not in levels + weights and (n or name))
    warn_about(with_suggestions(unread, known), f"{table.title}: these columns were not read: {{}}")
    labels = _joined(table, levels)
    table.require_unique(labels, "label")

    dataset.coords[kind] = np.arange(len(labels))
    for column in levels:
        if kind == "snapshots":
            dataset[f"{kind}_{header[column]}"] = (kind, _typed_labels(table, column))
        else:
            dataset.coords[kind] = table.labels(column)
    values = table.numbers(weights)
    for position, column in enumerate(weights):
        table.require(~np.isnan(values[:, position]), column, "is no weight")
        dataset[f"{kind}_{header[column]}"] = (kind, values[:, position])
    # PyPSA labels the rows of a series by position, and writes that in front of the snapshots too.
    positions = _joined(table, [0]) if not header[0] else list(map(str, range(len(labels))))
    return Snapshots([positions, labels] if not header[0] else [labels, positions, labels], readings(labels))


def _joined(table: Table, columns: Sequence[int]) -> list[str]:
    return [" ".join(map(str, row)).strip() for row in zip(*map(table.labels, columns), strict=True)]


def _typed_labels(table: Table, column: int) -> NDArray[Any]:
    """Return dates as dates. Those with two readings stay text, since 01/02/2030 can be either day."""
    table.require(table.cells[:, column] != "", column, "is no label")
    if all(map(SERIAL_NUMBER.fullmatch, table.cells[:, column])):
        warn(f"{table.title} may hold a spreadsheet's serial numbers for dates; if so, format them as dates")
        return table.labels(column)
    dates = readings(table.cells[:, column])
    if len(dates) > 1:
        warn(f"the dates in {table.title} may have the day or the month first, so they stay text")
    elif dates and re.search(r":\d\d ?[-+](?!00:?00)\d\d", table.cells[0, column]):
        warn(f"PyPSA takes no time zone, so the dates in {table.title} became UTC")
    return dates[0].to_numpy() if len(dates) == 1 else table.labels(column)
