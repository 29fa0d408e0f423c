"""Some components of one type, with attributes that broadcast to (scenarios, snapshots, names)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.results.verify.finding import Finding, rounding_of

UNITS = ("Generator", "Link", "Process")  # what can be committed, ramped and maintained
NOMINAL = dict.fromkeys((*UNITS, "StorageUnit"), "p_nom") | {
    "Store": "e_nom",
    "Line": "s_nom",
    "Transformer": "s_nom",
}


class Assets:
    """The components at `columns` of a table, by default all. It is false when there are none."""

    def __init__(self, tables: Tables, component: str, columns: IntArray | None = None) -> None:
        self.tables, self.component = tables, component
        self._columns: Any = slice(None) if columns is None else columns
        self.names = tables.names(component)[self._columns]
        self.shape = (tables.n_scenarios, len(tables.rows), len(self.names))

    def __len__(self) -> int:
        return len(self.names)

    def where(self, chosen: Any) -> Assets:
        """Those that are `chosen` in any scenario and snapshot."""
        chosen = np.any(chosen, axis=tuple(range(np.ndim(chosen) - 1)))
        every = np.arange(len(self.tables.names(self.component)))
        return Assets(self.tables, self.component, every[self._columns][chosen])

    def during(self, tables: Tables) -> Assets:
        return Assets(tables, self.component, np.arange(len(tables.names(self.component)))[self._columns])

    def get(self, attribute: str, default: float = np.nan) -> FloatArray:
        """An attribute; `default` where it has no column. A static one keeps a single snapshot."""
        if not len(self):
            return np.zeros((1, 1, 0))
        values = self.tables.dense(self.component, attribute, default).reshape(*self.shape[:2], -1)
        return (values[:, :1] if values.strides[1] == 0 else values)[..., self._columns]

    def series(self, attribute: str, default: float = 0.0) -> FloatArray:
        """A result, in full shape. Files leave out the columns that hold only PyPSA's `default`."""
        return np.broadcast_to(self.get(attribute, default), self.shape)

    def number(self, attribute: str) -> FloatArray:
        """An attribute that is zero where it is missing."""
        values = self.get(attribute, 0.0)
        return np.where(np.isnan(values), 0.0, values)

    def flag(self, attribute: str) -> BoolArray:
        """(names,): whether an attribute is ever set and not zero."""
        return np.asarray(self.number(attribute).any(axis=(0, 1)))

    def having(self, attribute: str) -> Assets:
        """Those that are switched on and have the flag."""
        return self.where(self.flag(attribute) & self.flag("active"))

    def text(self, column: str) -> np.ndarray:
        return np.asarray(self.tables.static(self.component)[column].to_numpy(dtype=object)[self._columns])

    def buses(self, column: str = "bus") -> IntArray:
        return np.asarray(self.tables.bus_numbers(self.component, column)[self._columns])

    @cached_property
    def active(self) -> BoolArray:
        if not self.tables.network.has_investment_periods or not len(self):
            return np.broadcast_to(self.get("active", 1.0) > 0, self.shape)
        return self.tables.active(self.component).reshape(*self.shape[:2], -1)[..., self._columns]

    @property
    def nominal(self) -> str:
        return NOMINAL[self.component]

    @property
    def extendable(self) -> BoolArray:
        return self.flag(f"{self.nominal}_extendable")

    def extendables(self) -> Assets:
        return self.having(f"{self.nominal}_extendable")

    def size(self, *, built: bool = True) -> FloatArray:
        """The capacity. Unless `built`, an extendable one is unknown."""
        chosen = self.get(f"{self.nominal}_opt") if built else np.nan
        return np.where(self.extendable, chosen, self.get(self.nominal))

    def power(self) -> FloatArray:
        return self.series("p0" if self.component == "Link" else "p")

    def status(self) -> FloatArray:
        """The number of modules that run; one for a unit that is not committable."""
        committable = self.flag("committable")
        status = np.where(committable, self.get("status", 1.0), 1.0) if committable.any() else 1.0
        return np.broadcast_to(status, self.shape)

    def finding(self, kind: str, excess: Any, terms: Sequence[Any] = ()) -> Finding:
        """A rule for each active period. `terms` are the solver's numbers that enter it."""
        excess = np.where(self.active, excess, 0.0)
        return Finding(kind, self.component, self.names, excess, rounding_of(terms))

    def total(self, kind: str, excess: Any, terms: Sequence[Any] = ()) -> Finding:
        """A rule for each scenario as a whole."""
        excess = np.broadcast_to(excess, (self.shape[0], 1, len(self)))
        return Finding(kind, self.component, self.names, excess, rounding_of(terms), timed=False)


def hours(tables: Tables, kind: str) -> FloatArray:
    """(snapshots, 1): a column of the snapshot weightings."""
    return tables.weighting(kind)[: len(tables.rows), None]


def years(tables: Tables) -> np.ndarray:
    """(snapshots,): the investment period of each snapshot, or zeros."""
    if not tables.network.has_investment_periods:
        return np.zeros(len(tables.rows), dtype=int)
    return np.asarray(tables.snapshots.get_level_values(0))


def period_weights(tables: Tables, kind: str) -> FloatArray:
    """(snapshots, 1): a column of the investment periods' weightings."""
    if not tables.network.has_investment_periods:
        return np.ones((len(tables.rows), 1))
    weights = tables.network.investment_period_weightings[kind]
    return np.asarray(weights.reindex(years(tables)), dtype=float)[:, None]


def period_starts(tables: Tables) -> BoolArray:
    """(snapshots,): the first of each investment period."""
    return np.asarray(np.diff(years(tables), prepend=np.nan) != 0)
