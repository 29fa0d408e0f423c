"""The other route of `optimize`: stock PyPSA on a copy, for what the fast route does not model."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pypsa_ward._request import Request
from pypsa_ward.adapters.pypsa.branches import read_branches
from pypsa_ward.adapters.pypsa.record import SOLUTION
from pypsa_ward.adapters.pypsa.security import outage_positions
from pypsa_ward.adapters.pypsa.study import power_flow, prepared_tables
from pypsa_ward.adapters.pypsa.tables import Tables, clone
from pypsa_ward.adapters.pypsa.validation import validate
from pypsa_ward.commitment.solvers.settings import OPTION_NAMES
from pypsa_ward.errors import WardError
from pypsa_ward.grid.outages import Outages
from pypsa_ward.results.verify import verify

if TYPE_CHECKING:
    from pypsa import Network

logger = logging.getLogger("pypsa_ward")


def solve_with_pypsa(network: Network, request: Request, reason: str) -> tuple[str, Network | None]:
    """The condition, and a solved private copy of `network` if there is a schedule."""
    if request.emergency_ratings is not None:
        raise WardError(f"emergency_ratings cannot be combined with {reason}; leave one of them out.")
    validate(Tables(network, request.snapshots))
    solved = clone(network)
    secured, skipped = _outages(solved, request)
    settings = request.settings
    options: dict[str, Any] = request.solver_options | request.other
    options = {name: value for name, value in options.items() if name not in request.for_the_model}
    options.setdefault("log_to_console", False if request.solver_name in ("highs", "gurobi") else None)
    common = {
        "extra_functionality": request.extra_functionality,
        "assign_all_duals": request.assign_all_duals,
        "solver_name": request.solver_name,
    }
    if np.isfinite(settings.time_limit):
        options = {
            name: value
            for name, value in options.items()
            if name in settings.options or name in request.for_linopy
        }
        gap, _, time_limit = OPTION_NAMES[request.solver_name]
        options |= {gap: settings.gap, time_limit: max(settings.remaining, 0.0)}
    if len(secured):
        options.pop("compute_infeasibilities", None)
        for_the_model = request.for_the_model | request.model_kwargs
        multi_period = for_the_model.pop("multi_investment_periods")
        status, condition = solved.optimize.optimize_security_constrained(
            request.snapshots, secured, multi_period, for_the_model, **common, **options
        )
    else:
        status, condition = solved.optimize(
            request.snapshots, model_kwargs=request.model_kwargs, **request.for_the_model, **common, **options
        )
    # At a limit, linopy says "ok" even for a solve that has found nothing feasible.
    if status != "ok" or (condition != "optimal" and not _is_feasible(solved)):
        return str(condition), None
    bound = getattr(getattr(getattr(solved.model, "solver", None), "report", None), "dual_bound", None)
    if solved.model.type in ("LP", "QP"):
        bound = solved.objective if condition == "optimal" else None
    solved.meta[SOLUTION] = {
        "route": "pypsa",
        "bound": -np.inf if bound is None else float(bound),
        "skipped_outages": skipped,
    }
    if (
        not request.arguments["transmission_losses"]
        and request.extra_functionality is None
        and len(solved.lines)
    ):
        report = verify(solved, branch_outages=secured if len(secured) else None)
        if not report.ok:
            logger.warning("PyPSA's schedule fails the check. %s", report)
            return "other", None
    solved.model.solver_model = None  # PyPSA refuses to copy a network that holds one
    return str(condition), solved


def _outages(network: Network, request: Request) -> tuple[pd.Index, list[str]]:
    """The outages for PyPSA, and the names of those that split an island, which it cannot model."""
    if request.branch_outages is None:
        return pd.Index([]), []
    tables = prepared_tables(network, request.snapshots)
    branches = read_branches(tables)
    lost = outage_positions(tables, branches, request.branch_outages)
    splitting: set[int] = set()
    for in_service in np.unique(branches.active, axis=0):
        present = np.flatnonzero(in_service)
        flow = power_flow(branches.grid.part(np.arange(len(tables.buses)), present), tables)
        splitting.update(
            present[Outages(flow, np.flatnonzero(np.isin(present, lost)), branches.rating).splitting].tolist()
        )
    skipped = [branches.name(k) for k in sorted(splitting)]
    if skipped:
        logger.warning(
            "%d outages split an island and are left out: %s", len(skipped), ", ".join(skipped[:10])
        )
    return branches.labels[[k for k in lost if k not in splitting and branches.active[:, k].any()]], skipped


def _is_feasible(solved: Network) -> bool:
    matrices = solved.model.matrices
    x = matrices.sol
    slack = matrices.A @ x - matrices.b
    excess = np.where(matrices.sense == "=", abs(slack), np.where(matrices.sense == "<", slack, -slack))
    whole = x[np.isin(matrices.vtypes, ["B", "I"])]
    return bool((excess <= 1e-4).all() and (abs(whole - np.round(whole)) <= 1e-4).all())
