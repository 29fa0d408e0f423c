"""The route with `extra_functionality`: PyPSA's whole model, and our solve."""

import numpy as np
from pypsa import Network

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.results import take_dispatch, write_flows
from pypsa_ward.adapters.pypsa.shadow_prices import duals_in
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.grid.outages import Outages
from pypsa_ward.model.from_linopy import ComponentModel
from pypsa_ward.model.linopy_problem import LinopyProblem
from pypsa_ward.model.outages import outages_of
from pypsa_ward.solve import whole_model
from pypsa_ward.solve.request import Request
from pypsa_ward.solve.routes.admission import admit_arguments
from pypsa_ward.solve.routes.stock import passes_check, solve_whole_model
from pypsa_ward.solve.whole_model import WholeModel
from pypsa_ward.solve.write_back import Ending, facts_of, leave_note, void_duals
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError


def solve_with_callback(network: Network, study: Study, request: Request) -> Ending:
    """Give the callback the user's own network and PyPSA's whole model, and solve what it leaves."""
    outages, listed = outages_of(study, request.security)
    listed.report()
    return solve_extended_model(whole_model.build(network, request, listed, study), outages, request)


def solve_extended_model(whole: WholeModel, outages: Outages | None, request: Request) -> Ending:
    """Solve a model that the user has had, by our methods if the user has only added to it."""
    network, study = whole.network, whole.study
    assert study is not None and whole.stock is not None and whole.final is not None
    try:
        admit_arguments(network, request)  # the solver may have been chosen after the model was built
        if whole.has_outage_rows:
            raise UnsupportedError(
                Reason.MODEL_SIZE, "a callback with few outages, whose constraints it may use"
            )
        whole.final.require_plain()
        if whole.is_edited or whole_model.unguarded(compat.model_of(network)) is not whole.model:
            raise UnsupportedError(
                Reason.EDITED_MODEL, "a callback that changes PyPSA's own constraints or bounds"
            )
        problem = LinopyProblem(ComponentModel(study, whole.final, len(whole.stock.program.rows)), outages)
        if (found := request.solve(problem, study)).schedule is not None:
            problem.assign(found)
    except UnsupportedError as why:
        if outages is not None and not whole.has_outage_rows:
            whole = whole.with_outage_rows(study, outages, request)
        return solve_whole_model(whole, request, why)
    compat.set_model(network, model := whole_model.guarded(whole))
    if found.schedule is None:
        model.status, model.termination_condition = "warning", found.condition
        return Ending(found.condition, model=lambda: model)

    whole_model.assign_results(network, request, angles=False)
    if not network.has_scenarios:
        _write_angles(network, study, request)
    if np.isnan(found.schedule.prices).any():
        void_duals(network, request)
    facts = facts_of(found, study, request, duals_in(whole.model, study.tables)) | whole.additions
    leave_note(network, request, **facts, skipped_outages=whole.outages.skipped)
    return Ending(found.condition, network) if passes_check(whole, request) else Ending("other")


def _write_angles(network: Network, study: Study, request: Request) -> None:
    """Write the angles of the grid that the model was built on, whatever the callback did to the tables."""
    solved, tables = Tables(network, request.snapshots), study.tables
    take_dispatch(solved, tables)
    angles = write_flows(tables, study.power_flow, lossy=bool(study.losses))[1].angles
    position = tables.buses.get_indexer(solved.buses)
    solved.write("Bus", "v_ang", np.where(position >= 0, angles[:, position], 0.0))
