"""Ctrl-C ends a solve of any kind, and leaves the network as it was."""

import _thread
import signal
import threading
import time
from contextlib import contextmanager

import highspy
import pytest

from pypsa_ward import optimize, read_case
from tests.grids import state, triangle


@contextmanager
def interrupted_once(busy):
    over = threading.Event()

    def press_ctrl_c():
        while not over.is_set() and not busy():
            time.sleep(0.01)
        if not over.wait(0.2):
            _thread.interrupt_main()

    # A test run in the background ignores the signal.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=press_ctrl_c).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            yield
    finally:
        over.set()
        signal.signal(signal.SIGINT, handler)


def threads_named(prefix):
    return [thread for thread in threading.enumerate() if thread.name.startswith(prefix)]


@pytest.mark.parametrize("thread", ["highs", "pypsa-ward"], ids=["relaxation", "two searches"])
def test_no_search_runs_on(shared, thread, monkeypatch):
    monkeypatch.setattr("pypsa_ward.solve.threads.allowed_threads", lambda settings: 2)
    n = read_case(shared / "cases" / "1354pegase.json.gz")
    before, others = state(n), set(threading.enumerate())
    with interrupted_once(lambda: set(threads_named(thread)) - others):
        optimize(n, solver_options={"time_limit": 600})
    assert state(n) == before
    for left in set(threads_named(("highs", "pypsa-ward"))) - others:
        left.join(60)
        assert not left.is_alive()


def test_a_solver_that_does_not_listen_is_left_behind(monkeypatch):
    """As HiGHS's for quadratic costs."""
    running, released, returned = threading.Event(), threading.Event(), threading.Event()

    def run(highs):
        if highs.getHessianNumNz():
            running.set()
            released.wait(60)
            returned.set()

    n = triangle()
    n.generators["marginal_cost_quadratic"] = 0.1
    before, stock_run = state(n), highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", lambda highs: run(highs) or stock_run(highs))
    with interrupted_once(running.is_set):
        optimize(n)
    assert not returned.is_set()
    released.set()
    assert state(n) == before
