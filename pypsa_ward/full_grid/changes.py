"""Find what differs between two states of a component's tables, and copy it into a third."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.grid import BoolArray

# A reduction removes some of these, or adds helpers to them. It leaves all other tables as they are.
REDUCED = ("Carrier", "Bus", *PASSIVE, "Load", "ShuntImpedance", "Generator", "Link")


@dataclass(frozen=True)
class Change:
    """The components whose static value, or whose time series, of one attribute differs."""

    component: str
    attribute: str
    varying: bool
    labels: pd.Index  # names, paired with a scenario where there are scenarios

    def without(self, names: pd.Index) -> Change:
        return Change(
            self.component, self.attribute, self.varying, self.labels[~is_named(self.labels, names)]
        )

    def is_result(self, network: Network) -> bool:
        status = network.c[self.component].defaults["status"].get(self.attribute)
        return status == "Output" or (status is None and str(self.attribute).startswith("mu_"))


def is_named(labels: pd.Index, names: pd.Index) -> BoolArray:
    """Tell which labels have one of the names. A label may also hold a scenario, or a piece of a curve."""
    level = "name" if "name" in labels.names else -1 if labels.names[0] == "scenario" else 0
    return np.asarray(labels.get_level_values(level).isin(names))


def same(first: Any, second: Any) -> BoolArray:
    """Compare two arrays entry by entry. Missing values are equal."""
    first, second = np.asarray(first), np.asarray(second)
    missing = pd.isna(first), pd.isna(second)
    if first.dtype == object or second.dtype == object:  # pandas's NA is neither equal nor unequal
        first, second = (
            np.where(gap, None, values) for gap, values in zip(missing, (first, second), strict=True)
        )
    return np.asarray((first == second) | (missing[0] & missing[1]), dtype=bool)


def find_changes(before: Network, after: Network, component: str) -> Iterator[Change]:
    """List the changes to the static values of the components that both have, and to all time series."""
    old, new = before.c[component], after.c[component]
    shared = new.static.index[new.static.index.isin(old.static.index)]
    if not old.static.equals(new.static):
        then, now = old.static.loc[shared], new.static.loc[shared]
        for attribute in now.columns.union(then.columns, sort=False):
            if attribute not in now or attribute not in then:
                yield Change(component, attribute, False, shared)
            elif (differs := ~same(then[attribute], now[attribute])).any():
                yield Change(component, attribute, False, shared[differs])
    for attribute in dict.fromkeys([*new.dynamic, *old.dynamic]):
        then, now = (_series(network, component, attribute) for network in (before, after))
        if len(labels := _changed_columns(then, now)):
            yield Change(component, attribute, True, labels)


def copy_change(change: Change, source: Network, target: Network) -> None:
    """Give the changed components in `target` the values that they have in `source`."""
    theirs, ours, attribute = source.c[change.component], target.c[change.component], change.attribute
    if change.varying:
        series = _series(source, change.component, attribute)
        set_series(target, change, series.loc[:, series.columns.isin(change.labels)])
    elif attribute not in theirs.static:
        if attribute in ours.static:
            del ours.static[attribute]
    else:
        set_static(target, change.component, theirs.static.loc[change.labels, attribute])


def set_static(network: Network, component: str, values: pd.Series) -> None:
    """Write `values` into the column of their name, which takes another type if it has to."""
    static = network.c[component].static
    values = values[values.index.isin(static.index)]
    if values.name not in static:
        static[values.name] = values.reindex(static.index)
    elif static[values.name].dtype == values.dtype:
        static.loc[values.index, values.name] = values
    elif len(values):
        column = static[values.name].astype(object)
        column.loc[values.index] = values.astype(object)
        static[values.name] = column.infer_objects()


def set_series(network: Network, change: Change, values: pd.DataFrame) -> None:
    """Replace the series of the changed components. Those that `values` lacks have none afterwards."""
    c, old = network.c[change.component], _series(network, change.component, change.attribute)
    kept = old.loc[:, ~old.columns.isin(change.labels)]
    frame = (
        values.copy() if not len(kept.columns) else pd.concat([kept, values], axis=1) if values.size else kept
    )
    if len(frame.columns) and frame.columns.nlevels == c.static.index.nlevels:
        frame = frame.iloc[:, np.argsort(c.static.index.get_indexer(frame.columns), kind="stable")]
        frame.columns = frame.columns.set_names(c.static.index.names)
    frame.index = compat.series_index(network, c.name, change.attribute, network.snapshots, empty=frame.empty)
    c.dynamic[change.attribute] = frame


def copy_components(source: Network, target: Network, component: str, names: pd.Index) -> None:
    """Add the named components of `source` to `target`, with their series and in the columns that it has."""
    if not len(names):
        return
    theirs, ours = source.c[component], target.c[component]
    rows = theirs.static[is_named(theirs.static.index, names)]
    old = ours.static.index
    Tables(target).append(component, pd.DataFrame(index=names))
    if target.has_scenarios and len(old):  # PyPSA adds rows at the end, and not within each scenario
        ours.static = ours.static.reindex(old.append(rows.index))
    for attribute in rows.columns:
        if attribute in ours.static or attribute not in theirs.defaults.index:
            set_static(target, component, rows[attribute])
    for attribute, frame in theirs.dynamic.items():
        labels = frame.columns[is_named(frame.columns, names)]
        if len(labels) and (attribute in ours.dynamic or attribute not in theirs.defaults.index):
            copy_change(Change(component, attribute, True, labels), source, target)


def copy_curves(source: Network, target: Network, component: str) -> None:
    """Give the components that both networks have the piecewise curves of `source`."""
    shared = Tables(source).names(component).intersection(Tables(target).names(component))
    ours = compat.curves(target, component)
    for attribute, theirs in compat.curves(source, component).items():
        old = ours.get(attribute, theirs.iloc[:0, :0])
        if not old.equals(theirs):
            parts = [
                frame.loc[:, is_named(frame.columns, shared) == wanted]
                for frame, wanted in ((old, False), (theirs, True))
                if not frame.empty
            ]
            parts = [part for part in parts if not part.empty]
            ours[attribute] = pd.concat(parts, axis=1) if parts else old.iloc[:0, :0]


def _series(network: Network, component: str, attribute: str) -> pd.DataFrame:
    """Return an attribute's time series, with one row for each snapshot."""
    c = network.c[component]
    frame = c.dynamic.get(attribute)
    if frame is None:
        return pd.DataFrame(index=network.snapshots, columns=c.static.index[:0], dtype=float)
    return frame if frame.index.equals(network.snapshots) else frame.reindex(network.snapshots)


def _changed_columns(then: pd.DataFrame, now: pd.DataFrame) -> pd.Index:
    if not len(then.columns) or not len(now.columns) or then.columns.nlevels != now.columns.nlevels:
        return now.columns if len(now.columns) else then.columns
    if then.equals(now):
        return now.columns[:0]
    both = now.columns[now.columns.isin(then.columns)]
    unchanged = both[same(then[both], now[both]).all(axis=0)]
    return now.columns.union(then.columns, sort=False).difference(unchanged, sort=False)
