"""Turn rows with one term into bounds, and give their duals back afterwards.

PyPSA writes every bound as a row. Presolve undoes that, but a warm solve has no presolve, and pivots ten
times more slowly with free columns than with bounded ones.
"""

from dataclasses import replace

import numpy as np

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.solvers.matrix_program import Program


class RowsAsBounds:
    """`program` is the given one without its single-term rows."""

    def __init__(self, program: Program) -> None:
        rows, matrix = program.rows, program.rows.matrix
        self._single = np.diff(matrix.indptr) == 1
        self._single[self._single] = matrix.data[matrix.indptr[:-1][self._single]] != 0
        single = np.flatnonzero(self._single)
        column, weight = matrix.indices[matrix.indptr[single]], matrix.data[matrix.indptr[single]]
        self._weight = np.ones(len(rows))
        self._weight[single] = weight
        least = np.where(weight > 0, rows.lower[single], rows.upper[single]) / weight
        most = np.where(weight > 0, rows.upper[single], rows.lower[single]) / weight
        lower, upper = program.lower.copy(), program.upper.copy()
        np.maximum.at(lower, column, least)
        np.minimum.at(upper, column, most)

        def source(tightest: np.ndarray) -> IntArray:
            """The row that gives each column its bound, or -1."""
            row = np.full(program.n_columns, -1)
            row[column[tightest]] = single[tightest]
            return row

        self._lower_row, self._upper_row = source(least == lower[column]), source(most == upper[column])
        lower = np.where((lower > upper) & (lower < upper + 1e-9), upper, lower)  # rounding
        self.program = replace(program, lower=lower, upper=upper, rows=rows[np.flatnonzero(~self._single)])

    def duals(self, row_duals: FloatArray, reduced_costs: FloatArray) -> FloatArray:
        """The duals of all the given rows, then of those added since."""
        own, added = np.split(row_duals, [len(self.program.rows)])
        duals = np.zeros(len(self._single))
        duals[~self._single] = own
        row = np.where(reduced_costs > 0, self._lower_row, self._upper_row)
        duals[row[row >= 0]] = reduced_costs[row >= 0] / self._weight[row[row >= 0]]
        return np.concatenate([duals, added])
