"""Presolve: take fixed columns, singleton rows and redundant rows out of a program, and put them back.

A solver's own presolve finds the same, but takes far longer than these few passes over the matrix. See
Andersen and Andersen, *Presolving in Linear Programming* (1995).
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.solvers.bounds import RowsAsBounds, rows_as_bounds
from pypsa_ward.solvers.matrix_program import Outcome, Program, Rows, used_columns
from pypsa_ward.solvers.sessions import open_session
from pypsa_ward.solvers.settings import Goal, Settings

_TOLERANCE = 1e-6
_EQUAL = 1e-9
_PASSES = 8


class Presolve:
    """A smaller `program` with the optimum of the given one, less `offset`, if it is `feasible`.

    It has the given `columns` that are still free. With `primal_only`, forcing rows and unused columns go
    too. No rows can be added then, and no duals recovered.
    """

    def __init__(self, given: Program, *, primal_only: bool = False) -> None:
        self._given, self._primal_only = given, primal_only
        self.fixed = np.zeros(given.n_columns)  # the values of the columns that went, and zero for the others
        self.columns: IntArray = np.arange(given.n_columns)
        self._rows: IntArray = np.arange(len(given.rows))  # those that are left
        self._passes: list[tuple[RowsAsBounds, IntArray, IntArray]] = []
        self.feasible, program = True, given
        for _ in range(_PASSES):
            before, columns, (program, bounds) = len(program.rows), self.columns, rows_as_bounds(program)
            program, kept = self._without_redundant_rows(self._without_fixed_columns(program))
            if not primal_only:
                self._passes.append((bounds, columns, self._rows))
            self._rows = self._rows[~bounds.single][kept]
            goes_on = primal_only or (np.diff(program.rows.matrix.indptr) == 1).any()
            if (len(program.rows) >= 0.98 * before or not goes_on) and (program.lower < program.upper).all():
                break
        self.program, self.offset = program, given.value(self.fixed)

    def restrict(self, rows: Rows) -> Rows:
        """Return further rows of the given program as rows of the smaller one."""
        return Rows.stack([rows], len(self.fixed)).without_fixed(self.columns, self.fixed)

    def primal(self, x: FloatArray) -> FloatArray:
        """Return a solution of the smaller program as one of the given."""
        whole = self.fixed.copy()
        whole[self.columns] = x
        return whole

    def duals(self, x: FloatArray, duals: FloatArray, earnings: FloatArray) -> FloatArray:
        """Return the duals of the given rows at their solution `x`, from the `duals` of the smaller program.

        `earnings` is what each column gains from the duals of the rows that were added later.
        """
        gradient, whole = self._given.gradient(x) - earnings, np.zeros(len(self._given.rows))
        whole[self._rows] = duals
        for bounds, columns, rows in reversed(self._passes):
            reduced = (gradient - self._given.rows.matrix.T @ whole)[columns]
            whole[rows] = bounds.duals(
                whole[rows[~bounds.single]], np.where(abs(reduced) < _EQUAL, 0.0, reduced)
            )
        return whole

    def _without_fixed_columns(self, program: Program) -> Program:
        lower = np.where(program.integer, np.ceil(program.lower - _TOLERANCE), program.lower)
        upper = np.where(program.integer, np.floor(program.upper + _TOLERANCE), program.upper)
        self.feasible &= bool((lower <= upper + _TOLERANCE).all())
        if self._primal_only and program.hessian is None:  # a column in no row goes to its cheaper end
            unused = ~used_columns(program.rows.matrix)
            upper = np.where(unused & (program.cost >= 0) & np.isfinite(lower), lower, upper)
        fixed = upper - lower < _EQUAL
        values, free = np.where(fixed, lower, 0.0), np.flatnonzero(~fixed)
        self.fixed[self.columns] += values
        self.columns = self.columns[free]
        return replace(program, lower=lower, upper=upper).without_fixed(free, values)

    def _without_redundant_rows(self, program: Program) -> tuple[Program, IntArray]:
        rows, lower, upper = program.rows, program.lower.copy(), program.upper.copy()
        least, most = rows.activity_bounds(lower, upper)
        self.feasible &= not ((least > rows.upper + _TOLERANCE) | (most < rows.lower - _TOLERANCE)).any()
        forcing = (1, least >= rows.upper - _EQUAL), (-1, most <= rows.lower + _EQUAL)
        for sign, which in forcing if self._primal_only else ():
            terms = rows.matrix[np.flatnonzero(which)]  # these hold only with each column at one end
            down, up = (terms.indices[way * sign * terms.data > 1e-6] for way in (1, -1))
            upper[down], lower[up] = program.lower[down], program.upper[up]
        empty = np.diff(rows.matrix.indptr) == 0
        kept = np.flatnonzero(~empty & ((least < rows.lower - _EQUAL) | (most > rows.upper + _EQUAL)))
        return replace(program, lower=lower, upper=upper, rows=rows[kept]), kept


class PresolvedSession:
    """A session on the presolved form of a linear program. Fixed statuses turn most rows into bounds."""

    def __init__(self, program: Program, settings: Settings) -> None:
        self._presolve, self._added = Presolve(program), Rows.stack([], program.n_columns)
        # Not every solver takes a program without a column or without a row.
        padded = self._presolve.program.with_columns(np.ones(1), np.zeros(1), np.ones(1))
        last = sp.csr_array(([1.0], [padded.n_columns - 1], [0, 1]), (1, padded.n_columns))
        padded = padded.with_rows(Rows(last, np.zeros(1), np.full(1, np.inf)))
        self._n_columns = padded.n_columns
        self._session = open_session(padded, settings) if self._presolve.feasible else None

    def add(self, rows: Rows) -> None:
        assert self._session is not None
        self._added = Rows.stack([self._added, rows], len(self._presolve.fixed))
        self._session.add(Rows.stack([self._presolve.restrict(rows)], self._n_columns))

    def solve(self, goal: Goal) -> Outcome:
        outcome = Outcome("infeasible") if self._session is None else self._session.solve(goal)
        if outcome.x is None:
            return outcome
        presolve, n_rows = self._presolve, len(self._presolve.program.rows)
        x, added = presolve.primal(outcome.x[:-1]), outcome.duals[n_rows + 1 :]
        duals = presolve.duals(x, outcome.duals[:n_rows], self._added.matrix.T @ added)
        objective = outcome.objective + presolve.offset
        return Outcome(outcome.condition, x, objective, objective, np.append(duals, added))
