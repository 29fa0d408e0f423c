"""A point with all its rows from the start, which has the grid in Kirchhoff's form."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pypsa_ward.grid import FloatArray
from pypsa_ward.methods.interior.iterate import POWER, Iterate
from pypsa_ward.network.constraints import TIMELESS
from pypsa_ward.network.horizon import Answer
from pypsa_ward.network.kirchhoff import KirchhoffForm
from pypsa_ward.solvers.presolve import Presolve


class WholeIterate(Iterate):
    def __init__(self, form: KirchhoffForm, presolve: Presolve, dual_tolerance: float) -> None:
        super().__init__(presolve.program, presolve.offset, dual_tolerance)
        self._form, self._presolve, self.period = form, presolve, form.period[presolve.columns]
        rows = self.program.rows
        self.start(np.where(self.period == TIMELESS, 10, 3) * POWER, rows.lower, rows.upper)

    def revise_rows(self) -> None:
        pass

    def keep(self, bound: float, *, exact: bool) -> Callable[[], Answer]:
        return partial(self._answer, *self.solution(exact=exact), bound)

    def _answer(self, own: FloatArray, y: FloatArray, bound: float) -> Answer:
        x = self._presolve.primal(own)
        return self._form.answer(x, self._presolve.duals(x, y, np.zeros(len(x))), bound)
