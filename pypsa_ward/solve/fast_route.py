"""The fast route of `optimize`: our own network rows on PyPSA's component model."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from pypsa.consistency import check_big_m_exceeded

from pypsa_ward.adapters.linopy.matrices import Matrices
from pypsa_ward.adapters.linopy.rows import add_rows
from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.islands import describe_islands
from pypsa_ward.adapters.pypsa.results import take_dispatch, write_branch_duals, write_flows
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.grid.outages import Outages
from pypsa_ward.model.component_rows import ComponentModel
from pypsa_ward.model.flow_limits import Limit
from pypsa_ward.model.lazy_problem import Problem, Schedule
from pypsa_ward.results.verify import check
from pypsa_ward.solve import whole_model
from pypsa_ward.solve.deferred_model import DeferredModel, Recipe
from pypsa_ward.solve.finish import Ending, leave_note, void_duals
from pypsa_ward.solve.first_problem import Strategy, build_problem, solve
from pypsa_ward.solve.outages import outage_rows, outages_of
from pypsa_ward.solve.request import Request
from pypsa_ward.solve.stock_route import passes_check, solve_whole_model
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError

if TYPE_CHECKING:
    from pypsa import Network

logger = logging.getLogger("pypsa_ward")

_FINAL = ("infeasible", "time_limit", "iteration_limit", "terminated_by_limit", "resource_interrupt")


@dataclass(frozen=True)
class _Found:
    condition: str
    schedule: Schedule | None = None
    facts: dict[str, Any] | None = None  # for the note on the solution


def solve_without_callback(study: Study, request: Request) -> Ending:
    """Nobody sees the model, so PyPSA builds no more of it than the components' rows."""
    outages, listed = outages_of(study, request)
    listed.report()
    lean = _lean_tables(study, request)
    matrices = Matrices(lean.network.model)
    matrices.require_plain()
    found = _solve(ComponentModel(study, matrices), outages, request)
    if found.schedule is None:
        return Ending(found.condition)

    tables, network = study.tables, study.tables.network
    _write_dispatch(lean, study, found.schedule, request)
    branches, flows = write_flows(tables)
    if request.assign_all_duals:
        duals = np.zeros(flows.flows.shape)
        duals[:, study.in_grid] = np.where(study.pinned, np.nan, found.schedule.branch_duals)
        write_branch_duals(tables, branches, duals)
    if np.isnan(found.schedule.prices).any():
        void_duals(network, request)
    describe_islands(tables)
    check_big_m_exceeded(network)
    leave_note(
        network,
        request,
        **(found.facts or {}),
        skipped_outages=listed.skipped,
        own_rows=False,
        own_costs=False,
    )
    report = check(
        tables, branches, flows, request.security.branch_outages, request.security.emergency_ratings
    )
    if not report.ok:
        raise UnsupportedError(Reason.UNSETTLED, f"a schedule that failed the check. {report}")
    model = matrices.model
    values = {name: variable.solution for name, variable in model.variables.items()}
    duals_by_name = {name: constraint.dual for name, constraint in model.constraints.items()}
    recipe = Recipe(compat.clone(network), request, found.schedule, found.condition, values, duals_by_name)
    compat.set_model(network, DeferredModel(recipe))
    return Ending(found.condition, network)


def solve_with_callback(network: Network, study: Study, request: Request) -> Ending:
    """The callback gets the user's own network and PyPSA's whole model. Only the solve is ours."""
    outages, listed = outages_of(study, request)
    listed.report()
    whole = whole_model.build(network, request, listed, study)
    assert whole.stock is not None and whole.final is not None
    try:
        if whole.has_outage_rows:
            raise UnsupportedError(Reason.MODEL_SIZE, "a callback with few outages, whose rows it may use")
        whole.final.require_plain()
        if whole.is_edited or compat.model_of(network) is not whole.model:
            raise UnsupportedError(Reason.EDITED_MODEL, "a callback that changes PyPSA's own rows or bounds")
        found = _solve(ComponentModel(study, whole.final, len(whole.stock.program.rows)), outages, request)
    except UnsupportedError as why:
        if outages is not None and not whole.has_outage_rows:
            flows = [
                whole.model[f"{component}-s"]
                for component in PASSIVE
                if f"{component}-s" in whole.model.variables
            ]
            add_rows(whole.model, outage_rows(outages), _flow_labels(study, flows), "outages")
        return solve_whole_model(whole, request, why)
    whole_model.guard(whole)
    if found.schedule is None:
        whole.model.status, whole.model.termination_condition = "warning", found.condition
        return Ending(found.condition)

    whole_model.assign_results(network, request, angles=False)
    if not network.has_scenarios:
        _write_angles(network, study, request)
    if np.isnan(found.schedule.prices).any():
        void_duals(network, request)
    leave_note(network, request, **(found.facts or {}), skipped_outages=listed.skipped, **whole.additions)
    return Ending(found.condition, network) if passes_check(whole, request) else Ending("other")


