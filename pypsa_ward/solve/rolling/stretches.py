"""A long run as stretches of windows that an executor solves side by side.

Each stretch begins with a run-in, whose results are dropped, so that its units and storage have forgotten the
initial state. Each task is one window on a copy of its stretch alone, so no disk has to be shared.
"""

import warnings
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from pypsa import Network

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.results import forget_outputs
from pypsa_ward.adapters.pypsa.tables import NOMINAL, Tables
from pypsa_ward.errors import WardWarning
from pypsa_ward.solve.remote_warnings import collected_away_from, this_process
from pypsa_ward.solve.request import Request
from pypsa_ward.solve.rolling.checkpoint import Checkpoint
from pypsa_ward.solve.rolling.seams import longest_memory, solve_seam
from pypsa_ward.solve.rolling.window import (
    Solved,
    Windows,
    levels_after,
    prepare,
    set_initial_levels,
    solve_window,
    write_series,
)
from pypsa_ward.solve.routes.router import Router

_RUN_IN = 72.0  # hours
_SHORTEST, _LONGEST = 2, 10  # run-ins in a stretch
_ENOUGH = 8  # stretches, before they grow longer than the shortest


@dataclass(frozen=True)
class Task:
    """One solve. `name` and `after` say which it is to a checkpoint."""

    name: str
    after: str
    network: Network
    request: Request
    start: int
    is_seam: bool = False


# A job yields one task after another, hears each one's outcome, and returns those that count.
Job = Generator[Task, Solved, list[Solved]]


@dataclass(frozen=True)
class Stretches:
    """Where the stretches begin and the last ends, and the length of each run-in, all in whole windows."""

    borders: list[int]
    run_in: int

    @classmethod
    def of(
        cls, network: Network, windows: Windows, length: int | None, run_in: int | None
    ) -> "Stretches | None":
        """Return None for a run that is too short for two, or whose snapshots are not one plain series."""
        rows, total = network.snapshots.get_indexer(windows.snapshots), len(windows.snapshots)
        if network.has_scenarios or network.has_investment_periods or (np.diff(rows) != 1).any():
            return None
        if run_in is None:
            hours = float(Tables(network, windows.snapshots).weighting("stores").mean())
            run_in = int(np.ceil(_RUN_IN / hours)) if hours > 0 else windows.horizon
        if length is None:
            length = int(np.clip(total / _ENOUGH, _SHORTEST * run_in, _LONGEST * run_in))
        length = _in_whole_windows(max(length, _seam_length(network, windows) + 1), windows)
        starts = list(range(0, total - length + 1, length))
        return cls([*starts, total], _in_whole_windows(run_in, windows)) if len(starts) > 1 else None


