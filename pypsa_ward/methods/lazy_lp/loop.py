"""Solve a linear program, check it on the full grid, add what it violates, and solve again while warm."""

import logging
from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np

from pypsa_ward.methods.lazy_lp.problem import Problem
from pypsa_ward.network.horizon import Answer
from pypsa_ward.solvers import Goal, Settings
from pypsa_ward.solvers.sessions import Opener


def solve_lazily(
    problem: Problem,
    settings: Settings,
    opener: Opener,
    *,
    basis: Any = None,
    stage: str = "Relaxation",
    level: int = logging.INFO,
    stop: Callable[[], bool] | None = None,
) -> Answer:
    """Find the optimum without integrality, in the sessions that `opener` gives."""
    session, bound = None, -np.inf
    for number in count(1):
        if settings.remaining <= 0:
            break
        session = session or opener(problem.program().relaxed(), settings)
        outcome = session.solve(Goal(settings.remaining, stop=stop or settings.cancelled, basis=basis))
        basis, bound = None, max(bound, outcome.bound)
        if outcome.x is None:
            # A column may be bounded by nothing but a stated constraint.
            if "unbounded" not in outcome.condition or not len(problem.add(problem.monitor.stated_limits())):
                return Answer(outcome.condition, bound=bound)
            session = None
        elif (wanted := problem.pooled_in_use(outcome.x)).any():
            facts = stage, number, wanted.any(axis=1).sum()
            settings.log(level, "%s round %d: load shedding returns in %d periods", *facts)
            problem.open_shedding(wanted)
            session = None
        else:
            reading = problem.read(outcome.x)
            violated = problem.violated(reading)
            counts = stage, number, len(violated), len(problem.limits), outcome.objective, settings.elapsed
            settings.log(level, "%s round %d: %d limits added to %d, bound %.10g, %.1f s", *counts)
            if not len(violated):
                schedule, warm = problem.schedule(outcome, reading.flows), problem.warm_start(outcome.basis)
                return Answer("optimal", schedule, outcome.objective, len(problem.limits), warm_start=warm)
            session.add(problem.add(violated))
    return Answer("time_limit", bound=bound)
