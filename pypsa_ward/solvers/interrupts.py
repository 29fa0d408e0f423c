"""Keep Ctrl-C working while a solver runs."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")

_GRACE = 1.5  # seconds


def interruptibly(
    work: Callable[[], T], cancel: Callable[[], None], stop: Callable[[], bool] | None = None
) -> T:
    """Do `work` in a thread, so that this one can `cancel` it on Ctrl-C, or when told to `stop`.

    HiGHS does not listen during presolve, nor in older versions' quadratic solver. It then ends on its own.
    """
    outcome: Future[T] = Future()
    done = threading.Event()

    def attempt() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)
        finally:
            done.set()

    threading.Thread(target=attempt, name="highs", daemon=True).start()
    try:
        while not done.wait(0.1):  # a wait without a limit hears no signal on Windows
            if stop is not None and stop():
                cancel()
    except BaseException:
        cancel()
        done.wait(_GRACE)
        raise
    return outcome.result()
