"""The fast route of `optimize`: our own network rows on PyPSA's component model."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING, Any

import numpy as np

from pypsa_ward._request import Request
from pypsa_ward.adapters.pypsa.record import SOLUTION
from pypsa_ward.adapters.pypsa.results import take_dispatch, write_branch_duals, write_flows
from pypsa_ward.adapters.pypsa.security import outage_positions, post_outage_rating
from pypsa_ward.adapters.pypsa.study import Study, read_study
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.commitment.components import ComponentModel
from pypsa_ward.commitment.limits import Limit
from pypsa_ward.commitment.problem import Problem, Schedule
from pypsa_ward.commitment.program import UnsupportedError
from pypsa_ward.commitment.solve import Strategy, build_problem, solve
from pypsa_ward.grid import IntArray
from pypsa_ward.grid.outages import Outages
from pypsa_ward.results.verify import check

if TYPE_CHECKING:
    from pypsa import Network

logger = logging.getLogger("pypsa_ward")

_MOSTLY_EXTENDABLE = 0.25  # of the branches; their flows all need rows, so there is little to gain


def solve_directly(network: Network, request: Request) -> tuple[str, Network | None]:
    """The condition, and a solved private copy of `network` if there is a checked schedule."""
    study = _read(network, request)
    outages = _outages(study, request)
    strategy = Strategy(
        request.formulation, request.reduce, outages, _seeds(study, outages, request.seed_limits)
    )
    model = ComponentModel(study, request.for_the_model | request.model_kwargs, request.extra_functionality)
    problem, row_source = build_problem(model, strategy)
    answer = solve(model, problem, request.settings)
    if answer.schedule is None:
        if answer.condition in ("unbounded", "infeasible_or_unbounded", "unknown"):
            raise UnsupportedError(f"a model that ended as {answer.condition!r} before it had all its limits")
        return answer.condition, None

    tables = study.tables
    _write(model, answer.schedule, row_source, answer.condition, request)
    branches, flows = write_flows(tables)
    if request.assign_all_duals:
        duals = np.zeros(flows.flows.shape)
        duals[:, study.in_grid] = np.where(study.pinned, np.nan, answer.schedule.branch_duals)
        write_branch_duals(tables, branches, duals)
    tables.network.meta[SOLUTION] = {
        "route": request.formulation,
        "bound": float(answer.bound),
        "limits": len(problem.limits),
        "binding_limits": _binding(study, problem, answer.schedule),
        "skipped_outages": [branches.name(k) for k in study.in_grid[outages.splitting]] if outages else [],
    }
    report = check(tables, branches, flows, request.branch_outages, request.emergency_ratings)
    if not report.ok:
        logger.warning("The solver's schedule is not accurate enough; tighten its tolerances. %s", report)
        return "other", None
    return answer.condition, tables.network


def _read(network: Network, request: Request) -> Study:
    if request.arguments["transmission_losses"]:
        raise UnsupportedError("transmission losses, which a lossless equivalent cannot give")
    if request.needs_linopy:
        raise UnsupportedError(f"the option {request.needs_linopy[0]}")
    before = Tables(network)
    branches = sum(len(before.names(component)) for component in PASSIVE)
    extendable = sum(int(before.flag(component, "s_nom_extendable").sum()) for component in PASSIVE)
    if not branches:
        raise UnsupportedError("a network without lines or transformers")
    if extendable > _MOSTLY_EXTENDABLE * branches or (extendable and request.branch_outages is not None):
        raise UnsupportedError("extendable branches")
    if not (np.diff(network.snapshots.get_indexer(request.snapshots)) == 1).all():
        raise UnsupportedError("snapshots that are not consecutive")

    # A user's rows may sum over all generators, and PyPSA needs some cost left to form an objective.
    pooled = request.reduce and request.extra_functionality is None and not extendable
    multi_period = bool(request.arguments["multi_investment_periods"])
    study = read_study(network, request.snapshots, last_resort=pooled, multi_period=multi_period)
    if len(study.shedding) and not study.grid.units.cost.any():
        study = read_study(network, request.snapshots, last_resort=False, multi_period=multi_period)
    for reason, buses in study.protected.items():
        if (
            buses.any()
            and reason != "extendable branch"
            and not reason.startswith("bus that is not electric")
        ):
            raise UnsupportedError(f"a {reason}" if reason[0] not in "aeiou" else f"an {reason}")
    return study


def _outages(study: Study, request: Request) -> Outages | None:
    if request.branch_outages is None:
        return None
    tables, branches = study.tables, study.branches
    lost = np.flatnonzero(study.in_grid_of(outage_positions(tables, branches, request.branch_outages)))
    rating = post_outage_rating(tables, branches, request.emergency_ratings)[:, study.in_grid]
    outages = Outages(study.power_flow, lost, rating)
    if len(outages.splitting):
        names = [branches.name(k) for k in study.in_grid[outages.splitting]]
        listed = ", ".join(names[:10]) + ", ..." * (len(names) > 10)
        logger.warning("%d outages split an island and are left out: %s", len(names), listed)
    return outages


def _seeds(study: Study, outages: Outages | None, seeds: list[Any]) -> list[Limit]:
    """The seeds that name a limit of this study. Any other is a hint that does not apply."""
    number = {"/".join(map(str, label)): k for k, label in enumerate(study.branches.labels[study.in_grid])}
    secured = {None: -1} | {name: k for name, k in number.items() if outages and k in outages.branches}
    return [
        Limit(int(period), number[branch], secured[outage], 1 if sign > 0 else -1)
        for period, branch, outage, sign in seeds
        if 0 <= period < study.grid.n_periods and branch in number and outage in secured and outage != branch
    ]


def _binding(study: Study, problem: Problem, schedule: Schedule) -> list[list[Any]]:
    names = ["/".join(map(str, label)) for label in study.branches.labels[study.in_grid]]
    rows = problem.rows_of(problem.limits)
    tight = rows.matrix @ problem.columns_of(schedule) >= rows.upper - 1e-6
    limits = [limit for limit, binds in zip(problem.limits, tight, strict=True) if binds]
    return [
        [t, names[branch], names[outage] if outage >= 0 else None, sign] for t, branch, outage, sign in limits
    ]


def _write(
    model: ComponentModel, schedule: Schedule, row_source: IntArray, condition: str, request: Request
) -> None:
    """Put dispatch and prices into the study's tables, by way of PyPSA's own assignment."""
    study, solved = model.study, model.tables.network
    tables = study.tables
    duals = np.zeros(len(model.whole.rows))
    duals[row_source] = schedule.row_duals[: len(row_source)]
    x = schedule.x[: model.program.n_columns]
    model.assign(x, duals, schedule.prices, schedule.flows, schedule.objective, condition)
    solved.optimize.assign_solution()
    solved.optimize.assign_duals(request.assign_all_duals)
    take_dispatch(model.tables, tables)
    if len(study.shedding):
        power = schedule.shed / tables.dense("Generator", "sign")[:, study.sheds]
        tables.write("Generator", "p", power, tables.names("Generator")[study.sheds])
    weights = tables.objective_weights(multi_period=bool(request.arguments["multi_investment_periods"]))[
        :, None
    ]
    tables.write("Bus", "marginal_price", schedule.prices / np.where(weights == 0, np.nan, weights))
    for attribute in ("_model", "_optimize_window"):
        if hasattr(solved, attribute):
            setattr(tables.network, attribute, getattr(solved, attribute))
