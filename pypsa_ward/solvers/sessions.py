"""Open a program in the solver that the user has named."""

from collections.abc import Callable

from pypsa_ward.solvers.gurobi import GurobiSession
from pypsa_ward.solvers.highs import HighsSession
from pypsa_ward.solvers.matrix_program import Program
from pypsa_ward.solvers.settings import Session, Settings

Opener = Callable[[Program, Settings], Session]


def open_session(program: Program, settings: Settings) -> Session:
    if settings.solver == "highs":
        return HighsSession(program, settings)
    if settings.solver == "gurobi":
        return GurobiSession(program, settings)
    assert settings.other_solvers is not None
    return settings.other_solvers(program, settings)