def _solve(model: ComponentModel, outages: Outages | None, request: Request) -> _Found:
    """Solve, and leave the solution in linopy's model."""
    study = model.study
    strategy = Strategy(
        request.formulation, request.reduce, outages, _seeds(study, outages, request.seed_limits)
    )
    problem, row_source = build_problem(model, strategy)
    answer = solve(model, problem, request.settings)
    schedule = answer.schedule
    if schedule is None:
        if answer.condition not in _FINAL:
            raise UnsupportedError(
                Reason.UNSETTLED, f"a model that ended as {answer.condition!r} without all its limits"
            )
        return _Found(answer.condition)
    duals = np.zeros(len(model.whole.rows))
    duals[row_source] = schedule.row_duals[: len(row_source)]
    solution = model.solution(schedule.x[: model.program.n_columns], duals, schedule)
    model.matrices.assign(*solution, schedule.objective, answer.condition)
    facts = {
        "route": request.formulation,
        "bound": float(answer.bound),
        "limits": len(problem.limits),
        "binding_limits": _binding(study, problem, schedule),
    }
    return _Found(answer.condition, schedule, facts)


def _lean_tables(study: Study, request: Request) -> Tables:
    """A copy with a model, but without what only the network's rows would refer to."""
    tables = Tables(compat.clone(study.tables.network), study.tables.snapshots)
    network = tables.network
    network.consistency_check(strict=compat.strict_checks())
    if not study.pinned.any():
        tables.remove("Generator", tables.names("Generator")[study.sheds])
        for component in ("Load", "ShuntImpedance", *PASSIVE):
            tables.remove(component, tables.names(component))
        tables.remove("Bus", tables.buses[~np.isin(np.arange(len(tables.buses)), study.grid.units.bus)])
    try:
        with compat.without_cycles(network):
            network.optimize.create_model(
                tables.snapshots, **request.for_the_model | {"consistency_check": False}
            )
    except (ValueError, KeyError) as error:  # the whole model either has what is missing, or raises the same
        raise UnsupportedError(
            Reason.UNFAMILIAR_MODEL, f"components that make no model alone: {error}"
        ) from error
    return tables


def _flow_labels(study: Study, flows: list[Any]) -> np.ndarray:
    """linopy's label of each flow of the study's grid, period by period."""
    tables, parts = study.tables, []
    by_component = {variable.name.removesuffix("-s"): variable.labels for variable in flows}
    for component in PASSIVE:
        labels = by_component.get(component)
        if labels is None:
            parts.append(np.full((tables.n_periods, len(tables.names(component))), -1))
            continue
        labels = labels.reindex(name=tables.names(component), fill_value=-1)
        labels = labels.sel(scenario=tables.scenarios) if tables.scenarios else labels
        parts.append(labels.transpose(..., "snapshot", "name").to_numpy().reshape(tables.n_periods, -1))
    return np.hstack(parts)[:, study.in_grid].ravel()


def _seeds(study: Study, outages: Outages | None, seeds: list[Any]) -> list[Limit]:
    """The seeds that name a limit of this study. Any other is a hint that does not apply."""
    if not seeds:
        return []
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


def _write_dispatch(lean: Tables, study: Study, schedule: Schedule, request: Request) -> None:
    """Put dispatch and prices into the study's tables, by way of PyPSA's own assignment."""
    tables = study.tables
    lean.network.optimize.assign_solution()
    lean.network.optimize.assign_duals(request.assign_all_duals)
    take_dispatch(lean, tables)
    if len(study.shedding):
        power = schedule.shed / tables.dense("Generator", "sign")[:, study.sheds]
        tables.write("Generator", "p", power, tables.names("Generator")[study.sheds])
    weights = tables.objective_weights(multi_period=request.multi_period)[:, None]
    tables.write("Bus", "marginal_price", schedule.prices / np.where(weights == 0, np.nan, weights))
    compat.copy_solve_state(lean.network, tables.network, with_model=True)


def _write_angles(network: Network, study: Study, request: Request) -> None:
    """They follow from the grid that the model was built on, whatever the callback did to the tables."""
    solved, tables = Tables(network, request.snapshots), study.tables
    take_dispatch(solved, tables)
    angles = write_flows(tables)[1].angles
    position = tables.buses.get_indexer(solved.buses)
    solved.write("Bus", "v_ang", np.where(position >= 0, angles[:, position], 0.0))
