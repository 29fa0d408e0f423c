"""A model that PyPSA built, as a horizon with tighter rows for its units, and the solution back into it."""

import warnings

import numpy as np

from pypsa_ward.errors import WardWarning
from pypsa_ward.grid.outages import Outages
from pypsa_ward.model.from_linopy import ComponentModel
from pypsa_ward.model.units.columns import decisions_of
from pypsa_ward.model.units.tighten import Tightened, tighten
from pypsa_ward.network.horizon import Answer
from pypsa_ward.solvers.certificates import keeps
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError


class LinopyProblem:
    """The `horizon` of a model, and the `decisions` if it has integers. `tight` trusts the units' data."""

    def __init__(self, model: ComponentModel, outages: Outages | None, *, tight: bool = True) -> None:
        self._model = model
        self._own = own = tighten(model) if tight else Tightened(model.program, model.row_source, [], [])
        self.horizon = model.horizon(own.program, outages)
        self.decisions = decisions_of(model, own.program, own.fleets) if own.program.integer.any() else None

    def assign(self, answer: Answer) -> None:
        """Leave the answer's schedule in linopy's model, as a solver would."""
        model, own, schedule = self._model, self._own, answer.schedule
        assert schedule is not None
        duals = model.duals(own.row_source, schedule)
        solution = model.solution(own.solution(schedule.x), duals, schedule)
        users = model.whole.rows[np.arange(model.n_stock_rows, len(duals))]  # `verify` knows nothing of them
        if not keeps(users, solution[0]):
            raise failed_check(answer, "It violates a constraint of the callback's.")
        model.matrices.assign(*solution, schedule.objective, answer.condition)


def failed_check(answer: Answer, finding: object) -> UnsupportedError:
    """Warn that a schedule of ours is wrong, and return the error that sends the study to stock PyPSA."""
    warnings.warn(
        f"The schedule of the method {answer.method!r} failed its check, so stock PyPSA solves it again. "
        f"The result will be right, but this is a fault of pypsa-ward; please report it. {finding}",
        WardWarning,
        stacklevel=5,
    )
    return UnsupportedError(Reason.UNSETTLED, "a schedule that failed the check")
