"""The session that suits a solver and a program."""

from pypsa_ward.adapters.linopy.session import LinopySession
from pypsa_ward.solvers import Session, Settings
from pypsa_ward.solvers.gurobi import GurobiSession
from pypsa_ward.solvers.highs import HighsSession
from pypsa_ward.solvers.matrix_program import Program
from pypsa_ward.solvers.separated import SeparatedSession


def open_session(program: Program, settings: Settings) -> Session:
    if settings.solver == "highs":
        if program.hessian is not None and not program.integer.any():
            return SeparatedSession(program, lambda block: HighsSession(block, settings))
        return HighsSession(program, settings)
    if settings.solver == "gurobi":
        return GurobiSession(program, settings)
    return LinopySession(program, settings)
