"""`optimize_with_rolling_horizon`."""

import logging
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral
from os import PathLike
from typing import Any

from pypsa import Network

from pypsa_ward.adapters.inputs import as_network
from pypsa_ward.adapters.pypsa.compat import with_pypsas_methods
from pypsa_ward.adapters.pypsa.failures import Failure, remember
from pypsa_ward.adapters.pypsa.identity import input_digests
from pypsa_ward.adapters.pypsa.islands import describe_islands
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import WardError, WardWarning
from pypsa_ward.full_grid import note_outcome, on_the_full_grid
from pypsa_ward.methods.progress import progress_bar
from pypsa_ward.solve.optimize import read_request
from pypsa_ward.solve.request import Request, warn_of_the_constant
from pypsa_ward.solve.rolling.checkpoint import Checkpoint
from pypsa_ward.solve.rolling.record import leave_record, levels_before_the_run
from pypsa_ward.solve.rolling.stretches import SideBySide, Stretches
from pypsa_ward.solve.rolling.whole_horizon import not_kept
from pypsa_ward.solve.rolling.window import (
    LEVELS,
    Solved,
    Windows,
    prepare,
    set_initial_levels,
    solve_window,
    write_series,
    write_state,
)
from pypsa_ward.solve.routes.missing_grid import warn_of_a_missing_grid
from pypsa_ward.solve.routes.router import Router

logger = logging.getLogger("pypsa_ward")


def optimize_with_rolling_horizon(
    network: Network,
    snapshots: Sequence[Any] | None = None,
    horizon: int = 100,
    overlap: int = 0,
    *,
    checkpoint: str | PathLike[str] | None = None,
    stretch: int | None = None,
    run_in: int | None = None,
    **options: Any,
) -> Network:
    """Optimise window by window, as ``Network.optimize.optimize_with_rolling_horizon`` does.

    Each window starts from the storage levels, outputs and statuses that the one before left, and its solve
    starts from that one's limits and commitment. As in PyPSA, the initial storage levels of `network` are
    overwritten, and its objective is the last window's. ``meta["pypsa_ward_solution"]`` has the ``"cost"``,
    ``"shed_mwh"`` and ``"seconds"`` of the whole run, its largest ``"gap"``, and a row for each of its
    ``"windows"``.

    Parameters
    ----------
    network : pypsa.Network
    snapshots : list, optional
        By default all.
    horizon, overlap : int
        The snapshots in a window, and how many of them the next window solves again.
    checkpoint : path, optional
        A folder that keeps each window as soon as it is solved. The same call goes on from there later.
    stretch, run_in : int, optional
        With ``executor=``, the run is cut into stretches of so many snapshots, which are solved side by side
        and then joined. Each begins `run_in` snapshots early. The defaults come to three days of run-in, and
        to stretches of six to thirty days.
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
        Also if the network has inputs for the whole horizon, such as a budget or a cyclic storage level.

    Examples
    --------
    >>> optimize_with_rolling_horizon(network, horizon=48, overlap=24)
    >>> pd.DataFrame(network.meta["pypsa_ward_solution"]["windows"])
    """
    if not hasattr(network, "snapshots"):
        raise WardError(
            f"Expected a pypsa.Network, not {type(network).__name__}; use from_pandapower or read_case."
        )
    if not 0 <= overlap < horizon:
        raise WardError(
            f"overlap must be smaller than horizon, and not negative; they are {overlap} and {horizon}."
        )
    for name, count, least in (("stretch", stretch, 1), ("run_in", run_in, 0)):
        if count is not None and not (
            isinstance(count, Integral) and count >= least and options.get("executor")
        ):
            raise WardError(
                f"{name} must be a whole number of {least} or more snapshots, and needs an executor."
            )
    started, progress = time.perf_counter(), options.pop("progress", None)
    options |= {"snapshots": snapshots, "progress": False}
    as_network(network, options.get("time_series"))  # for its clear error
    with (
        on_the_full_grid(network),
        with_pypsas_methods(network),
        progress_bar(progress, "Rolling") as advance,
    ):
        request, constant_is_open = read_request(network, network, options, started)
        warn_of_a_missing_grid(network, request)
        windows = Windows(request.snapshots, horizon, overlap)
        if len(windows.starts()) > 1 and (lost := list(not_kept(Tables(network, request.snapshots)))):
            message = "A rolling horizon cannot keep what is meant for the whole horizon. " + " ".join(lost)
            warnings.warn(message, WardWarning, stacklevel=2)
        stretches = Stretches.of(network, windows, stretch, run_in) if request.executor else None
        stored, solves = _open(checkpoint, network, request, windows), list[Solved]()
        try:
            if stretches is not None:
                solves += SideBySide(network, request, windows, stretches, stored).solve(advance)
            _roll(network, request, windows, solves, stored, advance)
        finally:
            if done := [solved for solved in solves if solved.note]:
                set_initial_levels(network, done[-1].levels)  # and not those of a window without results
            if solves:
                leave_record(network, windows, solves, time.perf_counter() - started)
    failed = solves[-1] if solves and not solves[-1].note else None
    note_outcome(network, "warning" if failed else "ok", failed.condition if failed else "optimal")
    remember(network, _as_a_failure(request, windows, failed) if failed else None)
    if failed:
        warnings.warn(
            f"The window from {windows.at(failed.start)[0]} to {windows.at(failed.start)[-1]} ended as "
            f"{failed.condition!r}, so the run stops there. The results of the windows before it are kept.",
            WardWarning,
            stacklevel=2,
        )
    elif constant_is_open:
        warn_of_the_constant(network, stacklevel=2)
    return network


