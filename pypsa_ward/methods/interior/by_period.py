"""The KKT solver for long horizons, which takes three Schur complements in turn.

First the cap rows go, column by column. Then the network's rows, period by period, which leaves a banded
matrix on the band rows. What is left after that is a small dense border of budgets and capacities.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lu_factor, lu_solve
from scipy.linalg.blas import dsyrk, dtrsm, dtrsv
from scipy.linalg.lapack import dpbtrs

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.methods.interior.bands import Bands
from pypsa_ward.methods.interior.kkt import banded_cholesky, cholesky
from pypsa_ward.methods.interior.network_rows import NetworkRows, OwnColumns, dense_rows
from pypsa_ward.methods.interior.standard_form import StandardForm


class _Injections:
    """What each row of `sums`, a weighted sum of columns, injects in each period."""

    def __init__(self, sums: sp.csr_array, form: StandardForm) -> None:
        n_sites, terms, count = len(form.sites), sp.coo_array(sums), max(sums.shape[0], 1)
        entries = sp.coo_array(sp.csr_array(form.injection.T)[terms.col])
        period, site = np.divmod(entries.col.astype(np.int64), n_sites)
        keys, entry = np.unique(
            (period * count + terms.row[entries.row]) * n_sites + site, return_inverse=True
        )
        values = entries.data * terms.data[entries.row]
        self._values = sp.csr_array((values, (entry, terms.col[entries.row])), (len(keys), sums.shape[1]))
        items, first = np.unique(keys // n_sites, return_index=True)  # each is one sum in one period
        ends, first = (
            np.searchsorted(items // count, np.arange(len(form.fixed) + 1)),
            np.append(first, len(keys)),
        )
        self._sums, self._sites = np.split(items % count, ends[1:-1]), keys % n_sites
        self._spans = [slice(first[a], first[b]) for a, b in pairwise(ends)]
        self._firsts = [first[a:b] - first[a] for a, b in pairwise(ends)]
        self._scaled = np.zeros(0)

    def scale(self, by_column: FloatArray) -> None:
        self._scaled = self._values @ by_column

    def on(self, shift_factors: FloatArray, period: int) -> tuple[IntArray, FloatArray]:
        """Return the sums that inject in `period`, and their effect on rows with these `shift_factors`."""
        span, firsts = self._spans[period], self._firsts[period]
        terms = shift_factors[:, self._sites[span]] * self._scaled[span]
        return self._sums[period], terms if terms.shape[1] == len(firsts) else np.add.reduceat(
            terms, firsts, axis=1
        )


@dataclass(frozen=True)
class _Period:
    rows: slice
    factor: FloatArray  # Cholesky's, of its network rows
    band: IntArray
    to_band: FloatArray  # the coupling to those band rows, divided by the factor
    border: IntArray
    to_border: FloatArray


class PeriodKKT:
    """A `KKTSolver`. Its own order of the program's rows is band rows, budgets, caps."""

    def __init__(self, form: StandardForm, bands: Bands, network: NetworkRows) -> None:
        self._bands, self._network, self._injection = bands, network, form.injection
        matrix, n_coupling = form.program.rows.matrix, bands.n_band + bands.n_budgets
        self._coupling_rows, self._cap_rows = bands.order[:n_coupling], bands.order[n_coupling:]
        self._coupling, self._caps = matrix[self._coupling_rows], matrix[self._cap_rows]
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
        self._capacities = sp.csr_array((np.ones(len(timeless)), (np.arange(len(timeless)), timeless)), shape)

        ports = np.bincount(form.injection.indices, minlength=n_columns)
        self._one_port = sp.csr_array(form.injection.power(2) @ sp.diags_array(1.0 * (ports == 1)))
        several = sp.eye_array(n_columns, format="csr")[np.flatnonzero(ports > 1)]
        self._links, self._by_band, self._by_budget, self._by_capacity = (
            _Injections(sums, form)
            for sums in (
                several,
                self._coupling[: bands.n_band],
                self._coupling[bands.n_band :],
                self._followers,
            )
        )

    def update(self, primal: FloatArray, dual: FloatArray) -> None:
        bands, n_band, self._cap_scaling = self._bands, self._bands.n_band, 1 / dual[self._cap_rows]

        def per_column(values: FloatArray) -> FloatArray:
            return np.bincount(self._capped, self._cap_scaling * values, len(primal)).astype(float)

        # A column that its cap holds moves with the capacity, by `follow` for each MW.
        self._theta = theta = self._timed / (primal + per_column(self._own_weight**2))
        follow = -per_column(self._own_weight * self._cap_weight) * theta
        self._moves = sp.csr_array(self._capacities + self._followers.multiply(follow))
        in_caps = self._cap_scaling * (self._cap_weight + self._own_weight * follow[self._capped]) ** 2
        of_capacities = self._moves.power(2) @ primal + np.bincount(
            self._capacity, in_caps, len(bands.timeless)
        )

        scaled = self._coupling.multiply(theta).tocsr()
        normal = sp.csr_array(scaled @ self._coupling.T + sp.diags_array(dual[self._coupling_rows]))
        lower = sp.coo_array(sp.tril(normal[:n_band, :n_band]))
        # One diagonal to spare, so that no two entries of a dense block share their memory.
        band = np.zeros((bands.bandwidth + 2, n_band), order="F")
        band[lower.row - lower.col, lower.col] = lower.data
        beside = sp.hstack([normal[:, n_band:], self._coupling @ self._moves.T]).toarray()
        corner = np.hstack([beside[n_band:, bands.n_budgets :].T, -np.diag(of_capacities)])
        border, self._beside, diagonal = np.vstack([beside[n_band:], corner]), beside[:n_band], band[0].copy()

        self._links.scale(np.sqrt(theta))
        self._by_band.scale(theta)
        self._by_budget.scale(theta)
        self._by_capacity.scale(follow)
        self._eliminate_network(dual[len(bands.order) :], band, border)
        self._band_factor = banded_cholesky(band, diagonal)
        if len(border):
            self._through_band = self._solve_band(self._beside)
            border -= self._beside.T @ self._through_band
            self._border_scale = scale = 1 / np.sqrt(abs(border.diagonal()) + 1e-300)
            self._border_factor = lu_factor(border * scale * scale[:, None], check_finite=False)

    def solve(self, h: FloatArray, r: FloatArray) -> tuple[FloatArray, FloatArray]:
        bands, network, n_band, of_caps = self._bands, self._network, self._bands.n_band, r[self._cap_rows]
        if len(of_caps):
            h = h + self._caps.T @ (self._cap_scaling * of_caps)
        free = self._theta * h
        on_network = r[len(bands.order) :] - network.times(free)
        on_coupling = r[self._coupling_rows] - self._coupling @ free
        on_band, on_border = on_coupling[:n_band], np.concatenate([on_coupling[n_band:], -(self._moves @ h)])

        for period in self._periods:
            on_network[period.rows] = part = dtrsv(period.factor, on_network[period.rows], lower=1)
            if len(period.band):
                on_band[period.band] -= part @ period.to_band
            if len(period.border):
                on_border[period.border] -= part @ period.to_border
        on_band = self._solve_band(on_band)
        if len(on_border):
            on_border = self._border_scale * (on_border - self._through_band.T @ on_coupling[:n_band])
            on_border = self._border_scale * lu_solve(self._border_factor, on_border, check_finite=False)
            on_band = on_band - self._through_band @ on_border
        for period in self._periods:
            part = on_network[period.rows]
            if len(period.band):
                part -= period.to_band @ on_band[period.band]
            if len(period.border):
                part -= period.to_border @ on_border[period.border]
            on_network[period.rows] = dtrsv(period.factor, part, lower=1, trans=1)

        on_coupling = np.concatenate([on_band, on_border[: bands.n_budgets]])
        dx = free + self._theta * (network.transposed_times(on_network) + self._coupling.T @ on_coupling)
        if len(bands.timeless):
            dx += self._moves.T @ on_border[bands.n_budgets :]
        dy = np.append(np.empty(len(bands.order)), on_network)
        dy[self._coupling_rows], dy[self._cap_rows] = (
            on_coupling,
            self._cap_scaling * (of_caps - self._caps @ dx),
        )
        return dx, dy

    def _eliminate_network(self, dual: FloatArray, band: FloatArray, border: FloatArray) -> None:
        """Factorise each period's network rows, and leave the Schur complement in `band` and `border`."""
        network, bands = self._network, self._bands
        at_sites = np.sqrt(self._one_port @ self._theta).reshape(network.n_periods, -1)
        if own := network.own.matrix.nnz and OwnColumns(network, self._injection, self._theta):
            rest = sp.csr_array(
                sp.hstack([own.scaled @ self._coupling.T, network.own.matrix @ self._moves.T])
            )
            own_to_band, own_to_border = rest[:, : bands.n_band], rest[:, bands.n_band :]
        # Entry (i, j) of the banded matrix, for i >= j, is dense[i, j].
        (width, size), step = band.shape, band.strides[0]
        dense = np.lib.stride_tricks.as_strided(band, (size, size), (step, step * (width - 1)))
        self._periods: list[_Period] = []
        for number, span in enumerate(network.spans):
            if span.start == span.stop:
                continue
            rows = network.table[network.line[span]]
            block = dsyrk(1.0, (rows * at_sites[number]).T, trans=1, lower=1)
            if (by_links := self._links.on(rows, number)[1]).size:
                block += by_links @ by_links.T
            (touched, to_band), (budgets, to_budgets) = (
                self._by_band.on(rows, number),
                self._by_budget.on(rows, number),
            )
            capacities, to_capacities = self._by_capacity.on(rows, number)
            on_border = np.concatenate([budgets, bands.n_budgets + capacities])
            to_border = np.hstack([to_budgets, to_capacities])
            if own:
                own.add_to(block, span, rows)
                touched, to_band = _added(touched, to_band, *dense_rows(own_to_band, span))
                on_border, to_border = _added(on_border, to_border, *dense_rows(own_to_border, span))
            factor = cholesky(block, dual[span])
            if len(touched):
                to_band, fill = dtrsm(1.0, factor, to_band, lower=1), np.zeros((len(touched),) * 2, order="F")
                fill = dsyrk(1.0, to_band, trans=1, c=fill, lower=1, overwrite_c=1)
                if touched[-1] - touched[0] == len(touched) - 1:
                    dense[touched[0] : touched[-1] + 1, touched[0] : touched[-1] + 1] -= fill
                else:
                    below, beside = np.tril_indices(len(touched))
                    band[touched[below] - touched[beside], touched[beside]] -= fill[below, beside]
            if len(on_border):
                to_border = dtrsm(1.0, factor, to_border, lower=1)
                self._beside[np.ix_(touched, on_border)] -= to_band.T @ to_border
            self._periods.append(_Period(span, factor, touched, to_band, on_border, to_border))
        for first in range(0, len(self._periods) if len(border) else 0, 64):  # many periods make one product
            group = self._periods[first : first + 64]
            stacked = np.zeros((group[-1].rows.stop - group[0].rows.start, len(border)))
            for period in group:
                start = period.rows.start - group[0].rows.start
                stacked[start : start + len(period.factor), period.border] = period.to_border
            border -= stacked.T @ stacked

    def _solve_band(self, values: FloatArray) -> FloatArray:
        return dpbtrs(self._band_factor, values, lower=1)[0] if len(values) else values.copy()


def _added(
    columns: IntArray, values: FloatArray, others: IntArray, more: FloatArray
) -> tuple[IntArray, FloatArray]:
    """Return the sum of two matrices, each given by the columns that it uses and its values there."""
    if not len(others):
        return columns, values
    both = np.union1d(columns, others)
    total = np.zeros((len(values), len(both)))
    total[:, np.searchsorted(both, columns)] = values
    total[:, np.searchsorted(both, others)] += more
    return both, total
