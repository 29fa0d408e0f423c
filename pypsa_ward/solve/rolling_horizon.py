"""`optimize_with_rolling_horizon`."""

import logging
import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.inputs import as_network
from pypsa_ward.adapters.pypsa.compat import with_pypsas_methods
from pypsa_ward.adapters.pypsa.record import SOLUTION
from pypsa_ward.errors import WardError, WardWarning
from pypsa_ward.full_grid import note_outcome, on_the_full_grid
from pypsa_ward.methods.progress import progress_bar
from pypsa_ward.solve.optimize import read_request
from pypsa_ward.solve.prepared import Changes
from pypsa_ward.solve.request import warn_of_the_constant
from pypsa_ward.solve.routes.missing_grid import warn_of_a_missing_grid
from pypsa_ward.solve.routes.router import Router
from pypsa_ward.solve.write_back import conclude

logger = logging.getLogger("pypsa_ward")

_LEVELS = {"Store": ("e", "e_initial"), "StorageUnit": ("state_of_charge", "state_of_charge_initial")}


def optimize_with_rolling_horizon(
    network: Network,
    snapshots: Sequence[Any] | None = None,
    horizon: int = 100,
    overlap: int = 0,
    **options: Any,
) -> Network:
    """Optimise window by window, as ``Network.optimize.optimize_with_rolling_horizon`` does.

    Each window starts from the storage levels, outputs and statuses that the one before left, and with the
    limits that bound in it. As in PyPSA, the initial storage levels of `network` are overwritten, and its
    objective is the last window's.

    Parameters
    ----------
    network : pypsa.Network
    snapshots : list, optional
        By default all.
    horizon, overlap : int
        The snapshots in a window, and how many of them the next window solves again.
    **options
        For `optimize`. A time limit holds for each window.

    Returns
    -------
    pypsa.Network
        `network` itself.

    Warns
    -----
    WardWarning
        If a window has no schedule. The run stops there, since the next window would have no state to start
        from. The results before it stay, and ``meta["pypsa_ward_solution"]["failed_window"]`` names it.

    Examples
    --------
    >>> optimize_with_rolling_horizon(network, horizon=48, overlap=24)
    """
    if not hasattr(network, "snapshots"):
        raise WardError(
            f"Expected a pypsa.Network, not {type(network).__name__}; use from_pandapower or read_case."
        )
    if not 0 <= overlap < horizon:
        raise WardError(
            f"overlap must be smaller than horizon, and not negative; they are {overlap} and {horizon}."
        )
    stride, progress = horizon - overlap, options.pop("progress", None)
    options |= {"snapshots": snapshots, "progress": False}
    as_network(network, options.get("time_series"))  # for its clear error
    with (
        on_the_full_grid(network),
        with_pypsas_methods(network),
        progress_bar(progress, "Rolling") as advance,
    ):
        request, constant_is_open = read_request(network, network, options, time.perf_counter())
        warn_of_a_missing_grid(network, request)
        chosen, seeds, router = request.snapshots, request.seed_limits, Router(network)
        status, condition = "ok", "optimal"
        for start in range(0, len(chosen), stride):
            window = chosen[start : start + horizon]
            logger.info("Window from %s to %s", window[0], window[-1])
            settings = replace(request.settings, started=time.perf_counter())
            request = replace(request, snapshots=window, seed_limits=seeds, settings=settings)
            levels = _start_from(network, chosen[start - 1]) if start else {}
            ending = router.solve(request, levels, final=start + stride >= len(chosen))
            status, condition = conclude(network, request, ending)
            if status != "ok":
                _report_failure(network, window, condition)
                break
            binding = network.meta[SOLUTION].get("binding_limits", [])
            # An hour that is solved again keeps its limits. A new one gets those of its place in the window.
            seeds = [[period - stride, *rest] for period, *rest in binding if period >= stride]
            seeds += [limit for limit in binding if limit[0] >= overlap]
            advance((start + stride) / len(chosen))
    note_outcome(network, status, condition)
    if status == "ok" and constant_is_open:
        warn_of_the_constant(network, stacklevel=2)
    return network


def _start_from(network: Network, snapshot: Any) -> Changes:
    """Make the storage levels of a snapshot the initial ones, and return those."""
    levels = {}
    for component, (level, initial) in _LEVELS.items():
        if len((c := network.c[component]).static):
            c.static[initial] = (
                c.dynamic[level].loc[snapshot].reindex(c.static.index).fillna(c.static[initial])
            )
            levels[component, initial] = c.static[initial]
    return levels


def _report_failure(network: Network, window: pd.Index, condition: str) -> None:
    ends = [str(window[0]), str(window[-1])]
    network.meta = network.meta | {
        SOLUTION: network.meta.get(SOLUTION, {}) | {"failed_window": [*ends, condition]}
    }
    warnings.warn(
        f"The window from {ends[0]} to {ends[1]} ended as {condition!r}, so the run stops there. "
        "The results of the windows before it are kept.",
        WardWarning,
        stacklevel=3,
    )
