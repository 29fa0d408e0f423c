"""Flows after the loss of one branch, from line outage distribution factors in blocks."""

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

    def during(self, power_flow: PowerFlow, periods: IntArray) -> Outages:
        """For some `periods`, whose grid is that of `power_flow`."""
        part = copy(self)
        part.power_flow, part.rating = power_flow, self.rating[periods]
        return part

    def factors(self) -> Iterator[tuple[IntArray, FloatArray]]:
        """Blocks of outages with their (outages, branches) share of the lost flow on each branch."""
        for chunk in chunks(self.branches, self._width):
            factors = self._transfers(chunk) / self._bypass[chunk, None]
            factors[np.arange(len(chunk)), chunk] = -1.0
            yield chunk, factors

    def factor_of(self, ptdf_rows: FloatArray, outage: IntArray) -> FloatArray:
        """The share of each `outage`'s flow that moves to the branch with the matching PTDF row."""
        grid, row = self.power_flow.grid, np.arange(len(outage))
        return (ptdf_rows[row, grid.bus0[outage]] - ptdf_rows[row, grid.bus1[outage]]) / self._bypass[outage]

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
