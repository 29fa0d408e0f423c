"""A solve in two steps, as in PyPSA: build the model, let the user extend it, then solve it."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import linopy
from pypsa import Network

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.failures import remember
from pypsa_ward.adapters.pypsa.known_faults import warn_of_known_faults
from pypsa_ward.adapters.pypsa.operating.pitfalls import warn_of_pitfalls
from pypsa_ward.adapters.pypsa.record import SOLUTION
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import WardError
from pypsa_ward.full_grid import note_outcome
from pypsa_ward.model.operating import add_operating_rows
from pypsa_ward.model.outages import NO_OUTAGES, outages_of
from pypsa_ward.solve import whole_model
from pypsa_ward.solve.deferred_model import built_model
from pypsa_ward.solve.optimize import KEYWORDS
from pypsa_ward.solve.request import (
    Request,
    chosen_snapshots,
    model_arguments,
    solver_arguments,
    warn_of_the_constant,
)
from pypsa_ward.solve.routes.admission import admit
from pypsa_ward.solve.routes.callback import solve_extended_model
from pypsa_ward.solve.routes.stock import solve_whole_model
from pypsa_ward.solve.whole_model import WholeModel
from pypsa_ward.solve.write_back import Ending, conclude
from pypsa_ward.solvers import Settings
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError


def create_model(network: Network, snapshots: Any, arguments: dict[str, Any]) -> linopy.Model:
    """Build PyPSA's whole model, with the rows for the network's reserves and its other operating data."""
    warn_of_known_faults(network, None)
    for_the_model, constant_is_open = model_arguments({}, arguments, {}, KEYWORDS)
    request = Request(chosen_snapshots(network, snapshots), for_the_model, {}, _no_solver_yet())
    warn_of_pitfalls(Tables(network, request.snapshots), stacklevel=4)
    try:
        # The user's constraints are admitted as those of a callback are.
        study, why = admit(network, replace(request, extra_functionality=lambda *_: None)), None
    except UnsupportedError as error:
        study, why = None, UnsupportedError(error.reason, error.detail)  # a traceback holds the network
    with compat.with_pypsas_methods(network):
        whole = whole_model.build(network, request, NO_OUTAGES, study, in_two_steps=True)
    if constant_is_open:
        warn_of_the_constant(network, stacklevel=4)
    return whole_model.hand_out(replace(whole, why_not_ours=why), request).model


def solve_model(
    network: Network,
    extra_functionality: Callable[..., Any] | None = None,
    solver_name: str | None = None,
    solver_options: dict[str, Any] | None = None,
    assign_all_duals: bool = False,
    **keywords: Any,
) -> tuple[str, str]:
    """Solve the network's model as it stands, and fill the tables as `optimize` does."""
    started = time.perf_counter()
    if (model := whole_model.unguarded(built_model(network))) is None:
        raise WardError("The network has no model; call network.optimize.create_model() first.")
    for_linopy, settings = solver_arguments(solver_name, solver_options, keywords, (), started)
    with compat.with_pypsas_methods(network):
        whole, request = _as_it_was_built(network, model)
        request = replace(
            request,
            for_linopy=for_linopy,
            settings=settings,
            extra_functionality=extra_functionality or (lambda *_: None),
            assign_all_duals=assign_all_duals,
            earlier_results=network.meta.get(SOLUTION, {}).get("results", []),
        )
        status, condition = conclude(
            network, request, _solve(whole_model.after_callback(whole, request), request)
        )
    note_outcome(network, status, condition)
    remember(network, None if status == "ok" else request.as_a_failure(condition))
    if status != "ok":
        built_model(network)  # the user holds the model itself, and may ask it for the conflict
    return status, condition


def _no_solver_yet() -> Settings:
    return Settings.read("highs", {}, time.perf_counter())


def _as_it_was_built(network: Network, model: linopy.Model) -> tuple[WholeModel, Request]:
    if whole_model.was_handed_out(model):
        return whole_model.take_back(network, model)
    add_operating_rows(network)
    snapshots = network.snapshots[compat.modelled_rows(network, model)]
    for_the_model = {
        "multi_investment_periods": compat.is_multi_period(network),
        "linearized_unit_commitment": compat.is_linearized(network),
    }
    whole = WholeModel(network, model, compat.modelled_snapshots(model), NO_OUTAGES, has_outage_rows=False)
    return whole, Request(snapshots, for_the_model, {}, _no_solver_yet())


def _solve(whole: WholeModel, request: Request) -> Ending:
    if whole.study is None:
        why = UnsupportedError(Reason.EDITED_MODEL, "a model that was built for stock PyPSA")
        return solve_whole_model(whole, request, whole.why_not_ours or why)
    return solve_extended_model(whole, outages_of(whole.study, request.security)[0], request)
