"""From a study to a schedule: build the problem, seed it, solve it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.elimination import ALL_STEPS
from pypsa_ward.elimination.engine import eliminate
from pypsa_ward.grid import Grid, IntArray
from pypsa_ward.grid.outages import Outages
from pypsa_ward.model.component_rows import ComponentModel
from pypsa_ward.model.flow_limits import Limit, Monitor
from pypsa_ward.model.formulation import Formulation
from pypsa_ward.model.lazy_problem import Problem
from pypsa_ward.model.units.tighten import tighten
from pypsa_ward.screening import LPScreener
from pypsa_ward.screening.merit_order import merit_order
from pypsa_ward.solve.integer_search import Answer, IntegerSearch
from pypsa_ward.solve.lazy_loop import solve_linear
from pypsa_ward.solvers import Settings
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError

_MOST_DENSE_ENTRIES = 20_000_000  # in the rows that define the flows which other rows use


@dataclass(frozen=True)
class Strategy:
    formulation: str  # "ptdf" or "btheta"
    reduce: bool
    outages: Outages | None
    seeds: list[Limit]


def build_problem(model: ComponentModel, strategy: Strategy) -> tuple[Problem, IntArray]:
    """The problem with its first limits, and the row of PyPSA's model that each of its first rows is."""
    study = model.study
    # The rows that PyPSA built for an extendable branch are its limit, and they take the dual.
    own = study.pinned
    grid = replace(
        study.grid,
        lower=np.where(own, -np.inf, study.grid.lower),
        upper=np.where(own, np.inf, study.grid.upper),
    )
    if (
        strategy.formulation == "ptdf"
        and (model.flow_columns >= 0).sum() * len(grid.units) > _MOST_DENSE_ENTRIES
    ):
        raise UnsupportedError(Reason.MODEL_SIZE, "rows that refer to a great many flows")
    monitor = Monitor(grid, strategy.outages)
    forecast = merit_order(grid.with_units(grid.units + study.shedding))
    needed = forecast.wants(study.shedding)
    if strategy.formulation == "ptdf":
        kept, limits = study.power_flow.grounded, Monitor(grid, None).near(forecast.flows, 0.0, set())
    else:
        kept, limits = _angles_and_limits(
            study, grid.with_units(grid.units + study.shedding[needed]), strategy.reduce
        )

    program, row_source = tighten(model) if model.program.integer.any() else (model.program, model.row_source)
    formulation = Formulation(study.power_flow, kept)
    problem = Problem(program, model.injection, model.flow_columns, formulation, monitor, study.shedding)
    if needed.any():
        problem.open_shedding(np.broadcast_to(needed, study.shedding.upper.shape))
    problem.add(limits + [limit for limit in strategy.seeds if np.isfinite(monitor.bound(limit))])
    return problem, row_source


def solve(model: ComponentModel, problem: Problem, settings: Settings) -> Answer:
    if problem.components.integer.any():
        ports = {"Generator": "bus", "Link": "bus1", "Process": "bus1"}
        status = np.hstack([model.columns(f"{component}-status", component) for component in ports])
        status = np.where(problem.components.integer[status], status, -1)
        buses = np.concatenate([model.study.tables.bus_numbers(*port) for port in ports.items()])
        return IntegerSearch(problem, settings, status, buses).run()
    condition, schedule = solve_linear(problem, settings)
    return Answer(condition, schedule, schedule.objective if schedule else -np.inf)


def _angles_and_limits(study: Study, grid: Grid, reduce: bool) -> tuple[IntArray, list[Limit]]:
    """The buses of the B-theta formulation and its possibly active limits, which are there from the start."""
    active = LPScreener().screen(grid)
    limits = [Limit(int(t), int(k), -1, sign) for sign in (1, -1) for t, k in np.argwhere(active.side(sign))]
    if not reduce:
        return np.arange(grid.n_buses), limits
    grounded = np.isin(np.arange(grid.n_buses), study.power_flow.grounded)
    return eliminate(grid, active.branches, ALL_STEPS, protected=grounded, pinned=study.pinned).kept, limits
