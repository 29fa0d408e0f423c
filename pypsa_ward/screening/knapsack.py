"""The largest value of a weighted sum over all dispatches that meet one balance."""

import numpy as np

from pypsa_ward.grid import FloatArray, IntArray

UNBOUNDED = 1e9  # MW. It stands in for infinity: far above any grid, yet sums keep their sixth decimal.


class Knapsack:
    """Dispatches within (periods, units) ranges that add up to `demand` (periods,)."""

    def __init__(self, lower: FloatArray, upper: FloatArray, demand: FloatArray) -> None:
        self.lower = np.clip(lower, -UNBOUNDED, UNBOUNDED)
        self.upper = np.clip(upper, -UNBOUNDED, UNBOUNDED)
        self.demand = demand
        self.width = np.maximum(self.upper - self.lower, 0.0)
        self._missing = demand - self.lower.sum(axis=1)

    def largest(self, weights: FloatArray, periods: IntArray) -> FloatArray:
        """(len(periods),): the maximum of ``weights @ dispatch``, by filling the heaviest units first."""
        order = np.argsort(-weights)
        width = self.width[periods][:, order]
        before = np.cumsum(width, axis=1) - width
        taken = np.clip(self._missing[periods, None] - before, 0.0, width)
        return np.asarray(taken @ weights[order] + self.lower[periods] @ weights)
