"""Which network constraints are worth a row at the present point."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.grid.arrays import rank_within
from pypsa_ward.methods.interior.network_rows import NetworkRows
from pypsa_ward.network.constraints import CASE, ELEMENT, PERIOD, SIDE, STATED

_LOOK_AHEAD = 4  # steps like the last one
_NEW_PER_PERIOD = 25


class Margins(NamedTuple):
    """The least and the most slack, as shares of a rating, at which a limit enters and at which it leaves."""

    enter: tuple[float, float]
    leave: tuple[float, float]


WIDE = Margins((0.05, 0.4), (0.4, 0.8))  # rows that come and go often shorten the steps
NARROW = Margins((0.01, 0.2), (0.04, 0.4))  # where a step takes time with the square of all rows


@dataclass(frozen=True)
class Change:
    stays: BoolArray  # (network rows,)
    added: IntArray  # limits
    slack: FloatArray  # of each of those; negative if it is violated
    first_slack: FloatArray  # the value that its slack variable starts with


class WorkingSet:
    """Takes in the limits that the flows approach, and lets go of those left far behind."""

    def __init__(self, network: NetworkRows, margins: Margins) -> None:
        self._network, self._margins = network, margins
        self._before: FloatArray | None = None
        self.violation = np.inf  # the worst at the last review

    def review(self, x: FloatArray, slack_variables: FloatArray) -> Change | None:
        """Return what should change at the point `x`, whose network rows have these `slack_variables`."""
        network, monitor, reading = self._network, self._network.monitor, self._network.read(x)
        before, self._before = self._before, reading.level
        if before is None:  # the first point is far from any dispatch
            return None
        least, most = (share * reading.size for share in self._margins.enter)
        margin = np.clip(_LOOK_AHEAD * abs(reading.level - before), least, most)

        stays, level = network.limits[:, SIDE] == 0, network.times(x)
        known, slack = (
            network.limits[~stays],
            np.minimum(network.own.upper - level, level - network.own.lower)[~stays],
        )
        rated, at = known[:, CASE] != STATED, monitor.watched(known)
        # An overload that had lost its row would vanish, and call it back.
        slack[rated] -= reading.overloads[known[rated, PERIOD], known[rated, ELEMENT]]
        far = np.clip(3 * margin[at], *(share * reading.size[at] for share in self._margins.leave))
        stays[~stays] = np.minimum(slack, slack_variables[~stays]) < far

        limits, slack = monitor.within(reading, margin)
        self.violation = -float(slack.min(initial=0.0))
        new, at = np.flatnonzero(monitor.is_new(limits, known)), monitor.watched(limits)
        new = new[np.lexsort((slack[new] / reading.size[at[new]], limits[new, PERIOD]))]
        new = new[rank_within(limits[new, PERIOD]) < _NEW_PER_PERIOD]
        if stays.all() and not len(new):
            return None
        return Change(stays, limits[new], slack[new], np.maximum(abs(slack[new]), margin[at[new]] / 2))
