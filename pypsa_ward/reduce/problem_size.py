"""The size of the model that PyPSA would build, counted from the tables.

Dispatch, flows, bounds and balances are counted exactly. The rows of commitment, ramps and storage, and the
lengths of the cycles, differ a little between PyPSA's versions, so the whole is an estimate.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables, times
from pypsa_ward.grid import BoolArray, IntArray

_DISPATCHED = ("Generator", "Link", "Process")

Count = int | np.integer


class Size(NamedTuple):
    variables: Count = 0
    constraints: Count = 0
    non_zeros: Count = 0


def problem_size(tables: Tables) -> Size:
    """Without outages, global constraints, piecewise costs and the user's own rows."""
    parts = [_balances_and_cycles(tables), *_storage(tables)]
    for component in (*_DISPATCHED, *PASSIVE):
        if component in tables.network.all_components and len(tables.names(component)):
            parts += _power(tables, component)
    return Size(*(int(sum(counts)) for counts in zip(*parts, strict=True)))


def _power(tables: Tables, component: str) -> Iterator[Size]:
    """One variable a period, its bounds, and its terms in the balances."""
    symbol = "s" if component in PASSIVE else "p"
    active, nominal = tables.active(component), tables.dense(component, f"{symbol}_nom")
    extendable = tables.flag(component, f"{symbol}_nom_extendable")
    committable = tables.flag(component, "committable")
    yield Size(active.sum(), 0, _ports(tables, component, active))
    yield Size(extendable.sum(), extendable.sum(), extendable.sum())
    for share in ("s_max_pu",) * 2 if component in PASSIVE else ("p_min_pu", "p_max_pu"):
        per_unit = tables.dense(component, share, 1.0)
        scaled = active & (extendable | committable)
        rows = (scaled | (active & np.isfinite(times(per_unit, nominal)))).sum()
        yield Size(0, rows, rows + (scaled & (per_unit != 0)).sum())
    if component in PASSIVE:
        return
    fixed = (active & np.isfinite(tables.dense(component, "p_set"))).sum()
    yield Size(0, fixed, fixed)
    for limit in ("ramp_limit_up", "ramp_limit_down"):
        ramps = (active & np.isfinite(tables.dense(component, limit)))[1:]
        yield Size(0, ramps.sum(), 2 * ramps.sum() + 2 * (ramps & committable).sum())
    if committable.any():
        yield from _commitment(tables, component, active & committable)


def _ports(tables: Tables, component: str, active: BoolArray) -> int:
    terms = 0
    for column in tables.bus_columns(component):
        used = active & (tables.bus_numbers(component, column) >= 0)
        if component == "Link" and column != "bus0":
            used &= tables.dense(component, "efficiency" + column[3:] * (column != "bus1"), 1.0) != 0
        terms += int(used.sum())
    return terms


def _commitment(tables: Tables, component: str, committed: BoolArray) -> Iterator[Size]:
    """Status, start-up and shut-down, each at most one; two transitions; the minimum times."""
    count = committed.sum()
    yield Size(3 * count, 3 * count, 3 * count)
    yield Size(0, 2 * count, 6 * count - 2 * committed[0].sum())
    elapsed = np.arange(tables.n_periods)[:, None] % len(tables.snapshots) + 1
    for attribute in ("min_up_time", "min_down_time"):
        window = np.minimum(tables.dense(component, attribute, 0.0), elapsed)
        rows = committed & (window > 0)
        yield Size(0, rows.sum(), (window[rows] + 1).sum())


def _storage(tables: Tables) -> Iterator[Size]:
    if len(tables.names("StorageUnit")):
        active = tables.active("StorageUnit")
        count, spills = active.sum(), (active & (tables.dense("StorageUnit", "inflow", 0.0) > 0)).sum()
        yield Size(3 * count + spills, 7 * count, 12 * count + spills)
    if len(tables.names("Store")):
        count = tables.active("Store").sum()
        yield Size(2 * count, 3 * count, 6 * count)


def _balances_and_cycles(tables: Tables) -> Size:
    ends = np.vstack(
        [
            np.column_stack([tables.bus_numbers(c, "bus0"), tables.bus_numbers(c, "bus1")])[
                tables.flag(c, "active")
            ]
            for c in PASSIVE
        ]
    )
    cycles, length = _cycles(ends[(ends >= 0).all(axis=1)], len(tables.buses))
    return Size(0, (len(tables.buses) + cycles) * tables.n_periods, length * tables.n_periods)


def _cycles(ends: IntArray, n_buses: int) -> tuple[int, int]:
    """The number and the total length of the cycles that the branches close in a breadth-first forest."""
    if not len(ends):
        return 0, 0
    pairs = np.unique(np.sort(ends), axis=0)
    graph = csr_array((np.ones(len(pairs)), pairs.T.astype(np.int32)), shape=(n_buses, n_buses))
    islands, island = connected_components(graph, directed=False)
    roots = np.unique(island, return_index=True)[1]
    depth, parent, _ = dijkstra(
        graph, directed=False, indices=roots, unweighted=True, min_only=True, return_predecessors=True
    )
    one, other = pairs[(parent[pairs[:, 0]] != pairs[:, 1]) & (parent[pairs[:, 1]] != pairs[:, 0])].T
    length = 2 * (len(ends) - len(pairs)) + len(one)  # a parallel branch closes a cycle of two
    while (apart := one != other).any():  # the deeper end climbs until the two meet
        one, other = one[apart], other[apart]
        deeper = depth[one] >= depth[other]
        one, other = parent[np.where(deeper, one, other)], np.where(deeper, other, one)
        length += len(one)
    return len(ends) - n_buses + islands, length
