"""Find the network constraints that a solution violates or comes near, from its exact flows."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.grid.arrays import rank_within
from pypsa_ward.network.constraints import CASE, ELEMENT, INTACT, NO_LIMITS, PERIOD, SIDE, STATED, Constraints
from pypsa_ward.network.horizon import Horizon
from pypsa_ward.solvers.matrix_program import Rows

_VIOLATED = 1e-6  # MW
_LEAST_SIZE = 0.5  # MW
_PER_PERIOD = 60  # new limits on each side in a round; keeping the worst usually keeps many others
_PER_PERIOD_AFTER_OUTAGES = 15


class Reading(NamedTuple):
    """What the monitor watches, at one solution: each branch in each period, then each stated constraint."""

    flows: FloatArray  # (periods, branches)
    overloads: FloatArray  # (periods, branches) by how much the solution raises each rating
    level: FloatArray  # (watched,) the flow, or the value of the constraint
    size: FloatArray  # (watched,) the MW against which a slack counts as small or large


class Monitor:
    """Watches all network constraints of a horizon, for any method."""

    def __init__(self, horizon: Horizon) -> None:
        self._horizon, self._grid, self._stated = horizon, horizon.grid, horizon.stated
        size = (horizon.grid.upper - horizon.grid.lower) / 2
        self._after_outages = np.broadcast_to(np.inf, size.shape)  # the ratings
        if (outages := horizon.topologies.members[0].outages) is not None:
            self._after_outages, size = outages.rating, np.where(np.isinf(size), outages.rating, size)
        self._size = np.maximum(np.nan_to_num(size, posinf=0.0), _LEAST_SIZE).ravel()

    def stated_limits(self) -> IntArray:
        """Return every side of the stated constraints."""
        own = self._stated.own
        is_equation = own.lower == own.upper
        sides = [~is_equation & np.isfinite(own.lower), is_equation, ~is_equation & np.isfinite(own.upper)]
        side, row = np.nonzero(sides)
        return np.column_stack([self._stated.period[row], row, np.full(len(row), STATED), side - 1])

    def equations(self) -> IntArray:
        """Return the limits that every method carries from the start."""
        limits = self.stated_limits()
        return np.asarray(limits[limits[:, SIDE] == 0])

    def read(self, flows: FloatArray, x: FloatArray) -> Reading:
        """Return the reading at the columns `x`, which cause the `flows`."""
        stated, columns = self._stated, self._horizon.overloads
        x = x[: self._horizon.program.n_columns]
        overloads = (
            np.broadcast_to(0.0, flows.shape) if columns is None else np.where(columns >= 0, x[columns], 0)
        )
        if not len(stated):
            return Reading(flows, overloads, flows.ravel(), self._size)
        on_flows, own = stated.flow_terms(flows), stated.own.matrix @ x
        bounds = np.nan_to_num(abs(np.array([stated.own.lower, stated.own.upper])), posinf=0.0).max(axis=0)
        size = np.max([abs(on_flows), abs(own), bounds], axis=0, initial=_LEAST_SIZE)
        return Reading(flows, overloads, np.append(flows, on_flows + own), np.append(self._size, size))

    def watched(self, limits: IntArray) -> IntArray:
        """Return the position of each limit in a reading."""
        before = np.where(limits[:, CASE] == STATED, self._grid.n_periods, limits[:, PERIOD])
        return np.asarray(before * self._grid.n_branches + limits[:, ELEMENT])

    def within(
        self, reading: Reading, margin: FloatArray, *, outages: bool = True
    ) -> tuple[IntArray, FloatArray]:
        """Return the limits whose slack is below the (watched,) `margin`, and that slack.

        Of the outages that bring a branch so near its rating, only the worst is returned.
        """
        grid, (flows, overloads), own = self._grid, reading[:2], self._stated.own
        of_branches = margin[: flows.size].reshape(flows.shape)
        slack, side = _nearer_side(flows, grid.lower, grid.upper)
        cases = [(slack + overloads, np.broadcast_to(INTACT, flows.shape), side)]
        if outages and self._horizon.topologies.members[0].outages is not None:
            cases.append(self._worst_outages(flows, overloads, of_branches))
        limits, slacks = [], []
        for slack, case, side in cases:
            at = np.nonzero(slack < of_branches)
            limits.append(np.column_stack([*at, case[at], side[at]]))
            slacks.append(slack[at])
        slack, side = _nearer_side(reading.level[flows.size :], own.lower, own.upper)
        row = np.flatnonzero((slack < margin[flows.size :]) & (own.lower < own.upper))
        limits.append(np.column_stack([self._stated.period[row], row, np.full(len(row), STATED), side[row]]))
        return np.concatenate(limits), np.concatenate([*slacks, slack[row]])

    def violated(self, reading: Reading, known: IntArray) -> IntArray:
        """Return the worst limits of each period that are violated and not `known`."""
        limits, slack = self.within(reading, np.broadcast_to(-_VIOLATED, reading.size.shape))
        new = self.is_new(limits, known)
        limits, group = self._worst_first(limits[new], slack[new], reading)
        most = np.where(limits[:, CASE] >= 0, _PER_PERIOD_AFTER_OUTAGES, _PER_PERIOD)
        return np.asarray(limits[rank_within(group) < most])

    def near(self, reading: Reading, share: FloatArray | float, *, outages: bool = True) -> IntArray:
        """Return all limits whose slack is within a `share` of their size, which may be (watched,)."""
        found = self.within(reading, _VIOLATED + share * reading.size, outages=outages)
        return self._worst_first(*found, reading)[0]

    def is_new(self, limits: IntArray, known: IntArray) -> BoolArray:
        """Tell which `limits` are neither `known` nor repeated."""
        both = np.concatenate([known, limits]) - [0, 0, STATED, -1]
        first = np.unique(np.ravel_multi_index(tuple(both.T), both.max(axis=0, initial=0) + 1), True)[1]
        return np.bincount(first, minlength=len(both))[len(known) :] > 0

    def existing(self, limits: IntArray) -> IntArray:
        """Return those `limits` of a similar horizon that this one has too."""
        stated = limits[:, CASE] == STATED
        exists = np.zeros(len(limits), dtype=bool)
        exists[stated] = ~self.is_new(limits[stated], self.stated_limits())
        rated = np.flatnonzero(~stated & (limits[:, PERIOD] < self._grid.n_periods))
        exists[rated] = np.isfinite(self._ratings(limits[rated]))
        for (_, outages), rows in self._horizon.topologies.each(limits[rated, PERIOD]):
            case = limits[rated[rows], CASE]
            exists[rated[rows]] &= (case == INTACT) | np.isin(case, outages.cases if outages else [])
        return np.asarray(limits[exists])

    def constraints(self, limits: IntArray = NO_LIMITS) -> Constraints:
        """Return the constraint of each limit, without the bound on its other side."""
        stated, side = limits[:, CASE] == STATED, limits[:, SIDE]
        found = self._on_branches(limits[~stated]) + self._stated[limits[stated, ELEMENT]]
        found = found[np.argsort(np.argsort(stated, kind="stable"))]
        found.own.lower[side > 0], found.own.upper[side < 0] = -np.inf, np.inf
        return found

    def _on_branches(self, limits: IntArray) -> Constraints:
        (period, branch, lost, side), rows, horizon = limits.T, np.arange(len(limits)), self._horizon
        after = np.flatnonzero(lost >= 0)
        terms = [(np.ones(len(rows)), rows, branch)]
        for (_, outages), own in horizon.topologies.each(period[after]):
            assert outages is not None
            moved = outages.moved(branch[after[own]], lost[after[own]])
            terms.append((moved.data, after[own][moved.row], moved.col))
        weight, row, column = map(np.concatenate, zip(*terms, strict=True))
        on_flows = sp.csr_array((weight, (row, column)), (len(rows), self._grid.n_branches))
        overload = np.full(len(rows), -1) if horizon.overloads is None else horizon.overloads[period, branch]
        soft, shape = overload >= 0, (len(rows), horizon.program.n_columns)
        own_columns = sp.csr_array((-1.0 * side[soft], (rows[soft], overload[soft])), shape)
        bound = self._ratings(limits)
        return Constraints(period, on_flows, Rows(own_columns, bound, bound))

    def _ratings(self, limits: IntArray) -> FloatArray:
        at, side = (limits[:, PERIOD], limits[:, ELEMENT]), limits[:, SIDE]
        intact = np.where(side > 0, self._grid.upper[at], self._grid.lower[at])
        return np.where(limits[:, CASE] == INTACT, intact, side * self._after_outages[at])

    def _worst_outages(
        self, flows: FloatArray, overloads: FloatArray, margin: FloatArray
    ) -> tuple[FloatArray, IntArray, IntArray]:
        """Return the slack, the outage and the side for each period and branch."""
        slack, (case, side) = np.empty(flows.shape), np.empty((2, *flows.shape), dtype=np.intp)
        for (_, outages), at in self._horizon.topologies.each():
            assert outages is not None
            worst = outages.worst_by_shortlist(flows[at], outages.rating[at], overloads[at] - margin[at])
            slack[at], case[at], side[at] = overloads[at] - worst.excess, worst.cause, worst.sign
        return slack, case, side

    def _worst_first(
        self, limits: IntArray, slack: FloatArray, reading: Reading
    ) -> tuple[IntArray, IntArray]:
        """Sort into groups by period: the upper limits, the lower ones, and those after outages."""
        kind = np.where(limits[:, CASE] >= 0, 2, limits[:, SIDE] < 0)
        group = kind * self._grid.n_periods + limits[:, PERIOD]
        order = np.lexsort((slack / np.maximum(reading.size[self.watched(limits)], 1.0), group))
        return limits[order], group[order]


def _nearer_side(level: FloatArray, lower: FloatArray, upper: FloatArray) -> tuple[FloatArray, np.ndarray]:
    above, below = upper - level, level - lower
    return np.minimum(above, below), np.where(above <= below, np.int8(1), np.int8(-1))
