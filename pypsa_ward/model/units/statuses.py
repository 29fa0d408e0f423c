"""The statuses that the initial state, the ramps and the limits in front of a unit settle."""

from typing import NamedTuple

import numpy as np

from pypsa_ward.grid import BoolArray, Units
from pypsa_ward.model.units.fleet import Fleet

_CLEARLY = 1e-6  # MW


class Settled(NamedTuple):
    on: BoolArray  # (periods, units)
    off: BoolArray


def settled_statuses(fleet: Fleet, ranges: Units) -> Settled:
    """`ranges` are the outputs that the fleet can reach at all.

    A unit cannot stop while the least that it can have ramped down to is above its shut-down limit. The
    relaxation evades that by running a fraction of the unit, which is why these fixings lift its bound.
    """
    on = ranges.lower > _CLEARLY
    least = np.where(fleet.was_on > 0.5, np.nan_to_num(fleet.before), 0.0)
    for period in range(len(on)):
        on[period] |= least > fleet.stop + _CLEARLY
        least = on[period] * np.maximum(np.maximum(least - fleet.fall, fleet.least), ranges.lower[period])
    return Settled(on, ~on & (np.minimum(ranges.upper, fleet.cap) < fleet.least - _CLEARLY))
