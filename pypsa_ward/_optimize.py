"""`optimize`."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pypsa

from pypsa_ward._direct import solve_directly
from pypsa_ward._inputs import as_network, require_choice
from pypsa_ward._request import Request
from pypsa_ward._stock import solve_with_pypsa
from pypsa_ward.adapters.pandapower import is_pandapower, write_results
from pypsa_ward.adapters.pypsa.record import SOLUTION
from pypsa_ward.adapters.pypsa.results import adopt
from pypsa_ward.adapters.pypsa.security import BranchOutages, EmergencyRatings
from pypsa_ward.adapters.pypsa.shedding import shed_energy
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.commitment.program import UnsupportedError

if TYPE_CHECKING:
    from pypsa import Network

logger = logging.getLogger("pypsa_ward")


def optimize(
    network: Any,
    snapshots: Sequence[Any] | None = None,
    multi_investment_periods: bool = False,
    transmission_losses: Any = False,
    linearized_unit_commitment: bool = False,
    model_kwargs: dict[str, Any] | None = None,
    extra_functionality: Callable[[Network, Any], Any] | None = None,
    assign_all_duals: bool = False,
    solver_name: str | None = None,
    solver_options: dict[str, Any] | None = None,
    *,
    formulation: str = "ptdf",
    reduce: bool = True,
    branch_outages: BranchOutages = None,
    emergency_ratings: EmergencyRatings = None,
    seed_limits: Iterable[Sequence[Any]] = (),
    time_series: Any = None,
    **kwargs: Any,
) -> tuple[str, str]:
    """Optimise a network as ``Network.optimize`` does, much sooner, and check the result on the full grid.

    It takes the arguments of ``Network.optimize`` and leaves its results in the same tables. The gap and
    the time limit come from `solver_options`; the time limit covers the whole call. Without a checked
    schedule, or after Ctrl-C, the network stays as it was. ``network.meta["pypsa_ward_solution"]`` holds
    the bound and the gap for the full problem.

    Parameters
    ----------
    network : pypsa.Network or pandapowerNet
        A pandapower net gets its ``res_`` tables filled as by ``rundcopp``.
    formulation : {"ptdf", "btheta"}
        PTDF rows added when they are violated, or angles at the kept buses with every possibly active limit.
    reduce : bool
        If false, keep every bus and every shedding generator, for comparison.
    branch_outages : "all" or list, optional
        Make the schedule secure against the loss of any one of these branches, as PyPSA's
        ``optimize_security_constrained`` does. Outages that split an island are left out and logged.
    emergency_ratings : float, str or mapping, optional
        The ratings after an outage: a multiple of the normal ones, the name of a column in MW, or MW by
        branch name.
    seed_limits : list, optional
        Limits to start with: the ``"binding_limits"`` that a solve of a similar network left in its meta.
    time_series : mapping of DataFrames, optional
        For a pandapower net, as for `from_pandapower`.

    Returns
    -------
    status, condition : str
        As from PyPSA. A time limit gives ``("ok", "time_limit")`` with the best checked schedule, or
        ``("warning", "time_limit")`` without one.

    Examples
    --------
    >>> optimize(network, solver_options={"mip_rel_gap": 1e-3, "time_limit": 600})
    ('ok', 'optimal')
    """
    started = time.perf_counter()
    require_choice("formulation", formulation, ("ptdf", "btheta"))
    given, network = network, as_network(network, time_series)
    defaults = pypsa.options.params.optimize
    request = Request(
        snapshots=Request.snapshots_of(network, snapshots),
        arguments={
            "multi_investment_periods": multi_investment_periods,
            "transmission_losses": transmission_losses,
            "linearized_unit_commitment": linearized_unit_commitment,
        },
        model_kwargs=dict(defaults.model_kwargs if model_kwargs is None else model_kwargs),
        extra_functionality=extra_functionality,
        assign_all_duals=assign_all_duals,
        solver_name=solver_name or defaults.solver_name,
        solver_options=dict(defaults.solver_options if solver_options is None else solver_options),
        other=kwargs,
        formulation=formulation,
        reduce=reduce,
        branch_outages=branch_outages if isinstance(branch_outages, str | None) else list(branch_outages),
        emergency_ratings=emergency_ratings,
        seed_limits=list(seed_limits),
        started=started,
    )
    try:
        condition, solved = solve_directly(network, request)
    except UnsupportedError as reason:
        logger.info("Handing the model to stock PyPSA because of %s.", reason)
        condition, solved = solve_with_pypsa(network, request, str(reason))
    if solved is None:
        logger.warning("No schedule: the solve ended as %r. The network is unchanged.", condition)
        return "warning", condition

    note = solved.meta[SOLUTION]
    note["objective"], note["seconds"] = float(solved._objective), time.perf_counter() - started
    note["shed_mwh"] = shed_energy(Tables(solved, request.snapshots))
    difference = max(note["objective"] - note["bound"], 0.0)
    note["gap"] = difference / abs(note["objective"]) if note["objective"] else np.inf if difference else 0.0
    logger.info("Objective %(objective).10g, bound %(bound).10g, gap %(gap).2g, %(seconds).1f s", note)
    adopt(solved, network)
    if is_pandapower(given):
        write_results(given, network, snapshots=request.snapshots)
    return "ok", condition
