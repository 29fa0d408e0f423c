"""Apply the rules until no bus can go."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from heapq import heapify, heappop, heappush

import numpy as np

from pypsa_ward.elimination.graph import Edge, Elimination, Graph, cancels
from pypsa_ward.elimination.rules import Rule
from pypsa_ward.grid import BoolArray, Grid, IntArray


@dataclass(frozen=True)
class Skeleton:
    """Which buses went and what joins the rest. It holds no time series, so scenarios can share it."""

    kept: IntArray
    edges: list[Edge]
    eliminations: list[Elimination]
    anchored: BoolArray  # (buses,) protected, or at the end of a branch that has to stay as it is


def eliminate(
    grid: Grid, watched: BoolArray, rules: Sequence[Rule], *, protected: BoolArray, pinned: BoolArray
) -> Skeleton:
    """Remove every bus that a rule allows: earlier rules first, and within a rule the least fill first.

    `watched` branches are possibly active. `protected` buses and `pinned` branches stay as they are.
    """
    pinned = pinned | _unmergeable(grid)
    anchored = protected.copy()
    anchored[grid.bus0[pinned]] = anchored[grid.bus1[pinned]] = True
    graph = Graph(grid, watched, pinned)

    def rank(bus: int) -> tuple[int, int, int, int] | None:
        if not anchored[bus] and graph.degree(bus):
            for position, rule in enumerate(rules):
                if rule.allows(graph, bus):
                    return position, graph.fill(bus), graph.degree(bus), bus
        return None

    # Only the neighbours of a removed bus are queued again, yet it also lowers the fill one bus further
    # out. Another sweep finds those.
    progress = True
    while progress:
        progress = False
        queue = [key for key in map(rank, range(grid.n_buses)) if key]
        heapify(queue)
        while queue:
            key = heappop(queue)
            position, *_, bus = key
            changed = [bus]
            if rank(bus) == key:
                if not graph.is_stable(bus):
                    continue
                changed = list(graph.neighbours[bus])
                graph.remove(bus, rules[position].step)
                progress = True
            for again in filter(None, map(rank, changed)):
                heappush(queue, again)

    edges = graph.edges() + [Edge.of(grid, branch, watched) for branch in np.flatnonzero(pinned).tolist()]
    kept = np.setdiff1d(np.arange(grid.n_buses), [gone.bus for gone in graph.eliminations])
    return Skeleton(kept.astype(np.intp), edges, graph.eliminations, anchored)


def _unmergeable(grid: Grid) -> BoolArray:
    """Branches from a bus to itself, and parallel branches whose susceptances nearly cancel."""
    stays = np.asarray(grid.bus0 == grid.bus1)
    if (grid.susceptance < 0).any():
        parallel = defaultdict(list)
        for branch, ends in enumerate(zip(grid.bus0.tolist(), grid.bus1.tolist(), strict=True)):
            parallel[frozenset(ends)].append(branch)
        for group in (group for group in parallel.values() if len(group) > 1):
            stays[group] |= cancels(grid.susceptance[group].sum(), abs(grid.susceptance[group]).sum())
    return stays
