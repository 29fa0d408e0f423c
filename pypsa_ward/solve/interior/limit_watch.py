"""Which flow limits are worth a row at the present point."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.solve.interior.network_rows import NetworkRows

_LOOK_AHEAD = 4  # steps like the last one
_NEW_PER_PERIOD = 25


class Vigilance(NamedTuple):
    """As shares of a rating, the least and the most that counts as near, and as far."""

    near: tuple[float, float]
    far: tuple[float, float]


STEADY = Vigilance((0.05, 0.4), (0.4, 0.8))  # rows that come and go often shorten the steps
THRIFTY = Vigilance((0.01, 0.2), (0.04, 0.4))  # where a step takes time with the square of all rows


@dataclass(frozen=True)
class Change:
    stays: BoolArray  # (network rows,)
    period: IntArray  # of each new limit
    branch: IntArray
    side: IntArray
    margin: FloatArray  # the slack to start it with


def review_limits(
    network: NetworkRows, flows: FloatArray, before: FloatArray, slack: FloatArray, vigilance: Vigilance
) -> tuple[Change, float]:
    """Take in the limits that the flows approach, and let go of those left far behind.

    `slack` is what the point holds for each network row. Also returns the worst overload.
    """
    grid = network.grid
    headroom = grid.upper - flows
    room = np.minimum(headroom, flows - grid.lower)

    def at(period: IntArray, branch: IntArray) -> tuple[FloatArray, FloatArray, IntArray]:
        """The rating, how near counts as near, and the nearer side."""
        size = np.maximum(grid.upper[period, branch] - grid.lower[period, branch], 1.0) / 2
        moved = _LOOK_AHEAD * abs(flows[period, branch] - before[period, branch])
        side = np.where(headroom[period, branch] == room[period, branch], 1, -1)
        return size, np.clip(moved, vigilance.near[0] * size, vigilance.near[1] * size), side

    limit = network.branch >= 0
    period, branch = network.period[limit], network.branch[limit]
    size, near, side = at(period, branch)
    facing = network.side[limit] == side
    stays = ~limit
    distance = np.minimum(np.where(facing, room[period, branch], np.inf), slack[limit])
    stays[limit] = distance < np.clip(3 * near, vigilance.far[0] * size, vigilance.far[1] * size)

    candidates = (
        room < vigilance.near[1] * np.maximum((grid.upper - grid.lower).max(axis=0) / 2, 0.5)
    ) & np.isfinite(room)
    candidates[period[facing], branch[facing]] = False
    period, branch = np.nonzero(candidates)
    size, near, side = at(period, branch)
    left = room[period, branch]
    order = np.flatnonzero(left < near)
    order = order[np.lexsort((left[order] / size[order], period[order]))]
    new = order[np.arange(len(order)) - np.searchsorted(period[order], period[order]) < _NEW_PER_PERIOD]
    margin = np.maximum(abs(left[new]), near[new] / 2)
    return Change(stays, period[new], branch[new], side[new], margin), -float(room.min(initial=0.0))
