"""Solve the components' program on the grid, whoever built it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.grid.outages import Outages
from pypsa_ward.methods.commitment import Decisions, IntegerSearch
from pypsa_ward.methods.lazy_lp.start import Strategy, first_problem
from pypsa_ward.methods.linear import has_very_many_units, solve_horizon, through_the_interior
from pypsa_ward.model.from_linopy import ComponentModel
from pypsa_ward.model.units.tighten import Tightened, tighten
from pypsa_ward.network.horizon import Answer, Horizon
from pypsa_ward.solve.binding_limits import binding_limits, seeds_of
from pypsa_ward.solve.request import Request
from pypsa_ward.solvers import Settings
from pypsa_ward.solvers.certificates import keeps
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError

_FINAL = ("infeasible", "time_limit", "iteration_limit", "terminated_by_limit", "resource_interrupt")


def search(
    horizon: Horizon,
    study: Study,
    outages: Outages | None,
    request: Request,
    decisions: Decisions | None = None,
) -> Answer:
    """`decisions` are for a program with integers."""
    horizon = replace(horizon, outages=outages, seeds=seeds_of(study, outages, request.seed_limits))
    strategy = Strategy(request.formulation, request.reduce, study.pinned, request.linear_gap)
    if decisions is None:
        progress = request.for_linopy.get("progress")
        answer = solve_horizon(horizon, strategy, request.settings, request.executor, progress)
    else:
        answer = search_integers(horizon, strategy, request.settings, decisions)
    if answer.schedule is None and answer.condition not in _FINAL:
        raise UnsupportedError(
            Reason.UNSETTLED, f"a model that ended as {answer.condition!r} without all its limits"
        )
    return answer


def search_integers(
    horizon: Horizon, strategy: Strategy, settings: Settings, decisions: Decisions, *, to_the_end: bool = True
) -> Answer:
    relaxed = None
    if has_very_many_units(horizon.program):
        linear = replace(horizon, program=horizon.program.relaxed())
        relaxed = through_the_interior(
            linear, replace(strategy, gap=0.0), settings, lambda share: None, as_guide=True
        )
    return IntegerSearch(first_problem(horizon, strategy), settings, decisions).run(
        relaxed, to_the_end=to_the_end
    )


def search_model(
    model: ComponentModel, outages: Outages | None, request: Request, *, tight: bool = True
) -> Answer:
    """Solve what PyPSA built, and leave the solution in linopy's model. `tight` trusts the units' data."""
    own = tighten(model) if tight else Tightened(model.program, model.row_source, [], [])
    horizon = model.horizon(own.program)
    decisions = Decisions.of(model, horizon, own.fleets) if own.program.integer.any() else None
    answer = search(horizon, model.study, outages, request, decisions)
    if (schedule := answer.schedule) is not None:
        duals = np.zeros(len(model.whole.rows))
        duals[own.row_source] = schedule.row_duals[: len(own.row_source)]
        solution = model.solution(own.solution(schedule.x), duals, schedule)
        users = model.whole.rows[np.arange(model.n_stock_rows, len(duals))]  # `verify` knows nothing of them
        if not keeps(users, solution[0]):
            raise UnsupportedError(Reason.UNSETTLED, "a schedule that breaks a row of the callback's")
        model.matrices.assign(*solution, schedule.objective, answer.condition)
    return answer


def facts(answer: Answer, study: Study, request: Request) -> dict[str, Any]:
    """For the note on the solution."""
    return {
        "route": request.formulation,
        "bound": float(answer.bound),
        "limits": answer.n_limits,
        "binding_limits": binding_limits(study, answer.binding),
    }
