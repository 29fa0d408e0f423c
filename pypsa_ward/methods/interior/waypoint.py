"""A point on the way to one optimum, from which the path to a similar problem's can start.

The optimum itself is too near the bounds for that. See Gondzio, *Warm start of the primal-dual method applied
in the cutting-plane scheme* (1998).
"""

import numpy as np

from pypsa_ward.grid import FloatArray
from pypsa_ward.methods.interior.iterate import Iterate, Residuals
from pypsa_ward.methods.interior.point import Point

_PROGRESS = 3e-2  # at which a point is taken


class Waypoint:
    """Holds the point of the latest path that got so far."""

    def __init__(self) -> None:
        self._saved: tuple[FloatArray, ...] = ()
        self._is_current = False

    def resume(self, iterate: Iterate) -> bool:
        """Move a new iterate to the saved point, and tell whether that fitted its kinds of bounds."""
        saved, self._saved, self._is_current = self._saved, (), False
        point, program = iterate.point, iterate.program
        if not saved or not np.array_equal(saved[0], point.has_lower + 2 * point.has_upper):
            return False
        _, value, margin, mu, y = saved
        lower, upper = (
            np.append(program.lower, program.rows.lower),
            np.append(program.upper, program.rows.upper),
        )
        iterate.point, iterate.y = Point.centred(value, lower, upper, margin, float(mu)), y
        return True

    def offer(self, iterate: Iterate, now: Residuals) -> None:
        point = iterate.point
        if not self._is_current and now.progress < _PROGRESS:
            kinds = point.has_lower + 2 * point.has_upper
            margin = np.minimum(point.below, point.above)
            self._saved, self._is_current = (
                (kinds, point.value.copy(), margin, np.array(now.mu), iterate.y),
                True,
            )
