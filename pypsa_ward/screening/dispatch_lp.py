"""A small, warm linear program over one island's dispatch, holding only the limits needed lately."""

import highspy
import numpy as np

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.screening.knapsack import Knapsack
from pypsa_ward.solvers.options import SilentHighs

_SPARE_ROWS = 40  # slack rows tolerated before they are cleared out
_CALL = 20_000  # the fixed cost of one solve, in matrix entries
_PIVOTS_PER_PASS = 40  # take as long as one pass over the matrix
_ROWS_THAT_DOUBLE = 150  # the time of a pass: the basis is dense, so its factors grow with the square
_MOST_PIVOTS = 50_000
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_iteration_limit": _MOST_PIVOTS,
}


class DispatchLP:
    """Minimise a cost over `box` subject to those rows of `lower` and `upper` (periods, rows) added so far.

    `work` counts the matrix entries that all solves pass over. Unlike a clock it is the same from run to run.
    """

    def __init__(self, box: Knapsack, lower: FloatArray, upper: FloatArray) -> None:
        self._box, self._lower, self._upper = box, lower, upper
        self._units = np.arange(box.lower.shape[1], dtype=np.int32)
        self._period = -1
        self.rows: IntArray = np.zeros(0, dtype=np.intp)
        self.duals: FloatArray = np.zeros(1)  # the balance, then `rows`
        self.work = 0.0
        self._highs = SilentHighs()
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        size = len(self._units)
        self._highs.addVars(size, np.zeros(size), np.zeros(size))
        self._highs.addRow(0.0, 0.0, size, self._units, np.ones(size))

    def start(self, period: int, cost: FloatArray) -> None:
        """Move to another period or cost."""
        highs, box, size = self._highs, self._box, len(self._units)
        slack = np.flatnonzero(self.duals[1:] == 0)
        if len(slack) > _SPARE_ROWS:
            oldest = slack[: -_SPARE_ROWS // 2]
            highs.deleteRows(len(oldest), (oldest + 1).astype(np.int32))
            self.rows, self.duals = np.delete(self.rows, oldest), np.delete(self.duals, oldest + 1)
        highs.changeColsCost(size, self._units, cost)
        if period != self._period:
            self._period = period
            highs.changeColsBounds(
                size, self._units, box.lower[period], box.lower[period] + box.width[period]
            )
            highs.changeRowBounds(0, box.demand[period], box.demand[period])
            for position, row in enumerate(self.rows.tolist(), start=1):
                highs.changeRowBounds(position, self._lower[period, row], self._upper[period, row])

    def add(self, rows: IntArray, factors: FloatArray) -> None:
        present = abs(factors) > 1e-9
        starts = np.concatenate([[0], np.cumsum(present.sum(axis=1))]).astype(np.int32)
        self._highs.addRows(
            len(rows),
            self._lower[self._period, rows],
            self._upper[self._period, rows],
            int(starts[-1]),
            starts[:-1],
            np.nonzero(present)[1].astype(np.int32),
            factors[present],
        )
        self.rows = np.concatenate([self.rows, rows])

    def solve(self) -> FloatArray | None:
        """The best dispatch, or None where the solver finds none."""
        self._highs.run()
        passes = 1 + max(self._highs.getInfo().simplex_iteration_count, 0) / _PIVOTS_PER_PASS
        entries = (len(self.rows) + 10) * len(self._units)
        self.work += _CALL + passes * entries * (1 + len(self.rows) / _ROWS_THAT_DOUBLE)
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._highs.clearSolver()  # so that the next solve does not start from the same trouble
            self.duals = np.zeros(len(self.rows) + 1)
            return None
        solution = self._highs.getSolution()
        self.duals = np.array(solution.row_dual)
        return np.array(solution.col_value)

    def most_violated(self, values: FloatArray, count: int) -> IntArray:
        """Up to `count` rows, not added yet, whose `values` break their limits."""
        excess = np.maximum(values - self._upper[self._period], self._lower[self._period] - values)
        excess[self.rows] = 0.0
        violated = np.flatnonzero(excess > 1e-6)
        return violated[np.argsort(-excess[violated], kind="stable")[:count]]
