"""The fast route of `optimize`: our own network rows on PyPSA's component model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from pypsa.consistency import check_big_m_exceeded

from pypsa_ward.adapters.linopy.matrices import Matrices
from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.islands import describe_islands
from pypsa_ward.adapters.pypsa.results import take_dispatch, write_branch_duals, write_flows
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.model.component_rows import ComponentModel
from pypsa_ward.model.lazy_problem import Schedule
from pypsa_ward.results.verify import check
from pypsa_ward.solve.deferred_model import DeferredModel, Recipe
from pypsa_ward.solve.finish import Ending, leave_note, void_duals
from pypsa_ward.solve.outages import outages_of
from pypsa_ward.solve.request import Request
from pypsa_ward.solve.search import search
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError

if TYPE_CHECKING:
    pass


def solve_without_callback(study: Study, request: Request) -> Ending:
    """Nobody sees the model, so PyPSA builds no more of it than the components' rows."""
    outages, listed = outages_of(study, request)
    listed.report()
    lean = _lean_tables(study, request)
    matrices = Matrices(lean.network.model)
    matrices.require_plain()
    found = search(ComponentModel(study, matrices), outages, request)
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
