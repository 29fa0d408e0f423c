"""Solve a linear program, check it on the full grid, add what it breaks, and solve again while warm."""

import logging
from collections.abc import Callable
from itertools import count

from pypsa_ward.methods.lazy_lp.problem import Problem
from pypsa_ward.methods.sessions import open_session
from pypsa_ward.network.horizon import Schedule
from pypsa_ward.solvers import Goal, Session, Settings
from pypsa_ward.solvers.matrix_program import Program


def solve_linear(
    problem: Problem,
    settings: Settings,
    *,
    opener: Callable[[Program], Session] | None = None,
    stage: str = "Relaxation",
    level: int = logging.INFO,
    stop: Callable[[], bool] | None = None,
) -> tuple[str, Schedule | None]:
    """The optimum without integrality: its condition, and the schedule."""
    session = None
    for number in count(1):
        if settings.remaining <= 0:
            break
        if session is None:
            program = problem.program().relaxed()
            session = opener(program) if opener else open_session(program, settings)
        outcome = session.solve(Goal(settings.remaining, stop=stop or settings.cancelled))
        if outcome.x is None:
            return outcome.condition, None
        if (wanted := problem.pooled_in_use(outcome.x)).any():
            settings.log(
                level,
                "%s round %d: load shedding returns in %d periods",
                stage,
                number,
                wanted.any(axis=1).sum(),
            )
            problem.open_shedding(wanted)
            session = None
            continue
        flows = problem.flows(outcome.x)
        violated = problem.monitor.violated(flows, set(problem.limits))
        settings.log(
            level,
            "%s round %d: %d limits added to %d, bound %.10g, %.1f s",
            *(stage, number, len(violated), len(problem.limits), outcome.objective, settings.elapsed),
        )
        if not violated:
            return "optimal", problem.schedule(outcome, outcome.x, flows)
        session.add(problem.add(violated))
    return "time_limit", None
