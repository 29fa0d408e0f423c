"""The linear system of one step, as in `by_period`, for many units over few periods.

First each unit's rows go, which leaves a narrow band on its columns. That gives the unit's response, in each
period, to the price in each other. What is left is one dense matrix on the network's rows.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpbtrs, dpotrs, dtbtrs

from pypsa_ward.grid import FloatArray
from pypsa_ward.solve.interior.cholesky import banded_cholesky, cholesky
from pypsa_ward.solve.interior.groups import Batch, Groups
from pypsa_ward.solve.interior.network_rows import NetworkRows
from pypsa_ward.solve.interior.structure import Structure

_LEAST_GIVE = 1e-9  # a stiffer row would drown the curvature of its columns


class _Units:
    """One batch, as one banded matrix."""

    def __init__(
        self, batch: Batch, structure: Structure, by_column: sp.csc_array, ports: sp.csc_array
    ) -> None:
        self._shape, self._width = batch.columns.shape, batch.bandwidth + 1
        self._places = np.flatnonzero(batch.columns.ravel() >= 0)
        self.columns = batch.columns.ravel()[self._places]
        self._size = batch.columns.size

        # Each pair of terms in a row adds to one entry of the band.
        rows = sp.csr_array(by_column[:, self.columns])
        terms, entries = sp.coo_array(rows), []
        for apart in range(np.diff(rows.indptr).max()):
            first = np.flatnonzero(terms.row[: terms.nnz - apart] == terms.row[apart:])
            left, right = self._places[terms.col[first]], self._places[terms.col[first + apart]]
            product = terms.data[first] * terms.data[first + apart]
            entries.append((product, left * self._width + right - left, terms.row[first]))
        product, entry, row = map(np.concatenate, zip(*entries, strict=True))
        self._rows, row = np.unique(row, return_inverse=True)
        self._to_band = sp.csc_array((product, (entry, row)), (self._size * self._width, len(self._rows)))

        injection = sp.coo_array(ports[:, self.columns])
        period, site = np.divmod(injection.row, len(structure.sites))
        self._n_periods = ports.shape[0] // len(structure.sites)
        self._ports, self._weights = (self._places[injection.col], period), injection.data
        self.sites = np.zeros(len(batch.columns), dtype=np.intp)
        self.sites[self._ports[0] // self._shape[1]] = site

    def factorise(self, curvature: FloatArray, stiffness: FloatArray) -> FloatArray:
        """(units, periods, periods): the responses."""
        band = (self._to_band @ stiffness[self._rows]).reshape(-1, self._width).T
        band[0] += self._padded(curvature, 1.0)
        self._factor = banded_cholesky(band, band[0].copy())
        ports = np.zeros((self._size, self._n_periods), order="F")
        ports[self._ports] = self._weights
        half = dtbtrs(self._factor, ports, uplo="L", overwrite_b=1)[0].T.reshape(-1, *self._shape)
        return half.transpose(1, 0, 2) @ half.transpose(1, 2, 0)

    def solve(self, values: FloatArray) -> FloatArray:
        return np.asarray(dpbtrs(self._factor, self._padded(values, 0.0), lower=1)[0][self._places])

    def _padded(self, values: FloatArray, filler: float) -> FloatArray:
        padded = np.full(self._size, filler)
        padded[self._places] = values[self.columns]
        return padded


class UnitSystem:
    """Rows are the structure's, then the network's."""

    def __init__(self, structure: Structure, groups: Groups, network: NetworkRows) -> None:
        self._network, self._matrix, self._alone = network, structure.program.rows.matrix, groups.alone
        by_column, ports = sp.csc_array(self._matrix), sp.csc_array(structure.injection)
        self._batches = [_Units(batch, structure, by_column, ports) for batch in groups.batches]
        self._sites = np.concatenate([batch.sites for batch in self._batches])
        self._lone_ports = sp.csr_array(ports[:, groups.alone])

    def factorise(self, curvature: FloatArray, give: FloatArray) -> None:
        network, n_own = self._network, self._matrix.shape[0]
        self._curvature, self._stiffness = curvature, 1 / (give[:n_own] + _LEAST_GIVE)
        responses = np.concatenate([batch.factorise(curvature, self._stiffness) for batch in self._batches])
        responses = np.ascontiguousarray(responses.transpose(1, 2, 0))
        alone = self._lone_ports @ sp.diags_array(1 / curvature[self._alone]) @ self._lone_ports.T
        at_units, n_sites = network.table[:, self._sites][network.key], network.table.shape[1]
        spans = [slice(*ends) for ends in pairwise(network.starts)]
        dense, weighted = np.zeros((len(network),) * 2, order="F"), np.empty(at_units.shape)
        for period, span in enumerate(spans):
            for later in range(period, len(spans)):
                np.multiply(at_units[spans[later]], responses[period, later], out=weighted[spans[later]])
            dense[span.start :, span] = weighted[span.start :] @ at_units[span].T
            rows, sites = network.table[network.key[span]], slice(period * n_sites, (period + 1) * n_sites)
            dense[span, span] += rows @ (alone[sites, sites] @ rows.T)
        self._factor = cholesky(dense, give[n_own:])

    def solve(self, h: FloatArray, r: FloatArray) -> tuple[FloatArray, FloatArray]:
        """dx and dy."""
        network, (own, on_network) = self._network, np.split(r, [self._matrix.shape[0]])
        h = h + self._matrix.T @ (self._stiffness * own)
        prices = dpotrs(self._factor, on_network - network.times(self._respond(h)), lower=1)[0]
        dx = self._respond(h + network.transposed_times(prices))
        return dx, np.concatenate([self._stiffness * (own - self._matrix @ dx), prices])

    def _respond(self, pull: FloatArray) -> FloatArray:
        dx = pull / self._curvature
        for batch in self._batches:
            dx[batch.columns] = batch.solve(pull)
        return dx
