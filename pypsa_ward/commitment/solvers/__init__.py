"""One way to talk to every solver: open a program, add rows, solve again."""

from pypsa_ward.commitment.program import Program
from pypsa_ward.commitment.solvers.generic import LinopySession
from pypsa_ward.commitment.solvers.gurobi import GurobiSession
from pypsa_ward.commitment.solvers.highs import HighsSession
from pypsa_ward.commitment.solvers.separated import SeparatedSession
from pypsa_ward.commitment.solvers.settings import Goal, Session, Settings

__all__ = ["Goal", "Session", "Settings", "open_session"]


def open_session(program: Program, settings: Settings) -> Session:
    if settings.solver == "highs":
        if program.hessian is not None and not program.integer.any():
            return SeparatedSession(program, lambda block: HighsSession(block, settings))
        return HighsSession(program, settings)
    if settings.solver == "gurobi":
        return GurobiSession(program, settings)
    return LinopySession(program, settings)
