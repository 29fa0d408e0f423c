"""`optimize`."""

from __future__ import annotations

import inspect
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pypsa_ward.adapters.inputs import as_network, own_outages, require_choice
from pypsa_ward.adapters.pandapower import is_pandapower, write_results
from pypsa_ward.adapters.pypsa.compat import with_pypsas_methods
from pypsa_ward.adapters.pypsa.known_faults import warn_of_known_faults
from pypsa_ward.adapters.pypsa.security import (
    BranchOutages,
    EmergencyRatings,
    with_case,
)
from pypsa_ward.adapters.pypsa.validation import GapError
from pypsa_ward.errors import WardError
from pypsa_ward.full_grid import note_outcome, on_the_full_grid
from pypsa_ward.solve.commitment_constraints import add_commitment_constraints
from pypsa_ward.solve.missing_grid import warn_of_a_missing_grid
from pypsa_ward.solve.prepared import solve_without_callback
from pypsa_ward.solve.request import (
    Request,
    Security,
    chosen_snapshots,
    model_arguments,
    solver_arguments,
    warn_of_the_constant,
)
from pypsa_ward.solve.routes.admission import admit
from pypsa_ward.solve.routes.callback import solve_with_callback
from pypsa_ward.solve.routes.stock import solve_with_pypsa
from pypsa_ward.solve.write_back import Ending, conclude
from pypsa_ward.solvers.unsupported import UnsupportedError

if TYPE_CHECKING:
    from pypsa import Network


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
    linear_gap: float | None = None,
    executor: Executor | None = None,
    **kwargs: Any,
) -> tuple[str, str]:
    """Optimise a network as ``Network.optimize`` does, much sooner, and check the result on the full grid.

    It takes the arguments of ``Network.optimize`` and leaves its results in the same tables. The gap and
    the time limit come from `solver_options`; the time limit covers the whole call. Without a checked
    schedule, or after Ctrl-C, the network keeps its results. ``network.meta["pypsa_ward_solution"]`` holds
    the bound and the gap for the full problem. `extra_functionality` runs once, on `network` itself and on
    PyPSA's whole model.

    Parameters
    ----------
    network : pypsa.Network or pandapowerNet
        A pandapower net gets its ``res_`` tables filled as by ``rundcopp``. What `ward_reduce` returned is
        solved on its full grid.
    formulation : {"ptdf", "btheta"}
        PTDF rows added when they are violated, or angles at the kept buses with every possibly active limit.
    reduce : bool
        If false, keep every bus and every shedding generator, for comparison.
    branch_outages : "all", "case" or list, optional
        Make the schedule secure against the loss of any one of these branches, as PyPSA's
        ``optimize_security_constrained`` does. Outages that split an island are left out and logged.
        ``"case"`` takes the contingencies and the emergency ratings that the network's file gave.
    emergency_ratings : float, str or mapping, optional
        The ratings after an outage: a multiple of the normal ones, the name of a column in MW, or MW by
        branch name.
    seed_limits : list, optional
        Limits to start with: the ``"binding_limits"`` that a solve of a similar network left in its meta.
    time_series : mapping of DataFrames, optional
        For a pandapower net, as for `from_pandapower`.
    linear_gap : float, optional
        Let a problem without integers stop at this proven relative gap. The schedule keeps every limit all
        the same, but the prices are only as close as the gap.
    executor : concurrent.futures.Executor, optional
        Where to solve blocks of snapshots that nothing couples, such as a Dask client's ``get_executor()``.
        The default is this machine's threads, up to the solver's ``threads`` option.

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
    named = {
        "multi_investment_periods": multi_investment_periods,
        "transmission_losses": transmission_losses,
        "linearized_unit_commitment": linearized_unit_commitment,
    }
    for_linopy, settings = solver_arguments(solver_name, solver_options, kwargs, KEYWORDS, started)
    for_the_model, constant_is_open = model_arguments(named, model_kwargs, kwargs, KEYWORDS)
    with on_the_full_grid(network), with_pypsas_methods(network):
        branch_outages, emergency_ratings = with_case(network, branch_outages, emergency_ratings)
        branch_outages = own_outages(given, branch_outages)
        warn_of_known_faults(network, branch_outages)
        request = Request(
            snapshots=chosen_snapshots(network, snapshots),
            for_the_model=for_the_model,
            for_linopy=for_linopy,
            settings=settings,
            extra_functionality=extra_functionality or None,
            assign_all_duals=assign_all_duals,
            security=Security(branch_outages, emergency_ratings),
            formulation=formulation,
            reduce=reduce,
            seed_limits=list(seed_limits),
            linear_gap=linear_gap or 0.0,
            executor=executor,
        )
        warn_of_a_missing_grid(network, request)
        status, condition = conclude(network, request, _solve(network, request))
    note_outcome(network, status, condition)
    if status == "ok" and is_pandapower(given):
        write_results(given, network, snapshots=request.snapshots)
    if status == "ok" and constant_is_open:
        warn_of_the_constant(network, stacklevel=2)
    return status, condition


KEYWORDS = frozenset(inspect.signature(optimize).parameters) - {"kwargs"}


def _solve(network: Network, request: Request) -> Ending:
    is_ours = request.extra_functionality is add_commitment_constraints  # our methods need no such callback
    lean = replace(request, extra_functionality=None) if is_ours else request
    try:
        study = admit(network, lean)
        if lean.extra_functionality is None:
            return solve_without_callback(network, study, lean)
    except UnsupportedError as error:
        why = error
    else:
        return solve_with_callback(network, study, request)
    try:
        return solve_with_pypsa(network, request, why)
    except ValueError as failure:
        if isinstance(why.__cause__, GapError):  # it says more than PyPSA's error
            raise WardError(str(why.__cause__)) from failure
        if str(failure).startswith("Objective function could not be created"):
            raise WardError(f"{failure} Give the generators a marginal_cost.") from failure
        raise
