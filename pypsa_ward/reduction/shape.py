"""Choose between a meshed and a flat equivalent by the work that each gives a solver."""

from collections.abc import Sequence

import numpy as np

from pypsa_ward.grid import BoolArray, Grid
from pypsa_ward.reduction.engine import Skeleton, eliminate
from pypsa_ward.reduction.rules import Meshed, Rule

# Fitted to the dual simplex method of HiGHS on grids of 1,354 to 6,468 buses; see docs/benchmarks.md.
_PORTS_PER_MESH = 2.0  # a mesh of n branches costs about as much as this many link ports, times n ** 1.5
_SMALL_MESH = 2_000  # branches times periods: it solves at once, and a mesh is easier to read
_MOST_ENTRIES = 10_000_000  # ports times periods: about 4 GB in PyPSA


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
    if shape != "flat":
        mesh = eliminate(grid, watched, rules, protected=protected, pinned=pinned)
        if shape == "mesh" or len(mesh.edges) * grid.n_periods < _SMALL_MESH:
            return mesh, False

    # Spreading a unit over a mesh that is about to go would only add hubs.
    meshed = np.isin(
        grid.island, grid.island[np.flatnonzero(protected).tolist() + grid.bus0[pinned].tolist()]
    )
    flat = eliminate(
        grid, watched, [_where(rule, meshed) for rule in rules], protected=protected, pinned=pinned
    )
    if shape == "flat":
        return flat, True
    sources = set(grid.units.bus.tolist())
    for gone in flat.eliminations:
        if gone.bus in sources:
            sources.update(gone.shares)
    hubs = np.array([bus for bus in flat.kept if bus in sources and not meshed[bus]], dtype=np.intp)
    gauges = [edge.tail for edge in flat.edges if edge.watched]
    ports = np.bincount(grid.island[hubs], minlength=grid.n_islands) @ np.bincount(
        grid.island[gauges], minlength=grid.n_islands
    )
    saved = sum(not meshed[edge.tail] for edge in mesh.edges)
    if ports < _PORTS_PER_MESH * saved**1.5 and ports * grid.n_periods <= _MOST_ENTRIES:
        return flat, True
    return mesh, False


def _where(rule: Rule, buses: BoolArray) -> Rule:
    return (
        Meshed(rule.max_degree, rule.max_fill, frozenset(np.flatnonzero(~buses).tolist()))
        if isinstance(rule, Meshed)
        else rule
    )
