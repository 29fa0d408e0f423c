"""The session that suits a solver and a program."""

from pypsa_ward.adapters.linopy.session import LinopySession
from pypsa_ward.methods.sifting import SiftedSession
from pypsa_ward.solvers import Session, Settings
from pypsa_ward.solvers.gurobi import GurobiSession
from pypsa_ward.solvers.highs import HighsSession
from pypsa_ward.solvers.matrix_program import Program
from pypsa_ward.solvers.separated import SeparatedSession

SIFTED_FROM = 5_000  # columns in blocks


def has_many_blocks(program: Program, settings: Settings) -> bool:
    """Whether it is a linear program for HiGHS that sifting suits."""
    linear, blocks = program.hessian is None and not program.integer.any(), program.blocks
    return linear and settings.solver == "highs" and bool(blocks and (blocks.owner >= 0).sum() > SIFTED_FROM)


def open_session(program: Program, settings: Settings) -> Session:
    if settings.solver == "highs":
        if program.hessian is not None and not program.integer.any():
            return SeparatedSession(program, lambda block: HighsSession(block, settings))
        simplex = settings.options.get("solver") in (None, "choose", "simplex")
        if simplex and has_many_blocks(program, settings):
            return SiftedSession(program, settings)
        return HighsSession(program, settings)
    if settings.solver == "gurobi":
        return GurobiSession(program, settings)
    return LinopySession(program, settings)