class SideBySide:
    """Solves the `stretches` of a network, which it leaves unchanged."""

    def __init__(
        self,
        network: Network,
        request: Request,
        windows: Windows,
        stretches: Stretches,
        checkpoint: Checkpoint,
    ) -> None:
        assert request.executor is not None
        self._executor: Executor = request.executor
        settings = request.settings
        if settings.solver == "highs":  # each worker has a processor
            settings = replace(settings, options={"threads": 1} | settings.options)
        self._request = replace(request, executor=None, settings=settings)
        self._network, self._windows = network, windows
        self._stretches, self._checkpoint = stretches, checkpoint
        self._first_row = int(network.snapshots.get_indexer(windows.snapshots[:1])[0])

    def solve(self, advance: Callable[[float], None]) -> list[Solved]:
        """Return the windows and seams of one feasible schedule, from the start as far as there is one."""
        borders, windows = self._stretches.borders, self._windows
        n_tasks = len(windows.starts()) + (len(borders) - 2) * (1 + self._stretches.run_in // windows.stride)
        done = iter(range(1, n_tasks + 1))

        def tick() -> None:
            advance(next(done, n_tasks) / n_tasks)

        parts = self._run([self._stretch(*ends) for ends in pairwise(borders)], tick)
        is_whole = [
            len(part) == len(windows.starts(*ends))
            for part, ends in zip(parts, pairwise(borders), strict=True)
        ]
        joinable = parts[: [*is_whole, False].index(False)]
        seams, chain = self._run([self._seam(*pair) for pair in pairwise(joinable)], tick), parts[0]
        for seam, part in zip(seams, joinable[1:], strict=True):
            if not seam:
                warnings.warn(
                    f"The stretch from {windows.snapshots[part[0].start]} cannot be joined to the one "
                    "before, so the run goes on from there window by window. Storage that lasts for weeks "
                    "can cause this.",
                    WardWarning,
                    stacklevel=4,
                )
                break
            chain = [*chain, *seam, *(solved for solved in part if solved.start >= seam[0].stop)]
        return chain

    def _stretch(self, first: int, stop: int) -> Job:
        windows, begin = self._windows, max(first - self._stretches.run_in, 0)
        network = self._part(begin if begin else -self._first_row, stop + windows.overlap)
        if begin:  # the network's initial state holds before the run-in
            forget_outputs(Tables(network), NOMINAL)
        solves: list[Solved] = []
        for start in windows.starts(begin, stop):
            last = solves[-1] if solves else None
            request = prepare(network, self._request, windows, start, last)
            solved = yield Task(
                f"stretch-{first}-window-{start}", last.token if last else "", network, request, start
            )
            if not solved.note:
                break
            write_series(network, [solved])
            solves.append(solved)
        return [solved for solved in solves if solved.start >= first]

    def _seam(self, left: list[Solved], right: list[Solved]) -> Job:
        """Try ever longer seams, as long as they end within the right stretch."""
        windows, start, length = self._windows, right[0].start, _seam_length(self._network, self._windows)
        while (end := start + length) <= right[-1].start:
            first = max(start - longest_memory(self._network) - 1, -self._first_row)
            network = self._part(first, end + 1)
            write_series(
                network, [solved for solved in left + right if solved.stop > first and solved.start <= end]
            )
            set_initial_levels(network, levels_after(network, windows.snapshots[start - 1]))
            request = replace(self._request, snapshots=windows.snapshots[start : end + 1], seed_limits=[])
            solved = yield Task(
                f"seam-{start}-{end}", left[-1].token + right[-1].token, network, request, start, is_seam=True
            )
            if solved.note:
                return [solved]
            length *= 2
        return []

    def _part(self, first: int, stop: int) -> Network:
        """Return a copy with some snapshots only, counted from the first of the run."""
        part = compat.clone(self._network, share_series=True)
        part.set_snapshots(self._network.snapshots[self._first_row + first : self._first_row + stop])
        compat.make_picklable(part)
        return part

    def _run(self, jobs: list[Job], tick: Callable[[], None]) -> list[list[Solved]]:
        """Keep one task of each job on the executor, and return what the jobs return."""
        results: list[list[Solved]] = [[] for _ in jobs]
        running: dict[Future[tuple[Solved, list[str]]], tuple[int, Task]] = {}

        def go_on(number: int, solved: Solved | None) -> None:
            try:
                task = next(jobs[number]) if solved is None else jobs[number].send(solved)
                while (stored := self._checkpoint.load(task.name, task.after)) is not None:
                    tick()
                    task = jobs[number].send(stored)
                running[self._executor.submit(_solve_task, task, this_process())] = number, task
            except StopIteration as end:
                results[number] = end.value

        try:
            for number in range(len(jobs)):
                go_on(number, None)
            while running:
                for future in wait(running, 0.2, FIRST_COMPLETED).done:
                    (number, task), (solved, said) = running.pop(future), future.result()
                    self._checkpoint.save(task.name, task.after, solved)
                    for message in said:
                        warnings.warn(message, WardWarning, stacklevel=5)
                    tick()
                    go_on(number, solved)
        finally:
            for future in running:
                future.cancel()
        return results


def _solve_task(task: Task, home: str) -> tuple[Solved, list[str]]:
    network = compat.clone(task.network)  # an executor of threads hands over the caller's own
    with collected_away_from(home) as said:
        if task.is_seam:
            return solve_seam(network, task.request, task.start), said
        return solve_window(network, Router(network), task.request, task.start, final=True, keep=True), said


def _seam_length(network: Network, windows: Windows) -> int:
    return _in_whole_windows(max(windows.horizon, longest_memory(network) + 1), windows)


def _in_whole_windows(length: int, windows: Windows) -> int:
    return -(-length // windows.stride) * windows.stride
