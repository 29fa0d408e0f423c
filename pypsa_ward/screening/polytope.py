"""The dispatches of one island that keep a set of limits, and what can be dropped without a solver."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_ward.grid import ActiveLimits, FloatArray, Grid, IntArray, PowerFlow, Units, chunks
from pypsa_ward.grid.arrays import NOISE, alike, probe, sum_by
from pypsa_ward.screening.knapsack import Knapsack
from pypsa_ward.screening.protocol import reaches


@dataclass
class Polytope:
    """``lower <= factors @ dispatch <= upper`` for dispatches in `box`. A dropped limit is infinite."""

    box: Knapsack
    factors: FloatArray  # (rows, units)
    lower: FloatArray  # (periods, rows)
    upper: FloatArray
    branch: IntArray  # (rows,) the branch that the row limits; -1 for a row that only helps

    @classmethod
    def of(cls, island: Grid, units: Units, active: ActiveLimits) -> Polytope:
        flow = PowerFlow(island)
        branches = np.flatnonzero(active.branches)
        factors = np.zeros((len(branches), len(units)))
        for chunk in chunks(np.arange(len(branches)), island.n_buses):
            rows = flow.ptdf_rows(branches[chunk])[:, units.bus]
            factors[chunk] = np.where(abs(rows) > NOISE, rows, 0.0)
        idle = flow.flows(island.fixed)[:, branches]
        return cls(
            Knapsack(units.lower, units.upper, -island.fixed.sum(axis=1)),
            factors,
            np.where(active.lower[:, branches], island.lower[:, branches] - idle, -np.inf),
            np.where(active.upper[:, branches], island.upper[:, branches] - idle, np.inf),
            branches,
        )

    def limit(self, sign: int, row: int) -> FloatArray:
        """(periods,): the bound on ``sign * factors[row] @ dispatch``."""
        return self.upper[:, row] if sign > 0 else -self.lower[:, row]

    def drop(self, sign: int, row: int, periods: IntArray) -> None:
        (self.upper if sign > 0 else self.lower)[periods, row] = sign * np.inf

    def record(self, active: ActiveLimits, rows: IntArray) -> None:
        """Write the limits that `rows` still have to `active`."""
        rows = rows[self.branch[rows] >= 0]
        active.lower[:, self.branch[rows]] = np.isfinite(self.lower[:, rows])
        active.upper[:, self.branch[rows]] = np.isfinite(self.upper[:, rows])

    def simplify(self, active: ActiveLimits) -> None:
        """Shrink the polytope, writing the verdict on each row that leaves it to `active`."""
        while self._fold_radial_rows(active):
            pass
        self._drop_dominated()
        for row, factors in enumerate(self.factors):
            for sign in (1, -1):
                self.drop_below(sign, row, sign * factors, np.zeros(len(self.upper)))
        self._remove(
            np.flatnonzero(np.isinf(self.lower).all(axis=0) & np.isinf(self.upper).all(axis=0)), active
        )

    def drop_below(self, sign: int, row: int, weights: FloatArray, offset: FloatArray) -> None:
        """Drop the limit wherever ``weights @ dispatch + offset``, which bounds its flow, stays below it."""
        limit = self.limit(sign, row)
        periods = np.flatnonzero(np.isfinite(limit) & np.isfinite(offset))
        if len(periods):
            bound = self.box.largest(weights, periods) + offset[periods]
            self.drop(sign, row, periods[~reaches(bound, limit[periods])])

    def _fold_radial_rows(self, active: ActiveLimits) -> bool:
        """Merge units that all rows see alike, then turn each row with one unit into a bound on it."""
        first, group = alike(self.factors.T)
        lower, upper = sum_by(self.box.lower, group, len(first)), sum_by(self.box.upper, group, len(first))
        self.factors = self.factors[:, first]
        rows = np.flatnonzero(np.count_nonzero(self.factors, axis=1) == 1)
        for row in rows.tolist():
            unit = np.flatnonzero(self.factors[row])[0]
            factor = self.factors[row, unit]
            for sign in (1, -1):
                limit, weight = self.limit(sign, row), sign * factor
                reached = reaches(weight * (upper if weight > 0 else lower)[:, unit], limit)
                if weight > 0:
                    upper[:, unit] = np.minimum(upper[:, unit], limit / weight)
                else:
                    lower[:, unit] = np.maximum(lower[:, unit], limit / weight)
                self.drop(sign, row, np.flatnonzero(~reached))
        # An empty range would be hidden by the next merge; the period must stay infeasible.
        empty = (lower > upper + 1e-9).any(axis=1)
        self.box = Knapsack(lower, upper, np.where(empty, np.nan, self.box.demand))
        self._remove(rows, active)
        return bool(len(rows))

    def _drop_dominated(self) -> None:
        """Branches in series or in parallel have proportional rows, of which only the tightest counts."""
        if not self.factors.size:
            return
        size = abs(self.factors).max(axis=1)
        scale = np.where(self.factors @ probe(self.factors.shape[1]) < 0, -size, size) + (size == 0)
        _, group = alike(self.factors / scale[:, None])
        for number in np.flatnonzero(np.bincount(group) > 1):
            rows: list[int] = np.flatnonzero(group == number).tolist()
            for direction in (1, -1):
                signs = (direction * np.sign(scale[rows])).astype(int)
                limits = [self.limit(s, r) / abs(scale[r]) for s, r in zip(signs, rows, strict=True)]
                tightest = np.min(limits, axis=0)
                for sign, row in zip(signs, rows, strict=True):
                    reached = reaches(tightest * abs(scale[row]), self.limit(sign, row))
                    self.drop(sign, row, np.flatnonzero(~reached))

    def _remove(self, rows: IntArray, active: ActiveLimits) -> None:
        self.record(active, rows)
        stay = np.setdiff1d(np.arange(len(self.branch)), rows)
        self.factors, self.branch = self.factors[stay], self.branch[stay]
        self.lower, self.upper = self.lower[:, stay], self.upper[:, stay]
