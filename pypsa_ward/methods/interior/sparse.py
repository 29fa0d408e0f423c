"""The KKT solver for any sparse program: one factorisation of the whole system, by nested dissection."""

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.methods.interior.ldl import Factors, fill_reducing_order
from pypsa_ward.network.constraints import TIMELESS
from pypsa_ward.solvers.matrix_program import Rows, joined_columns

_SHORT = 4  # terms of an inequality
_LONG = 40  # rows of a column
_LARGEST_BLOCK = 12  # columns


class SparseKKT:
    """A `KKTSolver` for `rows` whose columns are in these periods. Its factor takes at most so many bytes."""

    def __init__(self, rows: Rows, period: IntArray, most_bytes: float = np.inf) -> None:
        terms, self._n = sp.coo_array(rows.matrix), len(period)
        beside = sp.coo_array((terms.data, (terms.row + self._n, terms.col)), (self._n + len(rows),) * 2)
        self._factors = Factors(beside, _pivot_order(rows, period), most_bytes / 8)

    def update(self, primal: FloatArray, dual: FloatArray) -> None:
        self._factors.update(np.concatenate([primal, -dual]))

    def solve(self, h: FloatArray, r: FloatArray) -> tuple[FloatArray, FloatArray]:
        both = self._factors.solve(np.concatenate([h, r]))
        return both[: self._n], -both[self._n :]


def _pivot_order(rows: Rows, period: IntArray) -> IntArray:
    """Return the columns' and then the rows' numbers, in an order that is both sparse and stable.

    First come the short inequalities of one period, such as a loss's tangents, which tie the columns into
    small blocks. Then come those columns, so that no equation has a zero pivot. That leaves the normal
    equations, beside the capacities and other long columns. Nested dissection cuts those in space or in time,
    whichever is narrower: a bus's stores and links go before the grid in a short horizon, and with it in a
    long one.
    """
    pattern = sp.csr_array(
        (np.ones(rows.matrix.nnz), rows.matrix.indices, rows.matrix.indptr), rows.matrix.shape
    )
    is_long = (period == TIMELESS) | (np.bincount(pattern.indices, minlength=len(period)) > _LONG)
    short, long = np.flatnonzero(~is_long), np.flatnonzero(is_long)
    on_short = Rows(pattern[:, short], rows.lower, rows.upper)
    earliest, latest = on_short.spans(period[short])
    is_local = (rows.lower < rows.upper) & (earliest == latest) & (latest >= 0)
    is_local &= np.diff(pattern.indptr) <= _SHORT
    block = joined_columns(on_short.matrix[np.flatnonzero(is_local)])
    is_local &= on_short.matrix @ (np.bincount(block)[block] > _LARGEST_BLOCK) == 0
    local, others = np.flatnonzero(is_local), np.flatnonzero(~is_local)
    block = joined_columns(on_short.matrix[local])

    in_block = on_short.matrix @ sp.csr_array((np.ones(len(block)), (np.arange(len(block)), block)))
    touches = sp.vstack([in_block[others], pattern[local][:, long].T @ in_block[local]], format="csr")
    direct = sp.coo_array(pattern[others][:, long])
    direct = sp.csr_array((direct.data, (direct.row, direct.col + len(others))), (touches.shape[0],) * 2)
    graph = sp.csr_array(touches @ touches.T + direct + direct.T)
    graph = sp.csr_array(graph - sp.diags_array(graph.diagonal()))
    graph.eliminate_zeros()
    rest = np.concatenate([len(period) + others, long])
    return np.concatenate([len(period) + local, short, rest[fill_reducing_order(graph)]])
