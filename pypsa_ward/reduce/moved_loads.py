"""Signs that a callback took the bound of a row from loads, which the reduction has moved.

What a callback reads leaves no trace but the numbers in its rows. A rule such as "each country generates
70% of its demand" shows as a bound that is a round multiple of the load that is left in a zone.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_ward.adapters.linopy.compat import label_counts
from pypsa_ward.adapters.pypsa.injections import load_injection
from pypsa_ward.adapters.pypsa.shedding import shedding_of
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.adapters.pypsa.zones import zones
from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.grid.arrays import is_round

_ROWS_READ = 40  # of each constraint; one formula has made them all
_DIGITS_OF_A_SHARE, _DIGITS_OF_A_CONSTANT = 3, 6


@dataclass(frozen=True)
class _Row:
    bound: float
    generators: IntArray
    is_a_sum: bool  # and no balance between some generators and others


@dataclass(frozen=True)
class _Group:
    """Loads that a user may have added up for a row."""

    column: str
    value: Any
    is_covered: bool = False  # a zone, of which the row takes every generator


def bound_from_moved_loads(
    model: Any, constraints: list[str], reduced: Tables, full: Tables, *, saw_all_loads: bool = False
) -> str | None:
    """The start of a sentence on the first of the `constraints` with such a bound.

    Both tables have the model's snapshots. If the code that added the constraints `saw_all_loads`, it takes
    a round share of the moved loads to suspect it.
    """
    if not constraints:
        return None
    loads, owners = _Loads(reduced, full), _owners(model, reduced.names("Generator"))
    for name in constraints:
        for row in _rows(model.constraints[name], owners):
            for group in loads.groups(row):
                now, then = loads.demands(group)
                if not np.allclose(now, then) and _may_follow(row, group, now, then, saw_all_loads):
                    return (
                        f"The constraint {name!r} may have its bound from the loads with the "
                        f"{group.column} {group.value!r}"
                    )
    return None


def _may_follow(row: _Row, group: _Group, now: FloatArray, then: FloatArray, saw_all_loads: bool) -> bool:
    """A round bound is a round share of many numbers by chance. Any other has been computed from data."""
    if row.bound == 0:
        return group.is_covered and row.is_a_sum and not now.any() and not saw_all_loads
    as_now, as_then = (is_round(row.bound / x[x != 0], _DIGITS_OF_A_SHARE).any() for x in (now, then))
    if is_round(np.array(row.bound), _DIGITS_OF_A_CONSTANT):
        return bool(as_now and group.is_covered and not (saw_all_loads and as_then))
    return bool(not as_then and (as_now or (group.is_covered and not saw_all_loads)))


def _rows(constraint: Any, owners: IntArray) -> Iterator[_Row]:
    """Some of the constraint's rows that have a term of a generator."""
    dims = constraint.labels.dims
    bounds = constraint.rhs.transpose(*dims).to_numpy().ravel()
    present = np.flatnonzero((constraint.labels.to_numpy().ravel() >= 0) & np.isfinite(bounds))
    if not len(chosen := present[:: len(present) // _ROWS_READ + 1]):
        return
    labels, weights = (
        part.broadcast_like(constraint.vars).transpose(*dims, ...).to_numpy().reshape(len(bounds), -1)[chosen]
        for part in (constraint.vars, constraint.coeffs)
    )
    for bound, owner, weight in zip(bounds[chosen], owners[labels], weights, strict=True):
        if (used := (owner >= 0) & (abs(weight) > 0)).any():
            yield _Row(float(bound), np.unique(owner[used]), len(set(weight[used] > 0)) == 1)


def _owners(model: Any, generators: pd.Index) -> IntArray:
    """By the label of a variable: the position of its generator, or -1."""
    owners = np.full(label_counts(model)[0] + 1, -1)
    for name, variable in model.variables.items():
        if name.startswith("Generator-") and "name" in variable.dims:
            labels = variable.labels.transpose(..., "name").to_numpy()
            owners[labels] = generators.get_indexer(variable.indexes["name"])
    owners[-1] = -1  # where the label of what is masked lands
    return owners


class _Loads:
    """The groups of loads in a reduced network and in its original."""

    def __init__(self, reduced: Tables, full: Tables) -> None:
        self._both = reduced, full
        sites = zones(full).filter(reduced.static("Bus").columns)
        self._sites = sites.reindex(reduced.static("Generator")["bus"])
        self._ordinary = ~reduced.names("Generator").isin(full.names("Generator")[shedding_of(full)])
        self._carriers = [_Group("carrier", carrier) for carrier in full.static("Load")["carrier"].unique()]
        self._demands: dict[tuple[str, Any], list[FloatArray]] = {}

    def groups(self, row: _Row) -> Iterator[_Group]:
        """Those of the bus and the zones that all the row's generators share, and those of each carrier."""
        if len(buses := self._sites.index[row.generators].unique()) == 1:
            yield _Group("bus", buses[0])
        for column, values in self._sites.items():
            inside = values.to_numpy() == (zone := values.iloc[row.generators[0]])
            if inside[row.generators].all():
                is_covered = np.isin(np.flatnonzero(inside & self._ordinary), row.generators).all()
                yield _Group(str(column), zone, bool(is_covered))
        yield from self._carriers

    def demands(self, group: _Group) -> list[FloatArray]:
        """After and before the reduction: the demand in each period, and each scenario's sums and energy."""
        key = group.column, group.value
        if key not in self._demands:
            self._demands[key] = [_demand(tables, group) for tables in self._both]
        return self._demands[key]


def _demand(tables: Tables, group: _Group) -> FloatArray:
    if group.column in ("bus", "carrier"):
        keys = tables.static("Load")[group.column]
    else:
        keys = tables.static("Bus")[group.column].iloc[tables.bus_numbers("Load")]
    power = -load_injection(tables, (keys == group.value).to_numpy(dtype=bool, na_value=False)).sum(axis=1)
    weights = (1.0, tables.weighting("generators"), tables.weighting("objective"))
    totals = [(power * weight).reshape(tables.n_scenarios, -1).sum(axis=1) for weight in weights]
    return np.concatenate([power, *totals])
