"""The result of a reduction: the reduced grid, the split factors and the moved limits."""

from dataclasses import dataclass, field
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np

from pypsa_ward.elimination.engine import Skeleton
from pypsa_ward.grid import ActiveLimits, FloatArray, Grid, IntArray, PowerFlow, Units

Band = tuple[FloatArray, FloatArray]  # lower and upper bound per period, infinite where there is none


@dataclass(frozen=True)
class Equivalent:
    """A grid that admits exactly the dispatches that the original does.

    Buses go by their original numbers, except inside `grid`, whose bus i is ``kept[i]``.

    A *hub* is a removed bus that passes controllable power on. Its `ports` say how much of each MW goes
    to which kept bus or further hub; followed to the end they are its row of K. A *gauge* is a limit on
    a weighted sum of hubs' power; gauge g is the port numbered ``-1 - g``.
    """

    kept: IntArray
    grid: Grid  # `fixed` includes what was moved from removed buses; `units` is empty
    original: IntArray  # (branches of `grid`,) the original branch that it still is, or -1
    ports: dict[int, dict[int, float]]
    hub_bands: dict[int, Band]  # radial limits, as bounds on what the hub passes on
    gauges: list[Band] = field(default_factory=list)

    @cached_property
    def fed_bus(self) -> int:
        """A kept bus that some hub feeds, or any if none does. Helpers that need a bus hang on it."""
        fed = (bus for row in self.ports.values() for bus in row if bus >= 0 and bus not in self.ports)
        return next(fed, int(self.kept[0]))

    def hub_ranges(self, units: Units) -> dict[int, tuple[float, float]]:
        """The least and the most that each hub can ever pass on, given the `units` of the original grid."""
        own = units.by_bus()
        ranges = dict.fromkeys(self.ports, (0.0, 0.0))
        for bus, least, most in zip(
            own.bus.tolist(), own.lower.min(axis=0), own.upper.max(axis=0), strict=True
        ):
            if bus in ranges:
                ranges[bus] = float(least), float(most)
        feeds = {hub: [target for target in row if target in ranges] for hub, row in self.ports.items()}
        for hub in reversed(list(TopologicalSorter(feeds).static_order())):
            for target in feeds[hub]:
                share = self.ports[hub][target]
                least, most = sorted(share * end for end in ranges[hub])
                ranges[target] = ranges[target][0] + least, ranges[target][1] + most
        return ranges


def build_equivalent(grid: Grid, skeleton: Skeleton, active: ActiveLimits) -> Equivalent:
    """Fill `skeleton` with the injections and limits of `grid`."""
    kept, edges = skeleton.kept, skeleton.edges
    original = np.array([edge.original for edge in edges], dtype=np.intp)
    intact = original >= 0

    # With the kept buses grounded and all units idle, these flows are both the power that the kept buses
    # inherit and the constant by which each watched limit shifts.
    idle = PowerFlow(grid, kept).flows(grid.fixed)
    replaced = np.ones(grid.n_branches, dtype=bool)
    replaced[original[intact]] = False
    fixed = (grid.fixed - grid.outflow(idle * replaced))[:, kept]

    # PyPSA cannot bound a line on one side only.
    either = active.lower | active.upper
    two_sided = ActiveLimits(either, either)
    shape = (grid.n_periods, len(edges))
    lower, upper, bias = np.full(shape, -np.inf), np.full(shape, np.inf), np.zeros(shape)
    for column, edge in enumerate(edges):
        if edge.original >= 0:
            bias[:, column] = idle[:, edge.original]
        if edge.watched:
            gains = {branch: gain / edge.susceptance for branch, gain in edge.watched.items()}
            band = _band(grid, two_sided, idle, gains)
            lower[:, column], upper[:, column] = band[0] + bias[:, column], band[1] + bias[:, column]

    position = np.zeros(grid.n_buses, dtype=np.intp)
    position[kept] = np.arange(len(kept))
    reduced = Grid(
        position[[edge.tail for edge in edges]],
        position[[edge.head for edge in edges]],
        np.array([edge.susceptance for edge in edges]),
        bias,
        lower,
        upper,
        fixed,
        Units.none(grid.n_periods),
    )
    bands = {e.bus: _band(grid, active, idle, e.limited) for e in skeleton.eliminations if e.limited}
    ports = _ports(skeleton, set(grid.units.bus.tolist()), bands)
    return Equivalent(kept, reduced, original, ports, {bus: bands[bus] for bus in bands if bus in ports})


def _band(grid: Grid, active: ActiveLimits, idle: FloatArray, gains: dict[int, float]) -> Band:
    """The values of x for which each branch's flow, ``gain * x + idle``, keeps its active limits."""
    lower, upper = np.full(grid.n_periods, -np.inf), np.full(grid.n_periods, np.inf)
    for branch, gain in gains.items():
        low = (np.where(active.lower[:, branch], grid.lower[:, branch], -np.inf) - idle[:, branch]) / gain
        high = (np.where(active.upper[:, branch], grid.upper[:, branch], np.inf) - idle[:, branch]) / gain
        if gain < 0:
            low, high = high, low
        lower, upper = np.maximum(lower, low), np.minimum(upper, high)
    return lower, upper


def _ports(skeleton: Skeleton, sources: set[int], bands: dict[int, Band]) -> dict[int, dict[int, float]]:
    """Follow each source's power through the eliminations, stopping at kept buses and at radial limits."""
    # A radial limit that the fixed injections alone break must survive, to keep the problem infeasible.
    broken = {bus for bus, (lower, upper) in bands.items() if (lower > 0).any() or (upper < 0).any()}
    reached = sources | broken
    for gone in skeleton.eliminations:
        if gone.bus in reached:
            reached.update(gone.shares)

    rows: dict[int, dict[int, float]] = {}
    stops = set(skeleton.kept.tolist()) | set(bands)
    for gone in reversed(skeleton.eliminations):
        if gone.bus not in reached:
            continue
        row = rows[gone.bus] = {}
        for neighbour, share in gone.shares.items():
            for target, part in ({neighbour: 1.0} if neighbour in stops else rows[neighbour]).items():
                row[target] = row.get(target, 0.0) + share * part

    hubs = sources | broken
    for gone in skeleton.eliminations:
        if gone.bus in hubs:
            hubs.update(rows[gone.bus])
    return {bus: rows[bus] for bus in sorted(hubs) if bus in rows}
