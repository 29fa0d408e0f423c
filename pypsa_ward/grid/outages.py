"""Flows after the loss of a branch or of a group, from line outage distribution factors (LODF)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid.arrays import FloatArray, IntArray, chunks
from pypsa_ward.grid.power_flow import PowerFlow
from pypsa_ward.grid.shortlist import Shortlist, Worst

_SPLITS = 1e-9  # the share of a transfer that bypasses the branch; none does if it is the only path


class Outages:
    """The outages of one grid, and the `rating` (periods, branches) that holds after them.

    Each is a *case*: the number of the branch that is lost or, for the `groups` that fail together, a number
    after those of the branches. `cases` are secured, and `splitting` are left out as they split an island.
    """

    def __init__(
        self, power_flow: PowerFlow, branches: IntArray, rating: FloatArray, groups: Sequence[IntArray] = ()
    ) -> None:
        self.power_flow, self.rating, self.groups = power_flow, rating, groups
        grid = power_flow.grid
        self._width = max(grid.n_buses, grid.n_branches)
        self._bypass = np.ones(grid.n_branches)
        for chunk in chunks(branches, self._width):
            self._bypass[chunk] = 1 - self._transfers(chunk)[np.arange(len(chunk)), chunk]
        splits = abs(self._bypass[branches]) < _SPLITS
        self.branches, self.splitting = branches[~splits], branches[splits]
        self._shortlist = Shortlist(power_flow, self.branches, self._bypass[self.branches])
        self._of_groups: dict[int, tuple[IntArray, FloatArray]] = {}  # the lost branches, and their LODF
        for case, lost in enumerate(groups, start=grid.n_branches):
            if len(lost) and (factors := self._factors_of(lost)) is not None:
                self._of_groups[case] = lost, factors
            elif len(lost):
                self.splitting = np.append(self.splitting, case)
        self.cases = np.append(self.branches, np.array(list(self._of_groups), dtype=np.intp))

    def on(self, power_flow: PowerFlow, rating: FloatArray) -> Outages:
        """Return the same outages and factors, for other periods of a grid with the same branches."""
        twin = copy(self)
        twin.power_flow, twin.rating = power_flow, rating
        return twin

    def factors(self) -> Iterator[tuple[IntArray, FloatArray]]:
        """Yield chunks of the outages of one branch with their (outages, branches) LODF."""
        for chunk in chunks(self.branches, self._width):
            factors = self._transfers(chunk) / self._bypass[chunk, None]
            factors[np.arange(len(chunk)), chunk] = -1.0
            yield chunk, factors

    def each(self) -> Iterator[tuple[int, IntArray, FloatArray]]:
        """Yield every case with its lost branches and their (lost, branches) LODF."""
        for chunk, factors in self.factors():
            yield from ((int(lost), chunk[[k]], factors[[k]]) for k, lost in enumerate(chunk))
        yield from ((case, *found) for case, found in self._of_groups.items())

    def moved(self, branch: IntArray, case: IntArray) -> sp.coo_array:
        """Return (pairs, branches): the share of each flow that moves to `branch` in the matching `case`."""
        n_branches = self.power_flow.grid.n_branches
        single = np.flatnonzero(case < n_branches)
        terms = [(self._lodf(branch[single], case[single]), single, case[single])]
        for number in np.unique(case[case >= n_branches]):
            (lost, factors), pairs = self._of_groups[number], np.flatnonzero(case == number)
            terms += [
                (own[branch[pairs]], pairs, np.full(len(pairs), k))
                for k, own in zip(lost, factors, strict=True)
            ]
        shares, pair, source = map(np.concatenate, zip(*terms, strict=True))
        return sp.coo_array((shares, (pair, source)), (len(branch), n_branches))

    def _lodf(self, branch: IntArray, outage: IntArray) -> FloatArray:
        grid, transfer = self.power_flow.grid, np.zeros(len(branch))
        for chunk in chunks(np.unique(branch), grid.n_buses):
            ptdf, pairs = self.power_flow.ptdf_rows(chunk), np.isin(branch, chunk)
            row, lost = np.searchsorted(chunk, branch[pairs]), outage[pairs]
            transfer[pairs] = ptdf[row, grid.bus0[lost]] - ptdf[row, grid.bus1[lost]]
        return transfer / self._bypass[outage]

    def worst(self, flows: FloatArray, floor: FloatArray | float) -> Worst:
        """Each branch's largest excess, from all factors. One below `floor` may be reported as less."""
        found = Worst.none(flows.shape)
        room = (self.rating + floor - abs(flows)).min(axis=0, initial=np.inf)
        peak = abs(flows).max(axis=0, initial=0.0)
        for chunk, factors in self.factors():
            near = abs(factors) * peak[chunk, None] >= room
            near[np.arange(len(chunk)), chunk] = False
            for row in np.flatnonzero(near.any(axis=1)):
                hit = np.flatnonzero(near[row])
                after = flows[:, hit] + flows[:, [chunk[row]]] * factors[row, hit]
                found.consider(hit, after, int(chunk[row]), self.rating)
        return self._with_groups(found, flows, self.rating)

    def worst_by_shortlist(self, flows: FloatArray, rating: FloatArray, floor: FloatArray | float) -> Worst:
        """As `worst`, for a search that asks again and again, and for any periods with their `rating`."""
        return self._with_groups(self._shortlist.worst(flows, rating, floor), flows, rating)

    def _with_groups(self, found: Worst, flows: FloatArray, rating: FloatArray) -> Worst:
        for case, (lost, factors) in self._of_groups.items():
            others = np.delete(np.arange(flows.shape[1]), lost)
            found.consider(others, (flows + flows[:, lost] @ factors)[:, others], case, rating)
        return found

    def _factors_of(self, lost: IntArray) -> FloatArray | None:
        """Return the LODF of branches that fail together, or None if they split an island.

        Transfers v between their ends stand in for the outage if each branch carries just its own:
        ``v = flows[lost] + v @ transfers[:, lost]``.
        """
        transfers = self._transfers(lost)
        bypass = np.eye(len(lost)) - transfers[:, lost]
        if np.linalg.svd(bypass, compute_uv=False).min() < _SPLITS:
            return None
        factors = np.linalg.solve(bypass, transfers)
        factors[:, lost] = -np.eye(len(lost))
        return np.asarray(factors)

    def _transfers(self, branches: IntArray) -> FloatArray:
        """(len(branches), branches): the flows when one MW goes from each branch's bus0 to its bus1."""
        flow = self.power_flow
        return flow.flows_at(flow.solve(flow.grid.incidence[branches].toarray(order="F")))
