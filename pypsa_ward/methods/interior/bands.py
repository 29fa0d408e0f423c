"""Sort the rows of a program by how they couple its periods."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pypsa_ward.grid import BoolArray, IntArray
from pypsa_ward.methods.interior.standard_form import StandardForm
from pypsa_ward.network.constraints import TIMELESS
from pypsa_ward.solvers.matrix_program import Rows


@dataclass(frozen=True)
class Bands:
    """The rows come in three groups, in this order.

    *Band* rows, such as storage balances, tie a period to its neighbours. *Budget* rows, such as a cap on
    emissions, tie many. A *cap* row ties one column to one capacity.
    """

    order: IntArray  # of the rows
    n_band: int
    n_budgets: int
    bandwidth: int
    timeless: IntArray  # columns

    @property
    def n_border(self) -> int:
        return self.n_budgets + len(self.timeless)

    @property
    def flops(self) -> float:
        """An estimate of the operations in one factorisation, without the network's rows."""
        width, border = float(self.bandwidth), float(self.n_border)
        return self.n_band * (width**2 + 4 * width * border + 2 * border**2) + 2 * border**3 / 3

    @property
    def memory(self) -> float:
        """The bytes that the band and the border take."""
        return 8.0 * self.n_band * (self.bandwidth + self.n_border)


def find_bands(form: StandardForm) -> Bands:
    rows, period = form.program.rows, form.period
    band, budgets, caps = _group_rows(rows, period)
    order, bandwidth = _order_band(
        rows.matrix[band], period, form.injects | form.in_constraints, len(form.fixed)
    )
    timeless = np.flatnonzero(period == TIMELESS)
    return Bands(np.concatenate([band[order], budgets, caps]), len(band), len(budgets), bandwidth, timeless)


def _group_rows(rows: Rows, period: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """Return the band, budget and cap rows."""
    terms, count = sp.coo_array(rows.matrix), np.diff(rows.matrix.indptr)
    timed = period[terms.col] != TIMELESS
    shape = len(rows), period.max(initial=0) + 1
    spread = np.diff(
        sp.csr_array((np.ones(timed.sum()), (terms.row[timed], period[terms.col[timed]])), shape).indptr
    )
    n_timed = np.bincount(terms.row[timed], minlength=len(rows))
    cap: BoolArray = (count == 2) & (n_timed == 1) & (rows.lower < rows.upper)
    # A column can follow one capacity only.
    own, capacity = (terms.col[cap[terms.row] & side] for side in (timed, ~timed))
    follows = np.full(len(period), -1)
    follows[own] = capacity
    cap[np.flatnonzero(cap)[follows[own] != capacity]] = False
    band = ~cap & (spread >= 1) & (spread <= 2)
    return np.flatnonzero(band), np.flatnonzero(~cap & ~band), np.flatnonzero(cap)


def _order_band(
    matrix: sp.csr_array, period: IntArray, in_network: BoolArray, n_periods: int
) -> tuple[IntArray, int]:
    """Return an order of the band rows, and the bandwidth. The ring that cyclic storage makes is folded."""
    terms = sp.coo_array(matrix)
    timed = period[terms.col] != TIMELESS
    row, column = terms.row[timed], terms.col[timed]
    if not len(row):
        return np.zeros(0, dtype=np.intp), 0
    touches = sp.csr_array((np.ones(len(row)), (row, period[column])), (matrix.shape[0], n_periods))
    rank = np.argsort(reverse_cuthill_mckee(sp.csr_matrix(touches.T @ touches), symmetric_mode=True))
    home = np.zeros(matrix.shape[0], dtype=np.intp)
    for chosen in (slice(None), in_network[column]):  # a row is at home where it meets the network
        home[row[chosen]] = period[column[chosen]]
    order = np.argsort(rank[home], kind="stable")
    position = np.argsort(order)[row]

    def span(group: IntArray, positions: IntArray) -> int:
        first, last = (
            np.full(group.max(initial=0) + 1, len(order)),
            np.zeros(group.max(initial=0) + 1, dtype=int),
        )
        np.minimum.at(first, group, positions)
        np.maximum.at(last, group, positions)
        return int((last - first).max(initial=0))

    return order, max(
        span(column, position), span(period[column[in_network[column]]], position[in_network[column]])
    )
