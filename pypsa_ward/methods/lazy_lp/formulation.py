"""The two network formulations of Colonetti and Finardi: (16) PTDF and (15) B-theta on a Ward equivalent.

Both say which balances a period has, and how a linear form on its flows follows from the injections.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import FloatArray, IntArray, PowerFlow, chunks
from pypsa_ward.grid.arrays import NOISE
from pypsa_ward.network.topologies import Topologies


class FlowTerms(NamedTuple):
    """What some linear forms on flows gain, each (forms, angles or buses)."""

    per_angle: FloatArray
    per_injection: FloatArray  # with the angles held
    shift_factors: FloatArray  # with the angles free


class Ptdf:
    """One balance for each island, and no angles."""

    def __init__(self, topologies: Topologies) -> None:
        self.topologies, grid = topologies, topologies.grid
        self.n_angles, self.n_balances = 0, topologies.n_islands  # in each period
        self.island_balance: IntArray = np.arange(self.n_balances)  # the one at each island's reference bus
        row = (np.arange(grid.n_periods)[:, None] * self.n_balances + topologies.island).ravel()
        shape = grid.n_periods * self.n_balances, len(row)
        self.inflow = sp.csr_array((np.ones(len(row)), (row, np.arange(len(row)))), shape)  # per injection
        self.outflow = sp.csr_array((shape[0], 0))  # per angle
        self.demand: FloatArray = -(self.inflow @ grid.fixed.ravel())
        self.idle = topologies.flows(grid.fixed)  # the flows with all angles and columns at zero

    def terms(self, on_flows: sp.csr_array, period: IntArray) -> FlowTerms:
        factors = self.topologies.shift_factors(on_flows, period)
        return FlowTerms(factors[:, :0], factors, factors)


class BTheta(Ptdf):
    """A balance at each `kept` bus of one topology, and an angle at each but the islands' references.

    The split factors K of the paper's (14) bring the injections of the other buses into those balances.
    """

    def __init__(self, topologies: Topologies, kept: IntArray) -> None:
        ((reference, _),), grid = topologies.members, topologies.grid
        self.topologies, self._local = topologies, Topologies.fixed(held := PowerFlow(grid, kept))
        split, each_period = _split_factors(held), sp.eye_array(grid.n_periods)  # (buses, kept)
        spread = split[:, np.flatnonzero(~np.isin(kept, reference.grounded))]  # (buses, angles)
        self._per_angle = reference.branch_matrix @ spread
        self.n_angles, self.n_balances = spread.shape[1], len(kept)
        self.island_balance = split[reference.grounded].argmax(axis=1).ravel()
        self.inflow = sp.kron(each_period, split.T, format="csr")
        outflow = sp.csr_array(split.T @ reference.laplacian @ spread)
        self.outflow = sp.kron(each_period, outflow.multiply(abs(outflow) >= NOISE), format="csr")
        self.outflow.eliminate_zeros()
        self.demand = -(self.inflow @ (grid.fixed - grid.outflow(grid.bias)).ravel())
        self.idle = held.flows(grid.fixed)

    def terms(self, on_flows: sp.csr_array, period: IntArray) -> FlowTerms:
        factors = (
            topologies.shift_factors(on_flows, period) for topologies in (self._local, self.topologies)
        )
        return FlowTerms((on_flows @ self._per_angle).toarray(), *factors)


def _split_factors(held: PowerFlow) -> sp.csr_array:
    parts = []
    for chunk in chunks(held.grounded, held.grid.n_buses):
        shares = -held.solve(held.laplacian[chunk].toarray())
        shares[np.arange(len(chunk)), chunk] = 1.0
        parts.append(sp.csr_array(np.where(abs(shares) > 1e-15, shares, 0.0)))
    return sp.csr_array(sp.vstack(parts).T)
