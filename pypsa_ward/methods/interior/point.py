"""A point strictly inside the bounds, with its duals. Each row has a slack variable after the columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_ward.grid import BoolArray, FloatArray, IntArray

FAR = 1e30  # stands for the distance to a bound that does not exist; its dual stays zero


@dataclass
class Point:
    """Primal values and the duals of their bounds. The distances are kept apart for their precision."""

    value: FloatArray
    below: FloatArray
    above: FloatArray
    lower_dual: FloatArray
    upper_dual: FloatArray
    has_lower: FloatArray  # one or zero; zero for the slack of an equation
    has_upper: FloatArray

    @classmethod
    def centred(
        cls, target: FloatArray, lower: FloatArray, upper: FloatArray, margin: FloatArray, mu: float
    ) -> Point:
        """Return the point nearest `target` at a `margin` from the bounds, with complementarity `mu`."""
        margin = np.minimum(margin, (upper - lower) / 2)
        value = np.clip(target, lower + margin, upper - margin)
        has_lower, has_upper = (np.isfinite(end) & (lower < upper) for end in (lower, upper))
        below = np.where(has_lower, np.maximum(value - lower, margin), FAR)
        above = np.where(has_upper, np.maximum(upper - value, margin), FAR)
        return cls(
            value,
            below,
            above,
            mu * has_lower / below,
            mu * has_upper / above,
            has_lower.astype(float),
            has_upper.astype(float),
        )

    def __add__(self, other: Point) -> Point:
        return Point(*(np.concatenate([values, getattr(other, name)]) for name, values in vars(self).items()))

    @property
    def n_bounds(self) -> float:
        return max(float(self.has_lower.sum() + self.has_upper.sum()), 1.0)

    @property
    def complementarity(self) -> float:
        return float(self.below @ self.lower_dual + self.above @ self.upper_dual)

    def replace_tail(self, start: int, stays: BoolArray, added: Point, order: IntArray) -> None:
        """From `start` on, keep some entries, add others, and put them in `order`."""
        for name, values in vars(self).items():
            tail = np.concatenate([values[start:][stays], getattr(added, name)])[order]
            setattr(self, name, np.concatenate([values[:start], tail]))
