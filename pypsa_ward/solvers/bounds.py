"""Turn rows with one term into bounds, and give their duals back afterwards.

PyPSA writes every bound as a row. Presolve undoes that, but a warm solve has no presolve, and pivots ten
times more slowly with free columns than with bounded ones.
"""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.solvers.matrix_program import Program


@dataclass(frozen=True)
class RowsAsBounds:
    """Which rows have become which bounds."""

    single: BoolArray  # (rows,) those with one term
    weight: FloatArray  # the term of each of those
    lower_source: IntArray  # (columns,) the one of them that gives the bound, or -1
    upper_source: IntArray

    def duals(self, row_duals: FloatArray, reduced_costs: FloatArray) -> FloatArray:
        """Return the duals of all the given rows, then of those added since."""
        own, added = np.split(row_duals, [len(self.single) - len(self.weight)])
        source = np.where(reduced_costs > 0, self.lower_source, self.upper_source)
        duals, of_single, given = np.zeros(len(self.single)), np.zeros(len(self.weight)), source >= 0
        of_single[source[given]] = reduced_costs[given] / self.weight[source[given]]
        duals[~self.single], duals[self.single] = own, of_single
        return np.concatenate([duals, added])


def rows_as_bounds(program: Program) -> tuple[Program, RowsAsBounds]:
    """Return the program without its single-term rows, and the way back."""
    rows, matrix = program.rows, program.rows.matrix
    single = np.diff(matrix.indptr) == 1
    single[single] = matrix.data[matrix.indptr[:-1][single]] != 0
    column, weight = (values[matrix.indptr[:-1][single]] for values in (matrix.indices, matrix.data))
    least = np.where(weight > 0, rows.lower[single], rows.upper[single]) / weight
    most = np.where(weight > 0, rows.upper[single], rows.lower[single]) / weight
    lower, upper, sources = (
        program.lower.copy(),
        program.upper.copy(),
        np.full((2, program.n_columns), -1, np.int32),
    )
    np.maximum.at(lower, column, least)
    np.minimum.at(upper, column, most)
    for source, tightest in zip(sources, (least == lower[column], most == upper[column]), strict=True):
        source[column[tightest]] = np.flatnonzero(tightest)
    lower = np.where((lower > upper) & (lower < upper + 1e-9), upper, lower)  # rounding
    rest = rows[np.flatnonzero(~single)] if single.any() else rows
    return replace(program, lower=lower, upper=upper, rows=rest), RowsAsBounds(single, weight, *sources)
