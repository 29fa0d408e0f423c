"""Buses, branches, limits and injection ranges as arrays. Power is in MW."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pypsa_ward.grid.arrays import BoolArray, FloatArray, IntArray, sum_by


@dataclass(frozen=True)
class Units:
    """Injections that the optimiser chooses, each anywhere in a range that may be infinite."""

    bus: IntArray  # (units,)
    lower: FloatArray  # (periods, units)
    upper: FloatArray
    cost: FloatArray  # (periods, units) what one MW adds to the objective; zero where unknown

    @classmethod
    def none(cls, n_periods: int) -> Units:
        empty = np.zeros((n_periods, 0))
        return cls(np.zeros(0, dtype=np.intp), empty, empty, empty)

    def __len__(self) -> int:
        return len(self.bus)

    def __getitem__(self, which: IntArray | BoolArray) -> Units:
        return Units(self.bus[which], self.lower[:, which], self.upper[:, which], self.cost[:, which])

    def __add__(self, other: Units) -> Units:
        return Units(
            np.concatenate([self.bus, other.bus]),
            np.hstack([self.lower, other.lower]),
            np.hstack([self.upper, other.upper]),
            np.hstack([self.cost, other.cost]),
        )

    def during(self, periods: IntArray | slice) -> Units:
        return Units(self.bus, self.lower[periods], self.upper[periods], self.cost[periods])

    def by_bus(self) -> Units:
        """One unit per bus, with the summed range and no cost."""
        buses, group = np.unique(self.bus, return_inverse=True)
        lower = sum_by(self.lower, group, len(buses))
        upper = sum_by(self.upper, group, len(buses))
        return Units(buses, lower, upper, np.broadcast_to(0.0, lower.shape))


@dataclass(frozen=True)
class Grid:
    """A DC grid over some periods, as a screener sees it.

    A branch carries ``susceptance * (angle[bus0] - angle[bus1]) + bias``. A period is one snapshot of
    one scenario. The arrays may be read-only views.
    """

    bus0: IntArray  # (branches,)
    bus1: IntArray
    susceptance: FloatArray  # MW per radian; negative for a series capacitor
    bias: FloatArray  # (periods, branches) the flow at equal angles, from a phase shift
    lower: FloatArray  # (periods, branches) flow limits, infinite where there is none
    upper: FloatArray
    fixed: FloatArray  # (periods, buses) net injection that nobody controls; a load is negative
    units: Units

    @property
    def n_periods(self) -> int:
        return self.fixed.shape[0]

    @property
    def n_buses(self) -> int:
        return self.fixed.shape[1]

    @property
    def n_branches(self) -> int:
        return len(self.bus0)

    @cached_property
    def incidence(self) -> sp.csr_array:
        """(branches, buses): +1 at `bus0` and -1 at `bus1`."""
        rows = np.tile(np.arange(self.n_branches), 2)
        signs = np.repeat([1.0, -1.0], self.n_branches)
        ends = np.concatenate([self.bus0, self.bus1])
        return sp.csr_array((signs, (rows, ends)), shape=(self.n_branches, self.n_buses))

    @cached_property
    def island(self) -> IntArray:
        """(buses,): the number of each bus's island."""
        return connected_parts(self.n_buses, self.bus0, self.bus1)

    @property
    def n_islands(self) -> int:
        return int(self.island.max(initial=-1)) + 1

    def with_units(self, units: Units) -> Grid:
        return replace(self, units=units)

    def without_limits(self, branches: BoolArray) -> Grid:
        if not branches.any():
            return self
        lower, upper = np.where(branches, -np.inf, self.lower), np.where(branches, np.inf, self.upper)
        return replace(self, lower=lower, upper=upper)

    def islands(self) -> Iterator[tuple[Grid, IntArray, IntArray]]:
        """Each island that has a branch as a grid of its own, with the numbers of its buses and branches."""
        if self.n_islands == 1 and self.n_branches:
            yield self, np.arange(self.n_buses), np.arange(self.n_branches)
            return
        for number in np.unique(self.island[self.bus0]):
            buses = np.flatnonzero(self.island == number)
            branches = np.flatnonzero(self.island[self.bus0] == number)
            yield self.part(buses, branches), buses, branches

    def part(self, buses: IntArray, branches: IntArray) -> Grid:
        """The given `buses`, in rising order, with their units and the `branches` among them."""
        units = self.units[np.isin(self.units.bus, buses)]
        return Grid(
            np.searchsorted(buses, self.bus0[branches]),
            np.searchsorted(buses, self.bus1[branches]),
            self.susceptance[branches],
            self.bias[:, branches],
            self.lower[:, branches],
            self.upper[:, branches],
            self.fixed[:, buses],
            replace(units, bus=np.searchsorted(buses, units.bus)),
        )

    def during(self, periods: IntArray | slice) -> Grid:
        return replace(
            self,
            bias=self.bias[periods],
            lower=self.lower[periods],
            upper=self.upper[periods],
            fixed=self.fixed[periods],
            units=self.units.during(periods),
        )

    def outflow(self, flows: FloatArray) -> FloatArray:
        """(periods, buses): what the branches take away from each bus."""
        return np.asarray(self.incidence.T @ flows.T).T


@dataclass(frozen=True)
class ActiveLimits:
    """The flow limits that may bind. All others are dropped."""

    lower: BoolArray  # (periods, branches)
    upper: BoolArray

    @classmethod
    def all_of(cls, grid: Grid) -> ActiveLimits:
        """Every finite limit of `grid`."""
        return cls(np.isfinite(grid.lower), np.isfinite(grid.upper))

    @classmethod
    def none_of(cls, grid: Grid) -> ActiveLimits:
        return cls(np.zeros(grid.lower.shape, dtype=bool), np.zeros(grid.upper.shape, dtype=bool))

    @property
    def branches(self) -> BoolArray:
        """(branches,): whether any limit of the branch may bind."""
        return np.asarray((self.lower | self.upper).any(axis=0))

    def side(self, sign: int) -> BoolArray:
        """`upper` for +1 and `lower` for -1."""
        return self.upper if sign > 0 else self.lower

    def only(self, branches: BoolArray) -> ActiveLimits:
        return ActiveLimits(self.lower & branches, self.upper & branches)

    def __or__(self, other: ActiveLimits) -> ActiveLimits:
        return ActiveLimits(self.lower | other.lower, self.upper | other.upper)

    def __and__(self, other: ActiveLimits) -> ActiveLimits:
        return ActiveLimits(self.lower & other.lower, self.upper & other.upper)


def connected_parts(n_buses: int, bus0: IntArray, bus1: IntArray) -> IntArray:
    """Number the groups of buses that the given branches join."""
    graph = sp.csr_array((np.ones(len(bus0)), (bus0, bus1)), shape=(n_buses, n_buses))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.intp)
