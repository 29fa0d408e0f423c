"""Solve a component model on the grid, for both variants of the fast route."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pypsa_ward.grid.outages import Outages
from pypsa_ward.model.component_rows import ComponentModel
from pypsa_ward.model.lazy_problem import Schedule
from pypsa_ward.solve.binding_limits import binding_limits, seeds_of
from pypsa_ward.solve.first_problem import Strategy, build_problem, solve
from pypsa_ward.solve.request import Request
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError

if TYPE_CHECKING:
    pass


_FINAL = ("infeasible", "time_limit", "iteration_limit", "terminated_by_limit", "resource_interrupt")


@dataclass(frozen=True)
class Found:
    condition: str
    schedule: Schedule | None = None
    facts: dict[str, Any] | None = None  # for the note on the solution


def search(model: ComponentModel, outages: Outages | None, request: Request) -> Found:
    """Solve, and leave the solution in linopy's model."""
    study = model.study
    strategy = Strategy(
        request.formulation, request.reduce, outages, seeds_of(study, outages, request.seed_limits)
    )
    problem, row_source = build_problem(model, strategy)
    answer = solve(model, problem, request.settings)
    schedule = answer.schedule
    if schedule is None:
        if answer.condition not in _FINAL:
            raise UnsupportedError(
                Reason.UNSETTLED, f"a model that ended as {answer.condition!r} without all its limits"
            )
        return Found(answer.condition)
    duals = np.zeros(len(model.whole.rows))
    duals[row_source] = schedule.row_duals[: len(row_source)]
    solution = model.solution(schedule.x[: model.program.n_columns], duals, schedule)
    model.matrices.assign(*solution, schedule.objective, answer.condition)
    facts = {
        "route": request.formulation,
        "bound": float(answer.bound),
        "limits": len(problem.limits),
        "binding_limits": binding_limits(study, problem, schedule),
    }
    return Found(answer.condition, schedule, facts)
