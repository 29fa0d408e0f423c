"""`optimize`."""

import inspect
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from typing import Any

from pypsa import Network

from pypsa_ward.adapters.inputs import as_network, own_outages, require_choice
from pypsa_ward.adapters.pandapower import is_pandapower, write_results
from pypsa_ward.adapters.pypsa.compat import with_pypsas_methods
from pypsa_ward.adapters.pypsa.failures import remember
from pypsa_ward.adapters.pypsa.known_faults import warn_of_known_faults
from pypsa_ward.adapters.pypsa.operating.inventory import require_operating_data
from pypsa_ward.adapters.pypsa.operating.pitfalls import warn_of_pitfalls
from pypsa_ward.adapters.pypsa.record import SOLUTION
from pypsa_ward.adapters.pypsa.security import BranchOutages, EmergencyRatings, with_case
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.full_grid import note_outcome, on_the_full_grid
from pypsa_ward.model.outages import Security
from pypsa_ward.solve.request import (
    Request,
    chosen_snapshots,
    model_arguments,
    solver_arguments,
    warn_of_the_constant,
)
from pypsa_ward.solve.routes.missing_grid import warn_of_a_missing_grid
from pypsa_ward.solve.routes.router import Router
from pypsa_ward.solve.write_back import conclude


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
    """Optimise a network as ``Network.optimize`` does, but faster, and check the result on the full grid.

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
        Limits that are added when they are violated, or angles at the kept buses with all that may bind.
    reduce : bool
        If false, keep every bus and every shedding generator, for comparison.
    branch_outages : "all", "case", list or mapping, optional
        Make the schedule secure against the loss of any one of these branches, as PyPSA's
        ``optimize_security_constrained`` does. Outages that split an island are left out and logged.
        ``"case"`` takes the contingencies and the emergency ratings that the network's file gave. A mapping,
        alone or in the list, names groups of branches that fail together: ``{"tower 7": ["L3", "L4"]}``.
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
        Where to solve groups of snapshots that nothing couples, such as a Dask client's ``get_executor()``.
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
    options, started = dict(locals()), time.perf_counter()
    given, network = network, as_network(network, time_series)
    with on_the_full_grid(network), with_pypsas_methods(network):
        request, constant_is_open = read_request(given, network, options.pop("kwargs") | options, started)
        warn_of_a_missing_grid(network, request)
        status, condition = conclude(network, request, Router(network).solve(request))
    note_outcome(network, status, condition)
    remember(given, None if status == "ok" else request.as_a_failure(condition))
    if status == "ok" and is_pandapower(given):
        write_results(given, network, snapshots=request.snapshots)
    if status == "ok" and constant_is_open:
        warn_of_the_constant(network, stacklevel=2)
    return status, condition


KEYWORDS = frozenset(inspect.signature(optimize).parameters) - {"kwargs"}
_OF_THE_MODEL = ("multi_investment_periods", "transmission_losses", "linearized_unit_commitment")


def read_request(
    given: Any, network: Network, options: dict[str, Any], started: float
) -> tuple[Request, bool]:
    """Return the keywords of `optimize` as a request, and whether the objective's constant is left open."""
    get, others = options.get, {name: value for name, value in options.items() if name not in KEYWORDS}
    require_choice("formulation", get("formulation", "ptdf"), ("ptdf", "btheta"))
    for_linopy, settings = solver_arguments(
        get("solver_name"), get("solver_options"), others, KEYWORDS, started
    )
    named = {name: get(name) for name in _OF_THE_MODEL}
    for_the_model, constant_is_open = model_arguments(named, get("model_kwargs"), others, KEYWORDS)
    branch_outages, emergency_ratings = with_case(network, get("branch_outages"), get("emergency_ratings"))
    security = Security(own_outages(given, branch_outages), emergency_ratings)
    warn_of_known_faults(network, security.branch_outages, stacklevel=4)
    snapshots = chosen_snapshots(network, get("snapshots"))
    require_operating_data(tables := Tables(network, snapshots))
    warn_of_pitfalls(tables, stacklevel=3)
    request = Request(
        snapshots,
        for_the_model,
        for_linopy,
        settings,
        extra_functionality=get("extra_functionality") or None,
        security=security,
        seed_limits=list(get("seed_limits", ())),
        earlier_results=network.meta.get(SOLUTION, {}).get("results", []),
        linear_gap=get("linear_gap") or 0.0,
        **{
            name: options[name]
            for name in ("assign_all_duals", "formulation", "reduce", "executor")
            if name in options
        },
    )
    return request, constant_is_open
