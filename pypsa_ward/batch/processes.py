"""The default executor."""

from __future__ import annotations

import logging
import multiprocessing
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from typing import Any


class SeparateProcesses(Executor):
    """A pool of one process for each task in flight, reused when it is idle.

    In one shared pool, a process that dies (for lack of memory, say) fails every task.
    """

    def __init__(self) -> None:
        self._latest: dict[ProcessPoolExecutor, Future[Any]] = {}

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        for pool in [pool for pool, task in self._latest.items() if task.done()]:
            try:
                self._latest[pool] = pool.submit(function, *args, **kwargs)
                return self._latest[pool]
            except BrokenExecutor:
                del self._latest[pool]
                pool.shutdown()
        # Forking a process that has run a solver's threads can deadlock.
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), initializer=_log_errors_only)
        self._latest[pool] = pool.submit(function, *args, **kwargs)
        return self._latest[pool]

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for pool in self._latest:
            pool.shutdown(wait, cancel_futures=cancel_futures)


def _log_errors_only() -> None:
    """Otherwise PyPSA sets up logging, and every process writes over the progress bar."""
    logging.basicConfig(level=logging.ERROR)
    logging.getLogger("pypsa_ward").setLevel(logging.WARNING)
