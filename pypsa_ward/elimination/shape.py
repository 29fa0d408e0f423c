"""Choose between a meshed and a flat equivalent by the work that each gives a solver."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pypsa_ward.elimination.engine import Skeleton, eliminate
from pypsa_ward.elimination.rules import Meshed, Rule
from pypsa_ward.grid import BoolArray, Grid

# Fitted to PyPSA with HiGHS's dual simplex method: 1,354 to 3,120 buses over 36 periods, 13,659 over one.
_ENTRIES_PER_MESH = 0.27  # a mesh of n loops costs as much per period as this many entries, times n ** 2
_ENTRIES_PER_PORT = 8  # what a link port costs to hold and read, on top of one entry per period
_SMALL_MESH = 2_000  # loops times periods: it solves at once, and a mesh is easier to read
_MOST_ENTRIES = 12_000_000  # several GB in PyPSA


def choose_skeleton(
    grid: Grid,
    watched: BoolArray,
    rules: Sequence[Rule],
    shape: str,
    *,
    protected: BoolArray,
    pinned: BoolArray,
) -> tuple[Skeleton, bool]:
    """The skeleton for `shape`, which is "mesh", "flat" or "auto", and whether to flatten it."""
    if shape != "mesh":
        anchors = np.concatenate([np.flatnonzero(protected), grid.bus0[pinned]])
        flattened = ~np.isin(grid.island, grid.island[anchors])
        # Spreading a unit over a mesh that is about to go would only add hubs.
        spared = frozenset(np.flatnonzero(flattened).tolist())
        gentle = [replace(rule, spared=spared) if isinstance(rule, Meshed) else rule for rule in rules]
        skeleton = eliminate(grid, watched, gentle, protected=protected, pinned=pinned)
        if shape == "flat" or not spared or _flattening_pays(grid, skeleton, flattened):
            return skeleton, True
    return eliminate(grid, watched, rules, protected=protected, pinned=pinned), False


def _flattening_pays(grid: Grid, skeleton: Skeleton, flattened: BoolArray) -> bool:
    """Eliminating meshed buses leaves about as many branches as there are loops."""
    sources = set(grid.units.bus.tolist())
    for gone in skeleton.eliminations:
        if gone.bus in sources:
            sources.update(gone.shares)
    buses = skeleton.kept[flattened[skeleton.kept]]
    edges = [edge for edge in skeleton.edges if flattened[edge.tail]]
    hubs = np.bincount(grid.island[buses[np.isin(buses, list(sources))]], minlength=grid.n_islands)
    ports = hubs[grid.island[[edge.tail for edge in edges if edge.watched]]].sum()
    loops = len(edges) - len(buses) + len(np.unique(grid.island[buses]))
    return flat_is_faster(int(ports), loops, grid.n_periods)


def flat_is_faster(ports: int, loops: int, n_periods: int) -> bool:
    """Whether links with so many `ports` are less work than a mesh with so many `loops`."""
    entries = ports * (n_periods + _ENTRIES_PER_PORT)
    return bool(
        loops * n_periods >= _SMALL_MESH
        and entries < min(_ENTRIES_PER_MESH * loops**2 * n_periods, _MOST_ENTRIES)
    )
