"""The grid as a graph of dictionaries, from which buses are taken one at a time."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from pypsa_ward.grid import BoolArray, Grid

# A sum below this share of its terms has nearly cancelled. Dividing by it would lose digits.
_CANCELS = 1e-3


@dataclass
class Edge:
    """Everything that joins two buses, merged.

    `watched` maps each possibly active original branch that the edge stands for to its gain: the branch
    carries ``gain * (angle[tail] - angle[head])`` plus an amount that only fixed injections decide.
    """

    tail: int
    head: int
    susceptance: float
    original: int = -1  # the branch that this edge still is, if nothing was merged into it
    watched: dict[int, float] = field(default_factory=dict)

    @classmethod
    def of(cls, grid: Grid, branch: int, watched: BoolArray) -> Edge:
        susceptance = float(grid.susceptance[branch])
        gains = {branch: susceptance} if watched[branch] else {}
        return cls(int(grid.bus0[branch]), int(grid.bus1[branch]), susceptance, branch, gains)

    def gains_from(self, bus: int, scale: float = 1.0) -> dict[int, float]:
        """`watched`, scaled, as if `bus` were the tail."""
        signed = scale if bus == self.tail else -scale
        return {branch: signed * gain for branch, gain in self.watched.items()}


@dataclass(frozen=True)
class Elimination:
    """One bus leaving the grid, and where its injection goes."""

    bus: int
    step: str
    shares: dict[int, float]  # by neighbour; they sum to one, and a series capacitor can make one negative
    limited: dict[int, float]  # for a radial bus: flow on each possibly active branch per MW that it sends


class Graph:
    """What is left of a grid. It holds no time series."""

    def __init__(self, grid: Grid, watched: BoolArray, pinned: BoolArray) -> None:
        self.neighbours: list[dict[int, Edge]] = [{} for _ in range(grid.n_buses)]
        self.controllable: list[bool] = np.isin(np.arange(grid.n_buses), grid.units.bus).tolist()
        self.loaded: list[bool] = np.asarray(grid.fixed.any(axis=0)).tolist()
        self.eliminations: list[Elimination] = []
        for branch in np.flatnonzero(~pinned).tolist():
            self._join(Edge.of(grid, branch, watched))

    def degree(self, bus: int) -> int:
        return len(self.neighbours[bus])

    def has_injection(self, bus: int) -> bool:
        return self.controllable[bus] or self.loaded[bus]

    def watched_edges(self, bus: int) -> int:
        return sum(bool(edge.watched) for edge in self.neighbours[bus].values())

    def fill(self, bus: int) -> int:
        """How many more edges the graph would have without `bus`."""
        around = self.neighbours[bus].keys()
        joined = sum(len(around & self.neighbours[other].keys()) for other in around) // 2
        return len(around) * (len(around) - 1) // 2 - joined - len(around)

    def edges(self) -> list[Edge]:
        return [e for bus, around in enumerate(self.neighbours) for e in around.values() if e.tail == bus]

    def is_stable(self, bus: int) -> bool:
        """Whether `bus` can go without its pivot, or a merged edge, nearly cancelling."""
        around = {other: edge.susceptance for other, edge in self.neighbours[bus].items()}
        pivot = sum(around.values())
        if cancels(pivot, sum(map(abs, around.values()))):
            return False
        for first, second in combinations(around, 2):
            if existing := self.neighbours[first].get(second):
                added = around[first] * around[second] / pivot
                if cancels(added + existing.susceptance, abs(added) + abs(existing.susceptance)):
                    return False
        return True

    def remove(self, bus: int, step: str) -> None:
        """Replace the star at `bus` by the mesh among its neighbours.

        A watched edge is exact only at a radial bus, or at a bus of degree two that nobody controls.
        """
        around, self.neighbours[bus] = self.neighbours[bus], {}
        pivot = sum(edge.susceptance for edge in around.values())
        shares = {other: edge.susceptance / pivot for other, edge in around.items()}
        for other in around:
            del self.neighbours[other][bus]
            self.controllable[other] |= self.controllable[bus]
            self.loaded[other] |= self.loaded[bus]
        for tail, head in combinations(around, 2):
            gains = around[tail].gains_from(tail, shares[head]) | around[head].gains_from(bus, shares[tail])
            self._join(Edge(tail, head, around[tail].susceptance * shares[head], watched=gains))
        limited = next(iter(around.values())).gains_from(bus, 1 / pivot) if len(around) == 1 else {}
        self.eliminations.append(Elimination(bus, step, shares, limited))

    def _join(self, edge: Edge) -> None:
        existing = self.neighbours[edge.tail].get(edge.head)
        if existing is None:
            self.neighbours[edge.tail][edge.head] = self.neighbours[edge.head][edge.tail] = edge
        else:
            existing.susceptance += edge.susceptance
            existing.original = -1
            existing.watched |= edge.gains_from(existing.tail)


def cancels(total: float, magnitude: float) -> bool:
    return abs(total) <= _CANCELS * magnitude
