"""The largest value of a weighted sum over all dispatches that meet one balance."""

import math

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
        self._by_unit = np.zeros((lower.shape[1] + 1, len(demand)))  # the last row pads a batch
        self._by_unit[:-1] = self.width.T

    def largest(self, weights: FloatArray, periods: IntArray) -> FloatArray:
        """(len(periods),): the maximum of ``weights @ dispatch``, by filling the heaviest units first.

        Whole batches of units are filled by one matrix product, and only the last batch unit by unit.
        """
        count, missing = len(weights), self._missing[periods]
        size = math.isqrt(count) + 1
        batches = np.append(np.argsort(-weights), [count] * (size - count % size)).reshape(-1, size)
        weight, width = np.append(weights, 0.0)[batches], self._by_unit.take(batches, axis=0)
        # (batches, 2, periods): each batch's width and value when it is full
        totals = (np.stack([np.ones(weight.shape), weight], axis=1) @ width)[:-1, :, periods]
        full = np.cumsum(totals[:, 0], axis=0) <= missing
        filled, value = (totals * full[:, None]).sum(axis=0)

        last = full.sum(axis=0)
        width = width[last, :, periods]
        taken = np.clip((missing - filled)[:, None] - (np.cumsum(width, axis=1) - width), 0.0, width)
        return np.asarray(value + (taken * weight[last]).sum(axis=1) + (self.lower @ weights)[periods])
