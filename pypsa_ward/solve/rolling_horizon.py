"""`optimize_with_rolling_horizon`."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from pypsa_ward.adapters.pypsa.record import SOLUTION
from pypsa_ward.errors import WardError, WardWarning
from pypsa_ward.full_grid import on_the_full_grid
from pypsa_ward.methods.progress import progress_bar
from pypsa_ward.solve.optimize import optimize
from pypsa_ward.solve.request import chosen_snapshots

if TYPE_CHECKING:
    from pypsa import Network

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
    chosen = chosen_snapshots(network, snapshots)
    stride, seeds = horizon - overlap, list(options.pop("seed_limits", ()))
    options = {name: list(value) if hasattr(value, "__next__") else value for name, value in options.items()}
    with on_the_full_grid(network), progress_bar(options.pop("progress", None), "Rolling") as advance:
        for start in range(0, len(chosen), stride):
            window = chosen[start : start + horizon]
            logger.info("Window from %s to %s", window[0], window[-1])
            if start:
                _start_from(network, chosen[start - 1])
            status, condition = optimize(network, window, seed_limits=seeds, progress=False, **options)
            if status != "ok":
                _report_failure(network, window, condition)
                break
            binding = network.meta[SOLUTION].get("binding_limits", [])
            # An hour that is solved again keeps its limits. A new one gets those of its place in the window.
            seeds = [[period - stride, *rest] for period, *rest in binding if period >= stride]
            seeds += [limit for limit in binding if limit[0] >= overlap]
            advance((start + stride) / len(chosen))
    return network


def _start_from(network: Network, snapshot: Any) -> None:
    for component, (level, initial) in _LEVELS.items():
        c = network.c[component]
        if len(c.static):
            c.static[initial] = (
                c.dynamic[level].loc[snapshot].reindex(c.static.index).fillna(c.static[initial])
            )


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
