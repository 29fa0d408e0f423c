"""The KKT solver for many units over few periods.

First each unit's rows and columns go. That gives the unit's response, in each period, to the price in each
other. What is left is one dense Schur complement on the linking rows and the network's.
"""

from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrs

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.grid.arrays import alike, rank_within
from pypsa_ward.methods.interior.groups import Groups
from pypsa_ward.methods.interior.kkt import cholesky
from pypsa_ward.methods.interior.ldl import add_responses
from pypsa_ward.methods.interior.network_rows import NetworkRows, OwnColumns
from pypsa_ward.methods.interior.standard_form import StandardForm
from pypsa_ward.network.constraints import PERIOD, TIMELESS

_ROUNDING = 1e-15  # of the diagonal, added so that no pivot cancels to zero


class _Batch:
    """The LDL factors of ``diag(primal) + inner.T @ diag(row_scaling) @ inner`` on some `columns`."""

    def __init__(
        self, columns: IntArray, inner: sp.csc_array, ports: sp.csc_array, pulls: sp.csc_array
    ) -> None:
        self.columns, n, rows = columns, len(columns), sp.csr_array(inner[:, columns])
        rows.sort_indices()
        # Each pair of terms in a row adds to one entry of the upper triangle.
        terms, positions = sp.coo_array(rows), np.arange(rows.nnz)
        count = rows.indptr[terms.row + 1] - positions
        first = np.repeat(positions, count)
        second = first + rank_within(first)
        keys, entry = np.unique(terms.col[second].astype(np.intp) * n + terms.col[first], return_inverse=True)
        self._rows, row = np.unique(terms.row[first], return_inverse=True)
        self._to_values = sp.csc_array((terms.data[first] * terms.data[second], (entry, row)))
        self._matrix = sp.csc_matrix(
            (np.ones(len(keys)), keys % n, np.searchsorted(keys, np.arange(n + 1) * n))
        )
        self._factors: Any = None

        self._pulls, self._ports = (sp.csr_array(matrix[:, columns].T) for matrix in (pulls, ports))

    def update(self, primal: FloatArray, row_scaling: FloatArray, responses: FloatArray) -> None:
        """Factorise, and add to (ports, pulls) how each port of the batch responds to each pull."""
        matrix = self._matrix
        matrix.data, diagonal = self._to_values @ row_scaling[self._rows], matrix.indptr[1:] - 1
        matrix.data[diagonal] = matrix.data[diagonal] * (1 + _ROUNDING) + primal[self.columns]
        if self._factors is None:
            self._factors = qdldl.Solver(matrix, upper=True)
        else:
            self._factors.update(matrix, upper=True)
        add_responses(responses, self._factors.factors(), self._ports, self._pulls)

    def solve(self, h: FloatArray) -> FloatArray:
        return np.asarray(self._factors.solve(h))


