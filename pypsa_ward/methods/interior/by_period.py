"""The linear system of one step, solved in the order that the horizon's structure suggests.

    curvature * dx - A.T @ dy = h
    A @ dx + give * dy = r

First the cap rows go, column by column. Then the network's rows, period by period, which leaves a banded
matrix on the band rows. What is left after that is a small dense border of budgets and capacities.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lu_factor, lu_solve
from scipy.linalg.blas import dsyrk, dtrsm, dtrsv
from scipy.linalg.lapack import dpbtrs

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.methods.interior.bands import Bands
from pypsa_ward.methods.interior.cholesky import banded_cholesky, cholesky
from pypsa_ward.methods.interior.network_rows import NetworkRows
from pypsa_ward.methods.interior.structure import Structure


class _Effects:
    """What weighted sums of columns, the `owners`' rows, inject. An item is one owner in one period."""

    def __init__(self, owners: sp.csr_array, structure: Structure, n_periods: int) -> None:
        n_sites, terms = len(structure.sites), sp.coo_array(owners)
        entries = sp.coo_array(sp.csr_array(structure.injection.T)[terms.col])
        period, site = np.divmod(entries.col.astype(np.int64), n_sites)
        item = period * owners.shape[0] + terms.row[entries.row]
        keys, entry = np.unique(item * n_sites + site, return_inverse=True)
        self._values = sp.csr_array(
            (entries.data * terms.data[entries.row], (entry, terms.col[entries.row])),
            (len(keys), owners.shape[1]),
        )
        items, first = np.unique(keys // n_sites, return_index=True)
        ends = np.searchsorted(items // max(owners.shape[0], 1), np.arange(n_periods + 1))
        first = np.append(first, len(keys))
        self.owners = np.split(items % max(owners.shape[0], 1), ends[1:-1])
        self._sites = keys % n_sites
        self._spans = [slice(first[a], first[b]) for a, b in pairwise(ends)]
        self._firsts = [first[a:b] - first[a] for a, b in pairwise(ends)]
        self._weighted = np.zeros(0)

    def weigh(self, weights: FloatArray) -> None:
        self._weighted = self._values @ weights

    def on(self, rows: FloatArray, period: int) -> FloatArray:
        """(rows, items): the effect of the period's items on (rows, sites) `rows`."""
        span, firsts = self._spans[period], self._firsts[period]
        terms = rows[:, self._sites[span]] * self._weighted[span]
        return terms if terms.shape[1] == len(firsts) else np.add.reduceat(terms, firsts, axis=1)


@dataclass(frozen=True)
class _Period:
    rows: slice
    factor: FloatArray  # Cholesky's, of its network rows
    band: IntArray
    to_band: FloatArray  # the coupling to those band rows, with the factor taken out
    border: IntArray
    to_border: FloatArray


class PeriodSystem:
    """Rows are the structure's, then the network's. `give` is positive, if tiny for an equation."""

    def __init__(self, structure: Structure, bands: Bands, network: NetworkRows) -> None:
        self._bands, self._network = bands, network
        self._matrix = matrix = structure.program.rows.matrix
        self._n_coupling = bands.n_band + bands.n_budgets
        self._coupling, self._caps = matrix[: self._n_coupling], matrix[self._n_coupling :]
        self._band, self._budgets = matrix[: bands.n_band], matrix[bands.n_band : self._n_coupling]
        n_columns, timeless = matrix.shape[1], bands.timeless
        self._timed = np.ones(n_columns)
        self._timed[timeless] = 0.0

        caps = sp.coo_array(self._caps)
        own = self._timed[caps.col] > 0
        self._capped, self._own_weight, self._cap_weight = caps.col[own], caps.data[own], caps.data[~own]
        self._capacity = np.searchsorted(timeless, caps.col[~own])
        followers, first = np.unique(self._capped, return_index=True)
        shape = len(timeless), n_columns
        self._followers = sp.csr_array((np.ones(len(first)), (self._capacity[first], followers)), shape)
        self._selves = sp.csr_array((np.ones(len(timeless)), (np.arange(len(timeless)), timeless)), shape)

        ports = np.bincount(structure.injection.indices, minlength=n_columns)
        self._one_port = sp.csr_array(structure.injection.power(2) @ sp.diags_array(1.0 * (ports == 1)))
        several = sp.eye_array(n_columns, format="csr")[np.flatnonzero(ports > 1)]
        self._links, self._by_band, self._by_budget, self._by_capacity = (
            _Effects(owners, structure, network.grid.n_periods)
            for owners in (several, self._band, self._budgets, self._followers)
        )

    def factorise(self, curvature: FloatArray, give: FloatArray) -> None:
        bands, n_own = self._bands, self._matrix.shape[0]
        self._stiffness = stiffness = 1 / give[self._n_coupling : n_own]

        def per_column(values: FloatArray) -> FloatArray:
            return (
                np.asarray(np.bincount(self._capped, values, len(curvature)), float)
                if len(values)
                else np.zeros(1)
            )

        # A column that its cap holds moves with the capacity, by `follow` for each MW.
        self._ease = ease = self._timed / (curvature + per_column(stiffness * self._own_weight**2))
        follow = -per_column(stiffness * self._own_weight * self._cap_weight) * ease
        self._moves = sp.csr_array(self._selves + self._followers.multiply(follow))
        strain = stiffness * (self._cap_weight + self._own_weight * follow[self._capped]) ** 2
        resistance = self._moves.power(2) @ curvature + np.bincount(
            self._capacity, strain, len(bands.timeless)
        )

        eased = self._coupling.multiply(ease).tocsr()
        normal = sp.csr_array(eased @ self._coupling.T + sp.diags_array(give[: self._n_coupling]))
        by_capacity = sp.csr_array(self._coupling @ self._moves.T)
        n_band = bands.n_band
        lower = sp.coo_array(sp.tril(normal[:n_band, :n_band]))
        # One diagonal to spare, so that no two entries of a dense block share their memory.
        band = np.zeros((bands.bandwidth + 2, n_band), order="F")
        band[lower.row - lower.col, lower.col] = lower.data
        beside = sp.hstack([normal[:, n_band:], by_capacity]).toarray()
        border = np.vstack(
            [beside[n_band:], np.hstack([beside[n_band:, bands.n_budgets :].T, -np.diag(resistance)])]
        )
        self._beside = beside[:n_band]

        for effects, weights in (
            (self._links, np.sqrt(ease)),
            (self._by_band, ease),
            (self._by_budget, ease),
            (self._by_capacity, follow),
        ):
            effects.weigh(weights)
        diagonal = band[0].copy()
        self._eliminate_network(give[n_own:], band, border)
        self._band_factor = banded_cholesky(band, diagonal)
        if len(border):
            self._through_band = self._solve_band(self._beside)
            border -= self._beside.T @ self._through_band
            self._border_scale = 1 / np.sqrt(abs(border.diagonal()) + 1e-300)
            self._border_factor = lu_factor(
                border * self._border_scale * self._border_scale[:, None], check_finite=False
            )

    def solve(self, h: FloatArray, r: FloatArray) -> tuple[FloatArray, FloatArray]:
        """dx and dy."""
        bands, network, n_own = self._bands, self._network, self._matrix.shape[0]
        n_band, n_budgets = bands.n_band, bands.n_budgets
        of_caps = r[self._n_coupling : n_own]
        if len(of_caps):
            h = h + self._caps.T @ (self._stiffness * of_caps)
        free = self._ease * h
        on_network = r[n_own:] - network.times(free)
        on_coupling = r[: self._n_coupling] - self._coupling @ free
        on_band, on_border = on_coupling[:n_band], np.concatenate([on_coupling[n_band:], -(self._moves @ h)])

        for period in self._periods:
            on_network[period.rows] = part = dtrsv(period.factor, on_network[period.rows], lower=1)
            if len(period.band):
                on_band[period.band] -= part @ period.to_band
            if len(period.border):
                on_border[period.border] -= part @ period.to_border
        on_band = self._solve_band(on_band)
        if len(on_border):
            on_border -= self._through_band.T @ (on_coupling[:n_band])
            on_border = self._border_scale * lu_solve(
                self._border_factor, self._border_scale * on_border, check_finite=False
            )
            on_band = on_band - self._through_band @ on_border
        for period in self._periods:
            part = on_network[period.rows]
            if len(period.band):
                part -= period.to_band @ on_band[period.band]
            if len(period.border):
                part -= period.to_border @ on_border[period.border]
            on_network[period.rows] = dtrsv(period.factor, part, lower=1, trans=1)

        on_coupling = np.concatenate([on_band, on_border[:n_budgets]])
        dx = free + self._ease * (network.transposed_times(on_network) + self._coupling.T @ on_coupling)
        if len(bands.timeless):
            dx += self._moves.T @ on_border[n_budgets:]
        return dx, np.concatenate([on_coupling, self._stiffness * (of_caps - self._caps @ dx), on_network])

    def _eliminate_network(self, give: FloatArray, band: FloatArray, border: FloatArray) -> None:
        network, n_budgets = self._network, self._bands.n_budgets
        spread = np.sqrt(self._one_port @ self._ease).reshape(network.grid.n_periods, -1)
        # Entry (i, j) of the banded matrix, for i >= j, is dense[i, j].
        width, size = band.shape
        dense = np.lib.stride_tricks.as_strided(
            band, (size, size), (band.strides[0], band.strides[0] * (width - 1))
        )
        self._periods: list[_Period] = []
        starts, nothing = network.starts, np.zeros((0, 0))
        for number in range(network.grid.n_periods):
            span = slice(starts[number], starts[number + 1])
            rows = network.table[network.key[span]]
            block = dsyrk(1.0, (rows * spread[number]).T, trans=1, lower=1)
            if len(self._links.owners[number]):
                by_links = self._links.on(rows, number)
                block += by_links @ by_links.T
            factor = cholesky(block, give[span])
            touched, to_band, to_border = self._by_band.owners[number], nothing, nothing
            if len(touched):
                to_band = dtrsm(1.0, factor, self._by_band.on(rows, number), lower=1)
                fill = dsyrk(
                    1.0, to_band, trans=1, c=np.zeros((len(touched),) * 2, order="F"), lower=1, overwrite_c=1
                )
                if touched[-1] - touched[0] == len(touched) - 1:
                    dense[touched[0] : touched[-1] + 1, touched[0] : touched[-1] + 1] -= fill
                else:
                    below, beside = np.tril_indices(len(touched))
                    band[touched[below] - touched[beside], touched[beside]] -= fill[below, beside]
            on_border = np.concatenate(
                [self._by_budget.owners[number], n_budgets + self._by_capacity.owners[number]]
            )
            if len(on_border):
                effects = np.hstack([self._by_budget.on(rows, number), self._by_capacity.on(rows, number)])
                to_border = dtrsm(1.0, factor, effects, lower=1)
                if len(touched):
                    self._beside[np.ix_(touched, on_border)] -= to_band.T @ to_border
            self._periods.append(_Period(span, factor, touched, to_band, on_border, to_border))
        for first in range(0, len(self._periods) if len(border) else 0, 64):  # many periods make one product
            group = self._periods[first : first + 64]
            stacked = np.zeros((group[-1].rows.stop - group[0].rows.start, len(border)))
            for period in group:
                if len(period.border):
                    start = period.rows.start - group[0].rows.start
                    stacked[start : start + len(period.factor), period.border] = period.to_border
            border -= stacked.T @ stacked

    def _solve_band(self, values: FloatArray) -> FloatArray:
        return dpbtrs(self._band_factor, values, lower=1)[0] if len(values) else values.copy()
