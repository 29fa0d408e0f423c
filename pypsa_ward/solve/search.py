"""Solve the components' program on the grid, whoever built it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.grid.outages import Outages
from pypsa_ward.model.component_rows import ComponentModel, Part
from pypsa_ward.model.horizon import Answer, Horizon
from pypsa_ward.model.units.tighten import tighten
from pypsa_ward.solve.binding_limits import binding_limits, seeds_of
from pypsa_ward.solve.first_problem import Strategy, first_problem
from pypsa_ward.solve.integer_search import IntegerSearch, Switches
from pypsa_ward.solve.linear import solve_horizon
from pypsa_ward.solve.request import Request
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError

_FINAL = ("infeasible", "time_limit", "iteration_limit", "terminated_by_limit", "resource_interrupt")


def search(
    horizon: Horizon,
    study: Study,
    outages: Outages | None,
    request: Request,
    switches: Switches | None = None,
) -> Answer:
    """`switches` are for a program with integers."""
    horizon = replace(horizon, outages=outages, seeds=seeds_of(study, outages, request.seed_limits))
    strategy = Strategy(request.formulation, request.reduce, study.pinned, request.linear_gap)
    if switches is None:
        progress = request.for_linopy.get("progress")
        answer = solve_horizon(horizon, strategy, request.settings, request.executor, progress)
    else:
        answer = IntegerSearch(first_problem(horizon, strategy), request.settings, switches).run()
    if answer.schedule is None and answer.condition not in _FINAL:
        raise UnsupportedError(
            Reason.UNSETTLED, f"a model that ended as {answer.condition!r} without all its limits"
        )
    return answer


def search_model(
    model: ComponentModel, outages: Outages | None, request: Request, *, tight: bool = True
) -> Answer:
    """Solve what PyPSA built, and leave the solution in linopy's model. `tight` trusts the units' data."""
    integer = model.program.integer.any()
    program, row_source = tighten(model) if integer and tight else Part(model.program, model.row_source)
    answer = search(
        model.horizon(program), model.study, outages, request, _switches(model) if integer else None
    )
    if (schedule := answer.schedule) is not None:
        duals = np.zeros(len(model.whole.rows))
        duals[row_source] = schedule.row_duals[: len(row_source)]
        solution = model.solution(schedule.x[: model.program.n_columns], duals, schedule)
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


def _switches(model: ComponentModel) -> Switches:
    ports = {"Generator": "bus", "Link": "bus1", "Process": "bus1"}
    status = np.hstack([model.columns(f"{component}-status", component) for component in ports])
    buses = np.concatenate([model.study.tables.bus_numbers(*port) for port in ports.items()])
    return Switches(np.where(model.program.integer[status], status, -1), buses)