class UnitKKT:
    """A `KKTSolver`, which raises `MemoryError` once its Schur complement would take more than so many bytes.

    A *pull* is a price on all injections of one period, or on one linking row. A *port* is the injection at
    one site in one period, or a linking row. A group has one site, so all groups can answer a pull in one
    solve. `least_dual` is added to the dual diagonal of a group's rows, which would otherwise drown the
    diagonal of their columns.
    """

    def __init__(
        self, form: StandardForm, groups: Groups, network: NetworkRows, least_dual: float, most_bytes: float
    ) -> None:
        self._least_dual, self._most_bytes = least_dual, most_bytes
        matrix, self._form, self._network, self._groups = form.program.rows.matrix, form, network, groups
        self._inner, self._linking = matrix[groups.inner], matrix[groups.linking]
        periods, n_sites = np.arange(network.n_periods), len(form.sites)
        self._sites = np.unique(sp.coo_array(form.injection[:, np.concatenate(groups.batches)]).row % n_sites)
        at_sites = form.injection[(periods[:, None] * n_sites + self._sites).ravel()]
        in_all = sp.kron(sp.eye_array(len(periods)), np.ones((1, len(self._sites))), format="csr") @ at_sites
        ports, pulls = (sp.csc_array(sp.vstack([rows, self._linking])) for rows in (at_sites, in_all))
        inner = sp.csc_array(self._inner)
        self._batches = [_Batch(columns, inner, ports, pulls) for columns in groups.batches]
        self._responses = np.empty((ports.shape[0], pulls.shape[0]))
        self._lone_ports, self._lone_links = (
            rows[:, groups.alone] for rows in (form.injection, self._linking)
        )

    def update(self, primal: FloatArray, dual: FloatArray) -> None:
        network, groups, n_linking = self._network, self._groups, len(self._groups.linking)
        if 8 * len(network) ** 2 > self._most_bytes:
            raise MemoryError
        self._primal, self._row_scaling = primal, 1 / (dual[groups.inner] + self._least_dual)
        # Sites that all the rows see alike count as one.
        first, kind = alike(network.table[np.unique(network.line)].T[self._sites])
        to_kind = sp.csr_array((np.ones(len(kind)), (kind, np.arange(len(kind)))), (len(first), len(kind)))
        self._responses.fill(0.0)
        for batch in self._batches:
            batch.update(primal, self._row_scaling, self._responses)
        n_periods, n_ports = network.n_periods, network.n_periods * len(kind)
        theta = sp.diags_array(1 / primal[groups.alone])
        alone, alone_to_linking = (
            self._lone_ports @ theta @ to.T for to in (self._lone_ports, self._lone_links)
        )
        self._factor = np.zeros(0)  # so that two of them are never held at once
        schur = np.zeros((n_linking + len(network),) * 2, order="F")
        schur[:n_linking, :n_linking] = (
            self._responses[n_ports:, n_periods:] + self._lone_links @ theta @ self._lone_links.T
        )
        beside, dense = schur[n_linking:, :n_linking], schur[n_linking:, n_linking:]

        at_units, n_sites = network.table[:, self._sites[first]][network.line], network.table.shape[1]
        timeless = self._form.period == TIMELESS
        own = network.own.matrix.nnz and OwnColumns(network, self._form.injection, ~timeless / primal)
        for period, span in enumerate(network.spans):
            to_pulls = (to_kind @ self._responses[period * len(kind) : (period + 1) * len(kind)]).T.copy()
            weighted = to_pulls.take(network.limits[span.start :, PERIOD], axis=0)
            weighted *= at_units[span.start :]
            dense[span.start :, span] = (at_units[span] @ weighted.T).T
            rows, sites = network.table[network.line[span]], slice(period * n_sites, (period + 1) * n_sites)
            dense[span, span] += rows @ (alone[sites, sites] @ rows.T)
            beside[span] = at_units[span] @ to_pulls[n_periods:].T + rows @ alone_to_linking[sites]
            if own:
                own.add_to(dense[span, span], span, rows)
        if own:
            beside += (network.own.matrix.multiply(1 / primal) @ self._linking.T).toarray()
            by_capacities = sp.coo_array(
                network.own.matrix.multiply(timeless / primal) @ network.own.matrix.T
            )
            dense[by_capacities.row, by_capacities.col] += by_capacities.data
        self._factor = cholesky(schur, np.append(dual[groups.linking], dual[len(dual) - len(network) :]))

    def solve(self, h: FloatArray, r: FloatArray) -> tuple[FloatArray, FloatArray]:
        network, groups, n_own = self._network, self._groups, len(r) - len(self._network)
        h = h + self._inner.T @ (self._row_scaling * r[groups.inner])
        free, dy = self._respond(h), np.empty(len(r))
        missing = np.append(r[groups.linking] - self._linking @ free, r[n_own:] - network.times(free))
        dy[groups.linking], dy[n_own:] = np.split(
            dpotrs(self._factor, missing, lower=1)[0], [len(groups.linking)]
        )
        dx = self._respond(h + self._linking.T @ dy[groups.linking] + network.transposed_times(dy[n_own:]))
        dy[groups.inner] = self._row_scaling * (r[groups.inner] - self._inner @ dx)
        return dx, dy

    def _respond(self, h: FloatArray) -> FloatArray:
        dx = h / self._primal
        for batch in self._batches:
            dx[batch.columns] = batch.solve(h[batch.columns])
        return dx
