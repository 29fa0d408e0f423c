"""PyPSA's tables as arrays, with one row per period: each snapshot of each scenario."""

from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network
from xarray import DataArray

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.grid import BoolArray, FloatArray, IntArray

PASSIVE = ("Line", "Transformer")
NOMINAL = dict.fromkeys(("Generator", "StorageUnit", "Link", "Process"), "p_nom") | {"Store": "e_nom"}
NOMINAL |= dict.fromkeys(PASSIVE, "s_nom")


class Tables:
    """Reads and writes the tables of `network` for some `snapshots` (by default all)."""

    def __init__(self, network: Network, snapshots: pd.Index | None = None) -> None:
        self.network = network
        everything = network.snapshots
        self.rows: IntArray = (
            np.arange(len(everything)) if snapshots is None else everything.get_indexer(snapshots)
        )
        self.snapshots = everything[self.rows]
        self.scenarios: list[str] = list(network.scenarios) if network.has_scenarios else []
        self.n_scenarios = max(1, len(self.scenarios))
        self.n_periods = self.n_scenarios * len(self.rows)
        self.buses = self.names("Bus")

    def period(self, number: int) -> Any:
        """The snapshot of a period, paired with its scenario where there are scenarios."""
        scenario, row = divmod(int(number), len(self.rows))
        return (self.scenarios[scenario], self.snapshots[row]) if self.scenarios else self.snapshots[row]

    def names(self, component: str) -> pd.Index:
        index = self.network.c[component].static.index
        return index.unique("name") if index.nlevels > 1 else index

    def labels(self, names: pd.Index) -> pd.Index:
        """The row labels of `names` in a static table."""
        if not self.scenarios:
            return names
        return pd.MultiIndex.from_product([self.scenarios, names], names=["scenario", "name"])

    def static(self, component: str) -> pd.DataFrame:
        """The static table, of the first scenario, which is the one that PyPSA takes the topology from."""
        static = self.network.c[component].static
        if static.index.nlevels == 1 or static.empty:
            return static
        first = self.scenarios[0] if self.scenarios else static.index[0][0]  # a file can leave false ones
        return static.xs(first, level="scenario").reindex(self.names(component))

    def has(self, component: str, attribute: str) -> bool:
        c = self.network.c[component]
        return attribute in c.static or attribute in c.dynamic

    def inputs(self, component: str) -> pd.Index:
        """The attributes that PyPSA declares as input."""
        defaults = self.network.c[component].defaults
        return defaults.index[defaults["status"].astype(str).str.startswith("Input")]

    def dense(self, component: str, attribute: str, default: float = np.nan) -> FloatArray:
        """(periods, names): an attribute, static or varying. It may be a read-only view."""
        c = self.network.c[component]
        labels = self.labels(self.names(component))
        count = len(labels) // self.n_scenarios
        values = np.full(len(labels), default)
        if attribute in c.static and count:
            column = (
                c.static[attribute].reindex(labels) if self.scenarios else self.static(component)[attribute]
            )
            values = column.to_numpy(dtype=float, na_value=np.nan)
        table = np.broadcast_to(values, (len(self.rows), len(labels)))
        frame = None if attribute == "active" else c.dynamic.get(attribute)  # as PyPSA reads it
        if frame is not None and frame.size and count:
            if not frame.index.equals(self.network.snapshots):
                frame = frame.reindex(self.network.snapshots)
            position = labels.get_indexer(frame.columns)
            table = table.copy()
            table[:, position[position >= 0]] = frame.to_numpy(dtype=float)[self.rows][:, position >= 0]
        if not self.scenarios:
            return table
        return (
            table.reshape(len(self.rows), self.n_scenarios, count)
            .swapaxes(0, 1)
            .reshape(self.n_periods, count)
        )

    def by_period(self, values: DataArray, component: str, missing: float = np.nan) -> np.ndarray:
        """(periods, names): an array from a model of these snapshots."""
        values = values.reindex(name=self.names(component), fill_value=missing)
        values = values.sel(scenario=self.scenarios) if self.scenarios else values
        return values.transpose(..., "snapshot", "name").to_numpy().reshape(self.n_periods, -1)

    def flag(self, component: str, attribute: str) -> BoolArray:
        """(names,): whether an attribute is ever set and not zero."""
        return np.asarray(np.nan_to_num(self.dense(component, attribute, 0.0)).any(axis=0))

    def active(self, component: str) -> BoolArray:
        """(periods, names): switched on, and within its lifetime."""
        active = self.dense(component, "active", 1.0) > 0
        if self.network.has_investment_periods and self.has(component, "build_year"):
            year = np.tile(self.snapshots.get_level_values(0).to_numpy(), self.n_scenarios)[:, None]
            built = self.dense(component, "build_year")
            active &= (built <= year) & (year < built + self.dense(component, "lifetime"))
        return active

    def bus_numbers(self, component: str, column: str = "bus") -> IntArray:
        """(names,): positions in `buses`, -1 for an unused port."""
        return np.asarray(self.buses.get_indexer(self.static(component)[column]))

    def bus_columns(self, component: str) -> list[str]:
        columns = self.network.c[component].static.columns
        return [name for name in columns if name == "bus" or (str(name)[:3] == "bus" and name[3:].isdigit())]

    def piecewise(self, component: str, attribute: str | None = None) -> BoolArray:
        """(names,): whether the attribute, or any, follows a piecewise curve."""
        found = np.zeros(len(self.names(component)), dtype=bool)
        for name, curves in compat.curves(self.network, component).items():
            if attribute in (None, name) and not curves.empty:
                found |= self.names(component).isin(curves.columns.get_level_values("name"))
        return found

    def weighting(self, kind: str) -> FloatArray:
        """(periods,): a column of the snapshot weightings."""
        return np.tile(
            self.network.snapshot_weightings[kind].to_numpy(dtype=float)[self.rows], self.n_scenarios
        )

    def objective_weights(self, *, multi_period: bool) -> FloatArray:
        """(periods,): the weight of each period's operating cost in the objective."""
        weights = self.weighting("objective")
        if multi_period:
            periods = self.network.investment_period_weightings["objective"]
            weights *= np.tile(periods.reindex(self.snapshots.get_level_values(0)), self.n_scenarios)
        return weights

    def scenario_weights(self) -> FloatArray:
        """(periods,): the probability of each period's scenario."""
        if not self.scenarios:
            return np.ones(self.n_periods)
        return np.repeat(self.network.scenario_weightings["weight"].to_numpy(dtype=float), len(self.rows))

    def write(
        self, component: str, attribute: str, values: FloatArray, names: pd.Index | None = None
    ) -> None:
        """Set (periods, names) `values` in a time series. Other snapshots keep theirs, or get zero."""
        dynamic = self.network.c[component].dynamic
        labels = self.labels(self.names(component) if names is None else names)
        old = dynamic.get(attribute)
        columns = labels
        if old is not None and len(old.columns):
            known = self.labels(self.names(component))
            columns = known[known.isin(labels) | known.isin(old.columns)]
            table = old.reindex(self.network.snapshots).reindex(columns=columns, fill_value=0.0)
            data = table.to_numpy(dtype=float, copy=True)
        else:
            data = np.zeros((len(self.network.snapshots), len(columns)))
        by_snapshot = values.reshape(self.n_scenarios, len(self.rows), len(labels) // self.n_scenarios)
        written = by_snapshot.swapaxes(0, 1).reshape(len(self.rows), len(labels))
        data[np.ix_(self.rows, columns.get_indexer(labels))] = written
        if not self.scenarios:
            columns = columns.rename("name")
        index = compat.series_index(self.network, component, attribute, self.network.snapshots)
        dynamic[attribute] = pd.DataFrame(data, index=index, columns=columns)

    def append(self, component: str, given: pd.DataFrame) -> None:
        """Add components, with defaults for whatever is missing. It is `Network.add` without the checks."""
        c = self.network.c[component]
        defaults = c.defaults[c.defaults["static"].astype(bool)].drop("name", errors="ignore")
        rows = np.tile(np.arange(len(given)), self.n_scenarios)
        labels = self.labels(pd.Index(given.index, dtype=object, name="name"))
        new, extended = {}, {}
        for name, default, dtype in zip(defaults.index, defaults["default"], defaults["dtype"], strict=True):
            values = given[name].fillna(default).to_numpy()[rows] if name in given else [default] * len(rows)
            new[name] = pd.Series(values, labels, dtype)
            if name not in c.static:
                extended[name] = pd.Series(default, c.static.index, dtype)
        for name in c.static.columns.difference(list(new), sort=False):
            new[name] = _blank(c.static[name], labels)
        old = pd.concat([c.static, pd.DataFrame(extended, index=c.static.index)], axis=1)
        frame = pd.DataFrame(new, index=labels)
        static = pd.concat([old, frame]) if len(old) else frame.reindex(columns=old.columns)
        if self.scenarios:
            static = static.reindex(
                self.labels(pd.Index([*self.names(component), *given.index], dtype=object))
            )
        elif len(old):  # pandas 3 infers its own string type for labels that it joins
            static.index = static.index.astype(c.static.index.dtype)
        static.columns = static.columns.astype(c.static.columns.dtype)
        c.static = static
        self.buses = self.names("Bus")

    def remove(self, component: str, names: pd.Index) -> None:
        """Take components out, replacing each table that changes."""
        c = self.network.c[component]
        if not len(names):
            return

        def stays(labels: pd.Index) -> BoolArray:
            return np.asarray(~labels.get_level_values(-1).isin(names))

        c.static = c.static[stays(c.static.index)].copy()
        for attribute, frame in list(c.dynamic.items()):
            if len(frame.columns):
                c.dynamic[attribute] = frame.loc[:, stays(frame.columns)].copy()
        for attribute, curves in list(compat.curves(self.network, component).items()):
            if not curves.empty:
                c.piecewise[attribute] = curves.loc[:, ~curves.columns.get_level_values("name").isin(names)]
        self.buses = self.names("Bus")


def _blank(column: pd.Series, labels: pd.Index) -> pd.Series:
    """Values of the same type for new rows of a user's own column: false, zero, no text, or else missing."""
    kind = pd.api.types.infer_dtype(column, skipna=True)
    blank = {"boolean": False, "integer": 0, "string": ""}.get(kind)
    return pd.Series([blank] * len(labels), labels, column.dtype)


def times(factor: FloatArray, size: FloatArray) -> FloatArray:
    """A product in which zero times infinity is zero, as in PyPSA's bounds."""
    with np.errstate(invalid="ignore"):
        return np.where((factor == 0) | (size == 0), 0.0, factor * size)
