"""Sparse triangular solves for many right-hand sides at once, several times as fast as SuperLU's."""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU

from pypsa_ward.grid.arrays import FloatArray


class _Triangle:
    """With ones on its diagonal. The rows of a *level* need only lower levels, so one product solves them."""

    def __init__(self, rest: sp.csr_array, *, lower: bool) -> None:
        level, starts, needs = [0] * rest.shape[0], rest.indptr.tolist(), rest.indices.tolist()
        for row in range(len(level))[:: 1 if lower else -1]:
            level[row] = 1 + max((level[k] for k in needs[starts[row] : starts[row + 1]]), default=-1)
        self.order = np.argsort(level, kind="stable")
        rest, ends = rest[self.order][:, self.order], np.cumsum(np.bincount(level))
        self._levels = [(slice(*span), rest[slice(*span)]) for span in pairwise(ends)]

    def solve(self, values: FloatArray) -> FloatArray:
        """In place, with the rows in `order`."""
        for span, terms in self._levels:
            values[span] -= terms @ values
        return values


class ManySolves:
    def __init__(self, factors: SuperLU) -> None:
        pivots = factors.U.diagonal()
        self._lower = _Triangle(sp.csr_array(sp.tril(factors.L, -1)), lower=True)
        self._upper = _Triangle(sp.csr_array(sp.diags_array(1 / pivots) @ sp.triu(factors.U, 1)), lower=False)
        self._before = np.argsort(factors.perm_r)[self._lower.order]
        self._between = np.argsort(self._lower.order)[self._upper.order]
        self._after = np.argsort(self._upper.order)[factors.perm_c]
        self._pivots = pivots[self._upper.order, None]

    def solve(self, values: FloatArray) -> FloatArray:
        """As SuperLU's, for (rows, right-hand sides)."""
        half = self._lower.solve(np.ascontiguousarray(values[self._before], dtype=float))
        return self._upper.solve(half[self._between] / self._pivots)[self._after]
