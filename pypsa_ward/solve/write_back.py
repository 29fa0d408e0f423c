"""Write a route's results into the user's network, with the record of how they came about."""

import logging
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import linopy
import numpy as np
from pypsa import Network

from pypsa_ward.adapters.pypsa import compat, security, shadow_prices
from pypsa_ward.adapters.pypsa.operating.awards import trim_awards, write_reserve_prices
from pypsa_ward.adapters.pypsa.operating.interfaces import write_interface_flows
from pypsa_ward.adapters.pypsa.record import SOLUTION, as_ranges
from pypsa_ward.adapters.pypsa.results import adopt, write_no_duals
from pypsa_ward.adapters.pypsa.shadow_prices import Duals, DualsOf
from pypsa_ward.adapters.pypsa.shedding import shed_energy
from pypsa_ward.adapters.pypsa.stale_results import clear_stale_results, own_results
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import Message, WardWarning
from pypsa_ward.model.binding_limits import binding_limits, duals_of_ratings
from pypsa_ward.model.outages import case_labels
from pypsa_ward.network.horizon import Answer
from pypsa_ward.solve.deferred_model import DeferredModel, loaded_for_its_conflict
from pypsa_ward.solve.request import Request

logger = logging.getLogger("pypsa_ward")


@dataclass(frozen=True)
class Ending:
    """How a route ended."""

    condition: str
    solved: Network | None = None  # with a checked schedule; after a callback it is the user's own network
    model: Callable[[], linopy.Model] | None = None  # builds `network.model`, where that is still to be done


def leave_note(network: Network, request: Request, **facts: Any) -> None:
    """Say how the results came about. docs/reference/record.md lists the keys."""
    network.meta = network.meta | {
        SOLUTION: {
            "objective": float(compat.objective(network) or 0.0),
            "linearized": request.linearized,
            "multi_period": request.multi_period,
            "snapshots": as_ranges(network.snapshots.get_indexer(request.snapshots)),
            **({"transmission_losses": request.losses} if request.losses else {}),
            **security.as_record(request.security.branch_outages, request.security.emergency_ratings),
            **facts,
        }
    }


def facts_of(answer: Answer, study: Study, request: Request, stated: DualsOf) -> dict[str, Any]:
    """Return what the record says of a solve by our methods. `stated` has the stated constraints' duals."""
    assert answer.schedule is not None
    labels, is_pinned = case_labels(study, request.security), np.zeros(len(study.branches.labels), dtype=bool)
    is_pinned[study.in_grid] = study.pinned
    facts = {
        "route": request.formulation,
        "method": answer.method,
        "bound": float(answer.bound),
        "limits": answer.n_limits,
        "binding_limits": binding_limits(labels, answer.schedule.limits),
    }
    if np.isnan(answer.schedule.prices).any():
        return facts
    others = shadow_prices.of_ratings_and_interfaces(study.tables, stated, is_pinned)
    return facts | priced(study.tables, request, chain([duals_of_ratings(labels, answer.schedule)], others))


def priced(tables: Tables, request: Request, duals: Iterable[Duals]) -> dict[str, Any]:
    """Return the shadow prices for the record. It holds none for a network with scenarios."""
    if tables.scenarios:
        return {}
    return {"shadow_prices": shadow_prices.as_record(list(duals), tables, multi_period=request.multi_period)}


def void_duals(network: Network, request: Request, message: str | None = None) -> None:
    """Put NaN in place of every dual of this solve, and say so."""
    unproven = (
        f"The duals from {request.settings.solver} do not prove the optimum, so the prices are NaN; "
        "solve with HiGHS or Gurobi for prices."
    )
    warnings.warn(message or unproven, WardWarning, stacklevel=5)
    write_no_duals(Tables(network, request.snapshots))


def conclude(network: Network, request: Request, ending: Ending) -> tuple[str, str]:
    """Put the results into the user's network, and return the status and the condition."""
    settings = request.settings
    if ending.solved is None:
        infeasible = ending.condition.startswith("infeasible")
        needs = ", given the same extra_functionality" if request.extra_functionality else ""
        hint = Message(f" pypsa_ward.diagnose tells why{needs}.", "") if infeasible else ""
        settings.log(logging.WARNING, f"No schedule: the solve ended as {ending.condition!r}." + hint)
        if infeasible and ending.model is not None:
            build = partial(loaded_for_its_conflict, ending.model, settings)
            compat.defer_model(network, DeferredModel(build, settings.solver), request.snapshots)
        if infeasible and request.for_linopy.get("compute_infeasibilities"):
            _log_infeasibilities(network)
        return "warning", ending.condition
    tables, note = Tables(ending.solved, request.snapshots), ending.solved.meta[SOLUTION]
    _complete_the_tables(tables, request, note)
    note["shed_mwh"] = shed_energy(tables)
    difference = abs(note["objective"] - note["bound"])
    note["gap"] = difference / abs(note["objective"]) if note["objective"] else np.inf if difference else 0.0
    note["seconds"] = settings.elapsed
    figures = (note[key] for key in ("objective", "bound", "gap", "seconds"))
    settings.log(logging.INFO, "Objective %.10g, bound %.10g, gap %.2g, %.1f s", *figures)
    if ending.solved is not network:
        adopt(ending.solved, network)
    if ending.model is not None:
        compat.defer_model(network, DeferredModel(ending.model, settings.solver), request.snapshots)
    return "ok", ending.condition


def _complete_the_tables(tables: Tables, request: Request, note: dict[str, Any]) -> None:
    write_reserve_prices(tables, multi_period=request.multi_period)
    write_interface_flows(tables)
    if not note["own_rows"]:  # which may ask for more than the requirement
        trim_awards(tables)
    model = compat.model_of(tables.network)  # one that a user has built may have losses too
    has_losses = bool(request.for_the_model.get("transmission_losses")) or (
        note["route"] == "pypsa" and any(f"{c}-loss" in model.variables for c in PASSIVE)
    )
    clear_stale_results(
        tables, request.earlier_results, has_losses=has_losses, has_all_duals=request.assign_all_duals
    )
    if results := own_results(tables):
        note["results"] = sorted(map(list, results))


def _log_infeasibilities(network: Network) -> None:
    try:
        logger.warning("%s", network.model.format_infeasibilities())
    except (NotImplementedError, ValueError, RuntimeError) as error:
        logger.warning("compute_infeasibilities: %s", error)
