"""Flows after the loss of one branch, from line outage distribution factors (LODF)."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy

import numpy as np

from pypsa_ward.grid.arrays import FloatArray, IntArray, chunks
from pypsa_ward.grid.power_flow import PowerFlow
from pypsa_ward.grid.shortlist import Shortlist, Worst

_SPLITS = 1e-9  # the share of a transfer that bypasses the branch; none does if it is the only path


class Outages:
    """Single-branch outages of one grid, and the `rating` (periods, branches) that holds after them."""

    def __init__(self, power_flow: PowerFlow, branches: IntArray, rating: FloatArray) -> None:
        self.power_flow = power_flow
        self.rating = rating
        grid = power_flow.grid
        self._width = max(grid.n_buses, grid.n_branches)
        self._bypass = np.ones(grid.n_branches)
        for chunk in chunks(branches, self._width):
            self._bypass[chunk] = 1 - self._transfers(chunk)[np.arange(len(chunk)), chunk]
        splits = abs(self._bypass[branches]) < _SPLITS
        self.branches = branches[~splits]
        self.splitting = branches[splits]
        self.shortlist = Shortlist(power_flow, self.branches, self._bypass[self.branches])

    def on(self, power_flow: PowerFlow, rating: FloatArray) -> Outages:
        """Return the same outages and factors, for other periods of a grid with the same branches."""
        twin = copy(self)
        twin.power_flow, twin.rating = power_flow, rating
        return twin

    def factors(self) -> Iterator[tuple[IntArray, FloatArray]]:
        """Yield chunks of outages with their (outages, branches) LODF."""
        for chunk in chunks(self.branches, self._width):
            factors = self._transfers(chunk) / self._bypass[chunk, None]
            factors[np.arange(len(chunk)), chunk] = -1.0
            yield chunk, factors

    def lodf(self, branch: IntArray, outage: IntArray) -> FloatArray:
        """Return the share of each `outage`'s flow that moves to the matching `branch`."""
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
        return found

    def _transfers(self, branches: IntArray) -> FloatArray:
        """(len(branches), branches): the flows when one MW goes from each branch's bus0 to its bus1."""
        flow = self.power_flow
        return flow.flows_at(flow.solve(flow.grid.incidence[branches].toarray(order="F")))
