"""Solve independent horizons one after another, in threads, or on the user's executor."""

import threading
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from itertools import islice

from pypsa_ward.methods.options import Options
from pypsa_ward.network.horizon import Answer, Horizon
from pypsa_ward.solvers import Settings
from pypsa_ward.solvers.threads import allowed_threads

Task = tuple[Horizon, Options, Answer | None]  # the last is the answer to a similar horizon
Solve = Callable[[Horizon, Options, Settings, Answer | None], Answer]

_IN_FLIGHT_ON_A_CLUSTER = 64


def solve_all(
    solve: Solve, tasks: Iterable[Task], settings: Settings, executor: Executor | None, *, threaded: bool
) -> Generator[tuple[int, Answer], None, None]:
    """Yield each task's number and answer as it finishes. Closing the generator ends the work."""
    threads, waiting = allowed_threads(settings) if threaded else 1, enumerate(tasks)
    if executor is None and threads == 1:
        yield from ((k, solve(horizon, options, settings, last)) for k, (horizon, options, last) in waiting)
        return
    pool = executor or ThreadPoolExecutor(threads, "pypsa-ward")
    capacity, closed = _IN_FLIGHT_ON_A_CLUSTER if executor else 2 * threads, threading.Event()
    alone = replace(settings, cancelled=None if executor else closed.is_set)
    if settings.solver == "highs":
        alone = replace(alone, options=settings.options | {"threads": 1})
    running: dict[Future[Answer], int] = {}
    try:
        while True:
            for number, task in islice(waiting, capacity - len(running)):
                running[pool.submit(_solve_elsewhere, solve, task, alone, settings.remaining)] = number
            if not running:
                return
            for future in wait(running, 0.2, FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
            if running and settings.remaining <= 0:
                yield 0, Answer("time_limit")
    finally:
        closed.set()
        for future in running:
            future.cancel()
        if executor is None:
            pool.shutdown()


def _solve_elsewhere(solve: Solve, task: Task, settings: Settings, seconds: float) -> Answer:
    """Solve by the worker's own clock. A solver's basis cannot travel back from another process."""
    horizon, options, last = task
    answer = solve(horizon, options, replace(settings, started=time.perf_counter(), time_limit=seconds), last)
    return answer if settings.cancelled else replace(answer, warm_start=None, parts=())
