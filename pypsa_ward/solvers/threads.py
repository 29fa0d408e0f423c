"""How many threads a solve may use, and two tasks at once."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from threadpoolctl import threadpool_limits

from pypsa_ward.solvers import Settings
from pypsa_ward.solvers.interrupts import interruptibly

A = TypeVar("A")
B = TypeVar("B")
Stop = Callable[[], bool]

_MOST = 4  # they share the interpreter


class _SharedBlasLimit:
    """The limit holds for the whole process, so the last of several overlapping solves lifts it."""

    def __init__(self) -> None:
        self._lock, self._solves, self._limit = threading.Lock(), 0, ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._solves:
                self._limit.enter_context(threadpool_limits(1, "blas"))
            self._solves += 1
        try:
            yield
        finally:
            with self._lock:
                self._solves -= 1
                if not self._solves:
                    self._limit.close()


one_blas_thread = _SharedBlasLimit()


def allowed_threads(settings: Settings) -> int:
    """HiGHS's option, or else the processors that this process may use."""
    processors = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(settings.options.get("threads") or min(processors, _MOST))


def side_by_side(first: Callable[[Stop], A], second: Callable[[Stop], B], settings: Settings) -> tuple[A, B]:
    """With one thread, `first` goes first. Each is told to stop on Ctrl-C, or if the other fails."""
    stopped = threading.Event()

    def guarded(task: Callable[[Stop], A | B]) -> A | B:
        try:
            return task(stopped.is_set)
        except BaseException:
            stopped.set()
            raise

    def both() -> tuple[A, B]:
        if allowed_threads(settings) < 2:
            return first(stopped.is_set), second(stopped.is_set)
        with ThreadPoolExecutor(1, "pypsa-ward") as pool:
            other = pool.submit(guarded, second)
            return guarded(first), other.result()  # type: ignore[return-value]

    return interruptibly(both, stopped.set)
