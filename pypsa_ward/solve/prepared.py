"""The fast route without a callback. Nobody sees the model, so only the components' rows are built."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from pypsa.consistency import check_big_m_exceeded

from pypsa_ward.adapters.linopy.matrices import Matrices
from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.big_m import inferred_big_m
from pypsa_ward.adapters.pypsa.islands import describe_islands
from pypsa_ward.adapters.pypsa.results import take_dispatch, write_branch_duals, write_flows
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.grid.outages import Outages
from pypsa_ward.model.direct import PlainModel, is_plain
from pypsa_ward.model.direct.model import Labelled
from pypsa_ward.model.from_linopy import ComponentModel
from pypsa_ward.model.operating import add_operating_rows
from pypsa_ward.model.outages import outages_of
from pypsa_ward.network.horizon import Answer, Schedule
from pypsa_ward.results.verify import check
from pypsa_ward.solve.deferred_model import DeferredModel, Recipe, build_afterwards, defer_infeasible_model
from pypsa_ward.solve.request import Request
from pypsa_ward.solve.search import facts, search, search_model
from pypsa_ward.solve.write_back import Ending, leave_note, void_duals
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError

if TYPE_CHECKING:
    from pypsa import Network

_MOST_CHECKED = 20_000  # columns, or buses times periods: PyPSA's hints take as long as a large solve


class _Solved(NamedTuple):
    """The components' results are in the study's tables. The rest is for a model that someone asks for."""

    answer: Answer
    values: Labelled = dict
    duals: Labelled = dict


def solve_without_callback(given: Network, study: Study, request: Request) -> Ending:
    """Solve the `study` of the network that was `given`. The results go into the study's private copy."""
    outages, listed = outages_of(study, request)
    listed.report()
    if compat.LIMITS_ANGLES and any(
        np.isfinite(study.tables.dense(c, "v_ang_min")[:1]).any() for c in PASSIVE
    ):
        # PyPSA says this while it builds the rows of the branches, which it is spared here.
        warnings.warn(
            "PyPSA ignores v_ang_min; v_ang_max limits an angle both ways.", DeprecationWarning, stacklevel=4
        )
    plain = not request.assign_all_duals and is_plain(study)
    answer, values, duals = (_solve_plain if plain else _solve_built_by_pypsa)(study, outages, request)
    if (schedule := answer.schedule) is None:
        if answer.condition.startswith("infeasible"):
            defer_infeasible_model(
                given, request, lambda: build_afterwards(study.tables.network, request).model
            )
        return Ending(answer.condition)

    tables, network, security = study.tables, study.tables.network, request.security
    _write_shedding_and_prices(study, schedule, request)
    branches, flows = write_flows(tables)
    if request.assign_all_duals:
        branch_duals = np.zeros(flows.flows.shape)
        branch_duals[:, study.in_grid] = np.where(study.pinned, np.nan, schedule.branch_duals)
        write_branch_duals(tables, branches, branch_duals)
    if np.isnan(schedule.prices).any():
        void_duals(network, request)
    describe_islands(tables)
    leave_note(
        network,
        request,
        **facts(answer, study, request),
        skipped_outages=listed.skipped,
        own_rows=False,
        own_costs=False,
    )
    report = check(tables, branches, flows, security.branch_outages, security.emergency_ratings)
    if not report.ok:
        raise UnsupportedError(Reason.UNSETTLED, f"a schedule that failed the check. {report}")
    recipe = Recipe(compat.clone(network), request, schedule, answer.condition, values, duals)
    compat.defer_model(network, DeferredModel(recipe, request.settings.solver), request.snapshots)
    return Ending(answer.condition, network)


def _solve_plain(study: Study, outages: Outages | None, request: Request) -> _Solved:
    model = PlainModel(study, constant=request.for_the_model["include_objective_constant"])
    if (
        request.for_the_model.get("consistency_check", True)
        and model.horizon.program.n_columns <= _MOST_CHECKED
    ):
        study.tables.network.consistency_check(strict=compat.strict_checks())
    answer = search(model.horizon, study, outages, request)
    if answer.schedule is None:
        return _Solved(answer)
    model.write(answer.schedule)
    compat.mark_solved(
        study.tables.network, answer.schedule.objective, model.constant, linearized=request.linearized
    )
    return _Solved(answer, model.values(answer.schedule), model.duals(answer.schedule))


def _solve_built_by_pypsa(study: Study, outages: Outages | None, request: Request) -> _Solved:
    lean = _lean_tables(study, request)
    model = lean.network.model
    add_operating_rows(lean.network, study.tables)
    matrices = Matrices(model)
    matrices.require_plain()
    answer = search_model(ComponentModel(study, matrices), outages, request)
    if answer.schedule is None:
        return _Solved(answer)
    lean.network.optimize.assign_solution()
    lean.network.optimize.assign_duals(request.assign_all_duals)
    take_dispatch(lean, study.tables)
    for component in PASSIVE:  # the lean network may have no branches to take these
        if (name := f"{component}-overload") in model.variables:
            overload = model.variables[name].solution.fillna(0.0).transpose("snapshot", "name")
            study.tables.write(component, "overload", overload.to_numpy(), overload.indexes["name"])
    check_big_m_exceeded(study.tables.network)
    values = {name: variable.solution for name, variable in model.variables.items()}
    duals = {name: constraint.dual for name, constraint in model.constraints.items()}
    return _Solved(answer, values.copy, duals.copy)


def _lean_tables(study: Study, request: Request) -> Tables:
    """A copy with a model, but without what only the network's rows would refer to."""
    tables = Tables(compat.clone(study.tables.network), study.tables.snapshots)
    network = tables.network
    small = tables.n_periods * len(tables.buses) <= _MOST_CHECKED
    if small:
        network.consistency_check(strict=compat.strict_checks())
    if not study.pinned.any():
        for component, scale in inferred_big_m(network).items():
            compat.fix_big_m_scale(network, component, scale)
        tables.remove("Generator", tables.names("Generator")[study.sheds])
        for component in ("Load", "ShuntImpedance", *PASSIVE):
            tables.remove(component, tables.names(component))
        tables.remove("Bus", tables.buses[~np.isin(np.arange(len(tables.buses)), study.grid.units.bus)])
    if not small:  # what is left still has to pass the strict checks
        network.consistency_check(strict=compat.strict_checks())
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


def _write_shedding_and_prices(study: Study, schedule: Schedule, request: Request) -> None:
    tables = study.tables
    if len(study.shedding):
        power = schedule.shed / tables.dense("Generator", "sign")[:, study.sheds]
        tables.write("Generator", "p", power, tables.names("Generator")[study.sheds])
    weights = tables.objective_weights(multi_period=request.multi_period)[:, None]
    tables.write("Bus", "marginal_price", schedule.prices / np.where(weights == 0, np.nan, weights))
