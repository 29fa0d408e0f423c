"""Which flow limits are worth a row at the present point."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.grid.shortlist import Worst
from pypsa_ward.methods.interior.network_rows import NetworkRows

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
    added: IntArray  # each a `Limit`
    room: FloatArray  # that each of those has left
    margin: FloatArray  # the slack to start it with


class LimitWatch:
    """Takes in the limits that the flows approach, and lets go of those left far behind."""

    def __init__(self, network: NetworkRows, vigilance: Vigilance) -> None:
        self._network, self._vigilance, grid = network, vigilance, network.grid
        size = (grid.upper - grid.lower) / 2
        if network.outages is not None:
            size = np.where(np.isinf(size), network.outages.rating, size)
        self._size = np.maximum(np.nan_to_num(size, posinf=0.0), 0.5)
        self._before: FloatArray | None = None
        self.overload = np.inf  # the worst at the last review

    def review(self, x: FloatArray, slack: FloatArray) -> Change | None:
        """`slack` is what the point holds for each network row."""
        network, (least_far, most_far) = self._network, self._vigilance.far
        before, flows = self._before, network.flows(x)
        self._before = flows
        if before is None:  # the first point is far from any dispatch
            return None
        near = np.clip(
            _LOOK_AHEAD * abs(flows - before), *(share * self._size for share in self._vigilance.near)
        )

        limit, (lower, upper), level = network.branch >= 0, network.bounds(), network.times(x)
        level -= network.relief @ x  # an overload that has lost its row would vanish, and call it back
        at, stays = (network.period[limit], network.branch[limit]), ~limit
        distance = np.minimum(np.minimum(upper - level, level - lower), slack)[limit]
        stays[limit] = distance < np.clip(3 * near[at], least_far * self._size[at], most_far * self._size[at])

        limits, room = self._near(flows, network.overloads(x), near)
        self.overload = -float(room.min(initial=0.0))
        new = np.flatnonzero(~np.isin(self._codes(limits), self._codes(network.limits[limit])))
        period, branch = limits[new, 0], limits[new, 1]
        order = np.lexsort((room[new] / self._size[period, branch], period))
        order = order[np.arange(len(order)) - np.searchsorted(period[order], period[order]) < _NEW_PER_PERIOD]
        new, margin = new[order], near[period[order], branch[order]] / 2
        if stays.all() and not len(new):
            return None
        return Change(stays, limits[new], room[new], np.maximum(abs(room[new]), margin))

    def _near(self, flows: FloatArray, raised: FloatArray, near: FloatArray) -> tuple[IntArray, FloatArray]:
        """The limits with less room than is `near`, and that room. Of a branch's outages, the worst."""
        grid, outages = self._network.grid, self._network.outages
        above, below = flows - grid.upper, grid.lower - flows
        cases = [Worst(np.maximum(above, below), np.broadcast_to(-1, flows.shape), 2 * (above >= below) - 1)]
        if outages is not None:
            cases.append(outages.shortlist.worst(flows, outages.rating, raised - near))
        limits, rooms = [], []
        for excess, cause, sign in cases:
            at = np.nonzero(raised - excess < near)
            limits.append(np.column_stack([*at, cause[at], sign[at]]))
            rooms.append(raised[at] - excess[at])
        return np.concatenate(limits), np.concatenate(rooms)

    def _codes(self, limits: IntArray) -> IntArray:
        n_periods, n_branches = self._size.shape
        return np.ravel_multi_index(tuple((limits + 1).T), (n_periods + 1, n_branches + 1, n_branches + 1, 3))
