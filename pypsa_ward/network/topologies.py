"""DC flows and shift factors on a grid whose branches in service may differ by period."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import BoolArray, FloatArray, Grid, IntArray, PowerFlow
from pypsa_ward.grid.outages import Outages

_DIGITS = 10  # to which two linear forms have to agree to share their shift factors


class Topology(NamedTuple):
    """One set of branches in service, factorised, with the outages that it has to withstand."""

    power_flow: PowerFlow
    outages: Outages | None = None


@dataclass(frozen=True)
class Topologies:
    """The topology of each period of `grid`. All have its buses and branches, under the same numbers."""

    grid: Grid
    members: list[Topology]
    of_period: IntArray  # positions in `members`

    @classmethod
    def fixed(cls, power_flow: PowerFlow, outages: Outages | None = None) -> Topologies:
        """Return one topology for all periods."""
        grid = power_flow.grid
        return cls(grid, [Topology(power_flow, outages)], np.zeros(grid.n_periods, dtype=np.intp))

    @classmethod
    def switched(cls, grid: Grid, in_service: BoolArray, outages: Outages | None = None) -> Topologies:
        """Factorise each pattern of (periods, branches) `in_service`. `outages` are the whole grid's."""
        packed = np.packbits(in_service, axis=1)
        _, first, of_period = np.unique(packed, axis=0, return_index=True, return_inverse=True)
        grid, members = replace(grid, bias=grid.bias * in_service), []
        for present in in_service[
            first
        ]:  # a branch from a bus to itself carries nothing, and keeps its number
            power_flow = PowerFlow(replace(grid, bus1=np.where(present, grid.bus1, grid.bus0)))
            if outages is None:
                members.append(Topology(power_flow))
            else:
                single, *groups = (lost[present[lost]] for lost in (outages.branches, *outages.groups))
                members.append(Topology(power_flow, Outages(power_flow, single, outages.rating, groups)))
        return cls(grid, members, of_period.ravel())

    @cached_property
    def island(self) -> IntArray:
        """(periods, buses): the number of each bus's island."""
        islands = np.array([member.power_flow.grid.island for member in self.members])
        return (
            islands[self.of_period] if len(islands) > 1 else np.broadcast_to(islands, self.grid.fixed.shape)
        )

    @property
    def n_islands(self) -> int:
        """The most in any period."""
        return max(member.power_flow.grid.n_islands for member in self.members)

    def each(self, period: IntArray | None = None) -> Iterator[tuple[Topology, IntArray | slice]]:
        """Yield each topology with the entries of `period` that are in it. The default is all periods."""
        number = self.of_period if period is None else self.of_period[period]
        for k in np.unique(number):
            yield self.members[k], np.flatnonzero(number == k) if len(self.members) > 1 else slice(None)

    def during(self, periods: IntArray) -> Topologies:
        used, of_period = np.unique(self.of_period[periods], return_inverse=True)
        members = []
        for power_flow, outages in (self.members[k] for k in used):
            part = power_flow.during(periods)
            members.append(Topology(part, outages and outages.on(part, outages.rating[periods])))
        grid = members[0].power_flow.grid if len(self.members) == 1 else self.grid.during(periods)
        return Topologies(grid, members, of_period)

    def flows(self, injection: FloatArray) -> FloatArray:
        """Return the (periods, branches) flows for (periods, buses) injections."""
        grid = self.grid
        driving = injection - grid.outflow(grid.bias) if self._shifts_phase else injection
        flows = np.empty(grid.bias.shape)
        for (power_flow, _), periods in self.each():
            flows[periods] = power_flow.flows_at(power_flow.solve(driving[periods]))
        return flows + grid.bias if self._shifts_phase else flows

    def shift_factors(self, on_flows: sp.csr_array, period: IntArray) -> FloatArray:
        """Return (forms, buses): what each linear form on the flows of a `period` gains per MW injected."""
        first = np.repeat(self.of_period[period] * self.grid.n_branches, np.diff(on_flows.indptr))
        shape = len(period), self._branch_matrices.shape[0]
        on_own_flows = sp.csr_array((on_flows.data, first + on_flows.indices, on_flows.indptr), shape)
        factors = (on_own_flows @ self._branch_matrices).toarray()
        for (power_flow, _), rows in self.each(period):
            factors[rows] = power_flow.solve(factors[rows])
        return np.asarray(factors)

    def signatures(self, on_flows: sp.csr_array, period: IntArray) -> np.ndarray:
        """Return a hash of each linear form. Forms with the same one have the same shift factors."""
        return np.round(on_flows @ self._probes[:-1] + self.of_period[period] * self._probes[-1], _DIGITS)

    @cached_property
    def _branch_matrices(self) -> sp.csr_array:
        """Those of all members, one below the other, so that one product serves every period."""
        return sp.csr_array(sp.vstack([member.power_flow.branch_matrix for member in self.members]))

    @cached_property
    def _shifts_phase(self) -> bool:
        return bool(self.grid.bias.any())

    @cached_property
    def _probes(self) -> np.ndarray:
        return np.random.default_rng(0).uniform(1.0, 2.0, (self.grid.n_branches + 1, 2)) @ np.array([1, 1j])
