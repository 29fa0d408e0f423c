"""The default executor."""

import logging
import multiprocessing
import os
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from multiprocessing.connection import Connection
from multiprocessing.connection import wait as wait_until_ready
from typing import Any


class SeparateProcesses(Executor):
    """A pool of one process for each task in flight, reused when it is idle.

    In one shared pool, a process that dies (for lack of memory, say) fails every task.
    """

    def __init__(self) -> None:
        self._latest: dict[ProcessPoolExecutor, Future[Any]] = {}
        # Nothing is sent. The workers end when our side closes, which it also does if this process is killed.
        self._their_end, self._our_end = multiprocessing.Pipe(duplex=False)

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        for pool in [pool for pool, task in self._latest.items() if task.done()]:
            try:
                self._latest[pool] = pool.submit(function, *args, **kwargs)
                return self._latest[pool]
            except BrokenExecutor:
                del self._latest[pool]
                pool.shutdown()
        # Forking a process that has run a solver's threads can deadlock.
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker, (self._their_end,))
        self._latest[pool] = pool.submit(function, *args, **kwargs)
        return self._latest[pool]

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Without `wait`, the workers are ended in the middle of their tasks."""
        if not wait:
            self._our_end.close()
        for pool in self._latest:
            pool.shutdown(cancel_futures=cancel_futures)
        self._our_end.close()
        self._their_end.close()


def _start_worker(parent: Connection) -> None:
    def end_with_the_parent() -> None:
        wait_until_ready([parent])
        os._exit(1)

    threading.Thread(target=end_with_the_parent, daemon=True).start()
    # Otherwise PyPSA sets up logging, and every process writes over the progress bar.
    logging.basicConfig(level=logging.ERROR)
    logging.getLogger("pypsa_ward").setLevel(logging.WARNING)
