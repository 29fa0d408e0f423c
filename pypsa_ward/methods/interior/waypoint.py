"""A point on the way to one optimum, from which the path to a similar problem's can start.

The optimum itself is too near the bounds for that. See Gondzio, *Warm start of the primal-dual method applied
in the cutting-plane scheme* (1998).
"""

from typing import NamedTuple

import numpy as np

from pypsa_ward.grid import FloatArray
from pypsa_ward.methods.interior.iterate import Iterate, Residuals
from pypsa_ward.methods.interior.point import Point

_PROGRESS = 3e-2  # at which a point is taken


class _Saved(NamedTuple):
    kinds: FloatArray  # which bounds each column and slack has
    value: FloatArray
    margin: FloatArray  # to the nearer bound
    mu: float
    y: FloatArray


class Waypoint:
    """Holds the point of the latest path that got so far."""

    def __init__(self) -> None:
        self._saved: _Saved | None = None

    def resume(self, iterate: Iterate) -> bool:
        """Move a new iterate to the saved point, and tell whether that fitted its kinds of bounds."""
        saved, self._saved, program = self._saved, None, iterate.program
        if saved is None or not np.array_equal(saved.kinds, _kinds(iterate.point)):
            return False
        lower = np.append(program.lower, program.rows.lower)
        upper = np.append(program.upper, program.rows.upper)
        iterate.point, iterate.y = Point.centred(saved.value, lower, upper, saved.margin, saved.mu), saved.y
        return True

    def offer(self, iterate: Iterate, now: Residuals) -> None:
        if self._saved is None and now.progress < _PROGRESS:
            point = iterate.point
            margin = np.minimum(point.below, point.above)
            self._saved = _Saved(_kinds(point), point.value.copy(), margin, now.mu, iterate.y)


def _kinds(point: Point) -> FloatArray:
    return point.has_lower + 2 * point.has_upper
