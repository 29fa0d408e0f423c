"""A linear program with many fixed columns, which the solver never sees."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pypsa_ward.solvers.matrix_program import Outcome, Program, Rows
from pypsa_ward.solvers.settings import Goal, Session


class WithoutFixed:
    """A session on the columns that are free. Fixed statuses turn most rows of a unit into bounds."""

    def __init__(self, program: Program, open_session: Callable[[Program], Session]) -> None:
        free = program.lower < program.upper
        free[0] = True  # a solver wants a column
        self._columns, self._x = np.flatnonzero(free), np.where(free, 0.0, program.lower)
        self._offset = program.value(self._x)
        self._session = open_session(program.without_fixed(self._columns, self._x))

    def add(self, rows: Rows) -> None:
        self._session.add(rows.without_fixed(self._columns, self._x))

    def solve(self, goal: Goal) -> Outcome:
        outcome = self._session.solve(goal)
        if outcome.x is None:
            return outcome
        x = self._x.copy()
        x[self._columns] = outcome.x
        return replace(
            outcome, x=x, objective=outcome.objective + self._offset, bound=outcome.bound + self._offset
        )
