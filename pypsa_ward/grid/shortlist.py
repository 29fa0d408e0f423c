"""The worst outage for each branch, for a search that asks again and again.

Most outages move next to nothing onto a given branch. So each branch remembers the few that move most, and
the largest factor among the rest. The rest are looked at only where that factor could exceed the rating.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pypsa_ward.grid.arrays import FloatArray, IntArray, chunks
from pypsa_ward.grid.power_flow import PowerFlow

_LENGTH = 48


class Worst(NamedTuple):
    """The worst outage for each branch. All are (periods, branches)."""

    excess: FloatArray  # over the rating
    cause: IntArray  # the outage, or -1
    sign: IntArray  # of the flow

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> Worst:
        return cls(np.full(shape, -np.inf), np.full(shape, -1), np.ones(shape, dtype=np.intp))

    def consider(
        self, branches: IntArray, after: FloatArray, cause: IntArray | int, rating: FloatArray
    ) -> None:
        """Take in the flows on some `branches` after a `cause`, where they are worse."""
        over = abs(after) - rating[:, branches]
        worse = over > self.excess[:, branches]
        for known, new in zip(self, (over, cause, np.where(after < 0, -1, 1)), strict=True):
            known[:, branches] = np.where(worse, new, known[:, branches])


class Shortlist:
    """Each branch's largest LODF. `bypass` is the share of a transfer that goes round each `lost` branch."""

    def __init__(self, power_flow: PowerFlow, lost: IntArray, bypass: FloatArray) -> None:
        self._power_flow, self._lost, self._bypass = power_flow, lost, bypass
        shape = power_flow.grid.n_branches, min(_LENGTH, len(lost))
        self._causes, self._factors = np.zeros(shape, dtype=np.intp), np.zeros(shape)
        self._rest = np.full(shape[0], np.nan)  # until the branch is first asked for

    def worst(self, flows: FloatArray, rating: FloatArray, floor: FloatArray | float) -> Worst:
        """As `Outages.worst`."""
        found = Worst.none(flows.shape)
        rated = np.flatnonzero(np.isfinite(rating).any(axis=0))
        if not len(self._lost) or not len(rated):
            return found
        self._learn(rated[np.isnan(self._rest[rated])])
        peak, room = abs(flows).max(axis=0, initial=0.0), rating + floor - abs(flows)
        causes, factors = self._causes[rated], self._factors[rated]
        near = abs(factors) * peak[causes] >= room[:, rated].min(axis=0, initial=np.inf)[:, None]
        for rank, chosen in enumerate((near & (causes != rated[:, None])).T):
            branches, cause = rated[chosen], causes[chosen, rank]
            found.consider(
                branches, flows[:, branches] + factors[chosen, rank] * flows[:, cause], cause, rating
            )
        if len(self._lost) > _LENGTH:
            with np.errstate(invalid="ignore"):  # where a branch is unlimited in some periods
                to_beat = np.fmax(room, found.excess + rating - abs(flows))
            most = abs(flows[:, self._lost]).max(axis=1, keepdims=True) * self._rest[rated]
            self._look_at_all(rated[(most >= to_beat[:, rated]).any(axis=0)], flows, rating, to_beat, found)
        return found

    def _look_at_all(
        self, branches: IntArray, flows: FloatArray, rating: FloatArray, to_beat: FloatArray, found: Worst
    ) -> None:
        peak, periods = abs(flows[:, self._lost]).max(axis=0), np.arange(len(flows))
        for chunk in chunks(branches, self._power_flow.grid.n_branches):
            for branch, factors in zip(chunk, self._factors_on(chunk), strict=True):
                near = (abs(factors) * peak >= to_beat[:, branch].min()) & (self._lost != branch)
                if len(causes := self._lost[near]):
                    after = flows[:, [branch]] + flows[:, causes] * factors[near]
                    best = abs(after).argmax(axis=1)
                    found.consider(np.array([branch]), after[periods, best, None], causes[best, None], rating)

    def _learn(self, branches: IntArray) -> None:
        length = self._causes.shape[1]
        for chunk in chunks(branches, self._power_flow.grid.n_branches):
            factors = self._factors_on(chunk)
            order = np.argpartition(-abs(factors), length - 1, axis=1)[:, :length]
            self._causes[chunk] = self._lost[order]
            self._factors[chunk] = np.take_along_axis(factors, order, axis=1)
            self._rest[chunk] = abs(self._factors[chunk]).min(axis=1)

    def _factors_on(self, branches: IntArray) -> FloatArray:
        """(len(branches), lost): the share of each lost flow that moves to each of `branches`."""
        grid, ptdf = self._power_flow.grid, self._power_flow.ptdf_rows(branches).T
        return (
            np.ascontiguousarray((ptdf[grid.bus0[self._lost]] - ptdf[grid.bus1[self._lost]]).T) / self._bypass
        )
