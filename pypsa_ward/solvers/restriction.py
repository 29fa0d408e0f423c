"""What is left of a program once most of its columns are fixed.

A solver's presolve finds the same, but takes far longer than these few passes over the matrix.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.solvers.bounds import RowsAsBounds
from pypsa_ward.solvers.matrix_program import Program

_TOLERANCE = 1e-6
_PASSES = 8


class Restriction:
    """`program` has the `columns` that are still free, and the rows that can still bind.

    Its objective is less than the given one's by `offset`. It means nothing unless it is `feasible`.
    """

    def __init__(self, given: Program) -> None:
        self._x = np.zeros(given.n_columns)
        self.columns: IntArray = np.arange(given.n_columns)
        self.feasible, program = True, given
        for _ in range(_PASSES):
            before = len(program.rows)
            program = self._without_slack_rows(self._without_fixed_columns(RowsAsBounds(program).program))
            if len(program.rows) > 0.98 * before and (program.lower < program.upper).all():
                break
        self.program, self.offset = program, given.value(self._x)

    def whole(self, x: FloatArray) -> FloatArray:
        whole = self._x.copy()
        whole[self.columns] = x
        return whole

    def _without_fixed_columns(self, program: Program) -> Program:
        lower = np.where(program.integer, np.ceil(program.lower - _TOLERANCE), program.lower)
        upper = np.where(program.integer, np.floor(program.upper + _TOLERANCE), program.upper)
        self.feasible &= bool((lower <= upper + _TOLERANCE).all())
        if program.hessian is None:  # a column in no row goes to its cheaper end
            unused = np.bincount(program.rows.matrix.indices, minlength=len(lower)) == 0
            upper = np.where(unused & (program.cost >= 0) & np.isfinite(lower), lower, upper)
        fixed = upper - lower < 1e-9
        values, free = np.where(fixed, lower, 0.0), np.flatnonzero(~fixed)
        self._x[self.columns] += values
        self.columns = self.columns[free]
        return replace(program, lower=lower, upper=upper).without_fixed(free, values)

    def _without_slack_rows(self, program: Program) -> Program:
        rows = program.rows
        rising, falling = rows.matrix.maximum(0), rows.matrix.minimum(0)
        least = rising @ program.lower + falling @ program.upper
        most = rising @ program.upper + falling @ program.lower
        self.feasible &= not ((least > rows.upper + _TOLERANCE) | (most < rows.lower - _TOLERANCE)).any()
        lower, upper = program.lower.copy(), program.upper.copy()
        for sign, forcing in ((1, least >= rows.upper - 1e-9), (-1, most <= rows.lower + 1e-9)):
            terms = rows.matrix[np.flatnonzero(forcing)]  # these hold only with each column at one end
            down, up = (terms.indices[way * sign * terms.data > 1e-6] for way in (1, -1))
            upper[down], lower[up] = program.lower[down], program.upper[up]
        empty = np.diff(rows.matrix.indptr) == 0
        slack = empty | ((least >= rows.lower - 1e-9) & (most <= rows.upper + 1e-9))
        return replace(program, lower=lower, upper=upper, rows=rows[np.flatnonzero(~slack)])