def _as_a_failure(request: Request, windows: Windows, failed: Solved) -> Failure:
    levels = {(c, f"{LEVELS[c]}_initial"): values for c, values in failed.levels.items()}
    failure = replace(request, snapshots=windows.at(failed.start)).as_a_failure(failed.condition)
    return replace(failure, is_of_a_window=True, initial_levels=levels)


def _roll(
    network: Network,
    request: Request,
    windows: Windows,
    solves: list[Solved],
    stored: Checkpoint,
    advance: Callable[[float], None],
) -> None:
    """Write `solves` into the network, and add the windows that follow them, until one fails."""
    starts = windows.starts(solves[-1].start + windows.stride if solves else 0)
    while starts and (solved := stored.load(f"window-{starts[0]}", solves[-1].token if solves else "")):
        solves.append(solved)
        starts = starts[1:]
    last, router = solves[-1] if solves else None, Router(network)
    if last is not None:
        write_series(network, solves)
        write_state(network, windows, last)
        describe_islands(Tables(network))
        solves[:] = [solved.without_results() for solved in solves]
    for start in starts:
        window = prepare(network, request, windows, start, last)
        logger.info("Window from %s to %s", window.snapshots[0], window.snapshots[-1])
        solved = solve_window(
            network, router, window, start, final=start == starts[-1], keep=stored.folder is not None
        )
        solves.append(solved.without_results())
        if not solved.note:
            return
        stored.save(f"window-{start}", last.token if last else "", solved)
        last = solved
        advance((start + windows.stride) / len(windows.snapshots))


def _open(
    folder: str | PathLike[str] | None, network: Network, request: Request, windows: Windows
) -> Checkpoint:
    """Return the checkpoint, and give a network whose run is resumed its first storage levels back."""
    if folder is None:
        return Checkpoint(None, windows.snapshots, {})
    levels, settings, security = levels_before_the_run(network), request.settings, request.security
    asked = {
        "horizon": windows.horizon,
        "overlap": windows.overlap,
        "the chosen snapshots": list(map(str, windows.snapshots)),
        "the gap": [settings.gap, settings.absolute_gap, request.linear_gap],
        "the options of the model": [request.for_the_model, request.assign_all_duals],
        "branch_outages": security.branch_outages,
        "emergency_ratings": security.emergency_ratings,
        "extra_functionality": request.extra_functionality is not None,
    } | {f"{component} {LEVELS[component]}_initial": values for component, values in levels.items()}
    stored = Checkpoint(folder, windows.snapshots, input_digests(network, asked))
    set_initial_levels(network, levels)
    if stored.is_resumed and request.extra_functionality is not None:
        message = "The checkpoint cannot tell whether extra_functionality is the same as when it was written."
        warnings.warn(message, WardWarning, stacklevel=3)
    return stored
