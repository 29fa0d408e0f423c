"""The linear system of one step, as in `by_period`, for many units over few periods.

First each unit's rows go, which leaves a narrow band on its columns. That gives the unit's response, in each
period, to the price in each other. What is left is one dense matrix on the shared rows and the network's.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrs

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.grid.arrays import alike, sum_by
from pypsa_ward.methods.interior.cholesky import cholesky
from pypsa_ward.methods.interior.groups import Groups
from pypsa_ward.methods.interior.network_rows import NetworkRows
from pypsa_ward.methods.interior.responses import Responses
from pypsa_ward.methods.interior.structure import Structure

_LEAST_GIVE = 1e-9  # a stiffer row would drown the curvature of its columns


class UnitSystem:
    """Rows are the structure's, then the network's."""

    def __init__(self, structure: Structure, groups: Groups, network: NetworkRows) -> None:
        matrix, self._network, self._alone = structure.program.rows.matrix, network, groups.alone
        n_own = matrix.shape[0] - groups.n_shared
        self._matrix, self._shared = matrix[:n_own], matrix[n_own:]
        by_column, ports, shared = map(sp.csc_array, (self._matrix, structure.injection, self._shared))
        self._batches = [
            Responses(batch, len(structure.sites), by_column, ports, shared) for batch in groups.batches
        ]
        self._sites = np.concatenate([batch.sites for batch in self._batches])
        self._lone_ports, self._lone_shares = (
            sp.csr_array(rows[:, groups.alone]) for rows in (ports, shared)
        )

    def factorise(self, curvature: FloatArray, give: FloatArray) -> None:
        network, n_own, n_shared = self._network, self._matrix.shape[0], self._shared.shape[0]
        self._curvature, self._stiffness = curvature, 1 / (give[:n_own] + _LEAST_GIVE)
        # Units that all the rows see alike count as one.
        first, kind = alike(network.table[np.unique(network.key)].T[self._sites])
        responses, to_shared, among_shared = self._responses(kind, len(first))
        ease = sp.diags_array(1 / curvature[self._alone])
        alone, alone_to_shared = (
            self._lone_ports @ ease @ to.T for to in (self._lone_ports, self._lone_shares)
        )
        whole = np.zeros((n_shared + len(network),) * 2, order="F")
        whole[:n_shared, :n_shared] = among_shared + self._lone_shares @ ease @ self._lone_shares.T
        beside, dense = whole[n_shared:, :n_shared], whole[n_shared:, n_shared:]

        at_units, n_sites = network.table[:, self._sites[first]][network.key], network.table.shape[1]
        spans, weighted = [slice(*ends) for ends in pairwise(network.starts)], np.empty(at_units.shape)
        for period, span in enumerate(spans):
            for later in range(period, len(spans)):
                np.multiply(at_units[spans[later]], responses[period, later], out=weighted[spans[later]])
            dense[span.start :, span] = weighted[span.start :] @ at_units[span].T
            rows, sites = network.table[network.key[span]], slice(period * n_sites, (period + 1) * n_sites)
            dense[span, span] += rows @ (alone[sites, sites] @ rows.T)
            beside[span] = at_units[span] @ to_shared[period] + rows @ alone_to_shared[sites]
        softness = sp.coo_array(network.relief.multiply(1 / curvature) @ network.relief.T)
        dense[softness.row, softness.col] += softness.data
        self._factor = cholesky(whole, give[n_own:])

    def solve(self, h: FloatArray, r: FloatArray) -> tuple[FloatArray, FloatArray]:
        """dx and dy."""
        network, shared, (own, on_others) = self._network, self._shared, np.split(r, [self._matrix.shape[0]])
        h = h + self._matrix.T @ (self._stiffness * own)
        free = self._respond(h)
        prices = dpotrs(self._factor, on_others - np.append(shared @ free, network.times(free)), lower=1)[0]
        of_shared, of_network = np.split(prices, [shared.shape[0]])
        dx = self._respond(h + shared.T @ of_shared + network.transposed_times(of_network))
        return dx, np.concatenate([self._stiffness * (own - self._matrix @ dx), prices])

    def _responses(self, kind: IntArray, n_kinds: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """(periods, periods, kinds), (periods, kinds, shared rows), and that among the shared rows in all."""
        n, n_shared = self._network.grid.n_periods, self._shared.shape[0]
        by_unit, among_shared, first = np.zeros((len(kind), n, n + n_shared)), np.zeros((n_shared,) * 2), 0
        for batch in self._batches:
            responses = batch.factorise(self._curvature, self._stiffness)
            units, first = slice(first, first + len(responses)), first + len(responses)
            by_unit[units, :, :n] = responses[:, :n, :n]
            by_unit[units, :, n + batch.shared] = responses[:, :n, n:]
            among_shared[np.ix_(batch.shared, batch.shared)] += responses[:, n:, n:].sum(axis=0)
        by_kind = sum_by(by_unit.reshape(len(kind), -1).T, kind, n_kinds).reshape(n, -1, n_kinds)
        return np.ascontiguousarray(by_kind[:, :n]), by_kind[:, n:].transpose(0, 2, 1).copy(), among_shared

    def _respond(self, pull: FloatArray) -> FloatArray:
        dx = pull / self._curvature
        for batch in self._batches:
            dx[batch.columns] = batch.solve(pull)
        return dx
