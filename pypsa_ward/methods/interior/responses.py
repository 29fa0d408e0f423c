"""How the units of one batch respond to prices, at one point of the path."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpbtrs

from pypsa_ward.grid import FloatArray
from pypsa_ward.methods.interior.cholesky import banded_cholesky
from pypsa_ward.methods.interior.groups import Batch
from pypsa_ward.methods.interior.peeling import Peeling, pairs_within


class Responses:
    """The units' rows go, and then their lesser columns. That leaves one banded matrix.

    `own`, `ports` and `shared` are the units' rows, the injections and the shared rows, on all columns.
    """

    def __init__(
        self, batch: Batch, n_sites: int, own: sp.csc_array, ports: sp.csc_array, shared: sp.csc_array
    ) -> None:
        self.columns, unit, n = batch.columns, batch.unit, len(batch.columns)
        injection, shares = sp.coo_array(ports[:, self.columns]), sp.coo_array(shared[:, self.columns])
        period, site = np.divmod(injection.row, n_sites)
        self.sites = np.zeros(unit[-1] + 1, dtype=np.intp)
        self.sites[unit[injection.col]] = site
        self.shared, share = np.unique(shares.row, return_inverse=True)
        self._n_periods = ports.shape[0] // n_sites

        # Each pair of terms in a row adds to one entry. The shared rows stand beside the columns.
        rows = sp.csr_array(own[:, self.columns])
        terms, (first, second) = sp.coo_array(rows), pairs_within(rows.indptr)
        left, right = np.append(terms.col[first], shares.col), np.append(terms.col[second], n + share)
        spared = np.arange(n + len(self.shared)) >= n
        spared[injection.col] = spared[np.flatnonzero(np.diff(unit, prepend=-1))] = True
        self._peeling = peeling = Peeling(
            left.astype(np.intp), right.astype(np.intp), spared, n, batch.bandwidth
        )
        entries, at_shares = np.split(peeling.entry(left.astype(np.intp), right), [len(first)])
        self._shares = at_shares, shares.data
        self._rows, row = np.unique(terms.row[first], return_inverse=True)
        self._to_values = sp.csc_array(
            (terms.data[first] * terms.data[second], (entries, row)), (len(peeling.row), len(self._rows))
        )

        self._core = np.flatnonzero(peeling.stays[:n])
        sizes = np.bincount(unit[self._core])
        self._shape, place = (len(sizes), sizes.max()), np.zeros(n, dtype=np.intp)
        self._places = np.flatnonzero(np.arange(sizes.max()) < sizes[:, None])
        place[self._core] = self._places
        live = peeling.stays[peeling.row] & peeling.stays[peeling.column]
        self._in_band, self._beside, self._corner = (
            np.flatnonzero(live & ((peeling.row >= n) * 1 + (peeling.column >= n) == k)) for k in range(3)
        )
        top = place[peeling.row[self._in_band]]
        below = place[peeling.column[self._in_band]] - top
        self._width = int(below.max()) + 1
        self._band_places = top * self._width + below
        self._ports, self._weights = (place[injection.col], period), injection.data
        self._shared_ports = (
            place[peeling.row[self._beside]],
            peeling.column[self._beside] - n + self._n_periods,
        )

    def factorise(self, curvature: FloatArray, stiffness: FloatArray) -> FloatArray:
        """(units, ports, ports): the responses. The ports are the periods, then the rows in `shared`.

        Those among the shared rows mean something only in their sum over the units.
        """
        peeling, n, size = self._peeling, len(self.columns), self._shape[0] * self._shape[1]
        values = self._to_values @ stiffness[self._rows]
        values[peeling.diagonal[:n]] += curvature[self.columns]
        values[self._shares[0]] = self._shares[1]
        scale = self._padded(values[peeling.diagonal], 1.0)
        peeling.factorise(values)
        band = np.zeros((self._width, size), order="F")
        band[0] = 1.0
        band.T.reshape(-1)[self._band_places] = values[self._in_band]
        self._factor = banded_cholesky(band, scale)

        ports = np.zeros((size, self._n_periods + len(self.shared)))
        ports[self._ports], ports[self._shared_ports] = self._weights, values[self._beside]
        half = ports.reshape(*self._shape, -1)
        self._divide_by_factor(half)
        responses = half.transpose(0, 2, 1) @ half
        row, column = (ends[self._corner] - n + self._n_periods for ends in (peeling.row, peeling.column))
        responses[0, row, column] = responses[0, column, row] = (
            responses[0, row, column] - values[self._corner]
        )
        return np.asarray(responses)

    def solve(self, pull: FloatArray) -> FloatArray:
        n, values = len(self.columns), np.append(pull[self.columns], np.zeros(len(self.shared)))
        self._peeling.forward(values)
        values[self._core] = dpbtrs(self._factor, self._padded(values, 0.0), lower=1)[0][self._places]
        values[n:] = 0.0
        self._peeling.backward(values)
        return values[:n]

    def _divide_by_factor(self, ports: FloatArray) -> None:
        """In place, unit by unit. LAPACK's banded solve takes port after port, and 2.5 times as long."""
        size = self._shape[1]
        memory = np.zeros((size, size + 1))
        dense = (
            memory.reshape(-1)[: size * size].reshape(size, size).T
        )  # its diagonals are `memory`'s columns
        for band, own in zip(self._factor.T.reshape(*self._shape, -1), ports, strict=True):
            memory[:, : self._width] = band
            own[:] = dtrsm(1.0, dense, own.T, side=1, lower=1, trans_a=1, overwrite_b=1).T

    def _padded(self, values: FloatArray, filler: float) -> FloatArray:
        padded = np.full(self._shape[0] * self._shape[1], filler)
        padded[self._places] = values[self._core]
        return padded
