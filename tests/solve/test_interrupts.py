"""Ctrl-C ends a solve of any kind, and leaves the network as it was."""

import _thread
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from threadpoolctl import threadpool_info, threadpool_limits

from pypsa_ward import optimize, read_case
from pypsa_ward.batch import processes
from pypsa_ward.methods.options import Thresholds
from pypsa_ward.solvers import Goal, Settings
from pypsa_ward.solvers.highs import HighsSession
from pypsa_ward.solvers.matrix_program import Program, Rows
from pypsa_ward.solvers.threads import one_blas_thread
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
@pytest.mark.thorough
def test_no_search_runs_on(shared, thread, monkeypatch):
    monkeypatch.setattr("pypsa_ward.solvers.threads.allowed_threads", lambda settings: 2)
    n = read_case(shared / "cases" / "1354pegase.json.gz")
    before, others = state(n), set(threading.enumerate())
    with interrupted_once(lambda: set(threads_named(thread)) - others):
        optimize(n, solver_options={"time_limit": 600})
    assert state(n) == before
    for left in set(threads_named(("highs", "pypsa-ward"))) - others:
        left.join(60)
        assert not left.is_alive()


def test_a_solver_that_does_not_listen_is_left_behind(monkeypatch):
    """As HiGHS's presolve does not."""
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


@pytest.mark.skipif(
    not hasattr(highspy.cb.HighsCallbackType, "kHighsCallbackQpInterrupt"), reason="too old a HiGHS"
)
def test_the_quadratic_solver_stops_too():
    size, rng = 4000, np.random.default_rng(0)
    matrix = sp.csr_array(sp.random(1000, size, 0.01, random_state=0))
    rows = Rows(matrix, np.full(1000, -np.inf), np.full(1000, 5.0))
    program = Program(
        -rng.random(size),
        np.zeros(size),
        np.ones(size),
        np.zeros(size, bool),
        rows,
        sp.eye_array(size).tocsr(),
    )
    session, others = HighsSession(program, Settings.read("highs", {}, 0.0)), set(threading.enumerate())
    with interrupted_once(lambda: set(threads_named("highs")) - others):
        session.solve(Goal(600))
    for left in set(threads_named("highs")) - others:
        left.join(5)
        assert not left.is_alive()


def test_no_thread_outlives_an_interrupted_solve_by_blocks(monkeypatch):
    monkeypatch.setattr("pypsa_ward.methods.options.THRESHOLDS", Thresholds(part_columns=2000))
    n = triangle()
    n.set_snapshots(range(20_000))
    others = set(threading.enumerate())
    with interrupted_once(lambda: set(threads_named("pypsa-ward")) - others):
        optimize(n, threads=2, progress=True)
    left = [thread for thread in set(threading.enumerate()) - others if "press_ctrl_c" not in thread.name]
    assert [thread.name for thread in left if thread.name != "highs"] == []
    for thread in left:  # it has handed over its result, and only has to return
        thread.join(5)
        assert not thread.is_alive()


def test_the_last_of_two_overlapping_solves_gives_blas_its_threads_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before, first, second = threads(), one_blas_thread(), one_blas_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == before


WAITING = """
import sys, time
from processes import SeparateProcesses  # by itself, since the whole package takes seconds to import

if __name__ == "__main__":
    pool = SeparateProcesses()
    pool.submit(time.sleep, 0).result()
    pool.submit(time.sleep, 600)
    print("started", flush=True)
    pool.shutdown(wait=False) if sys.argv[1] == "interrupted" else time.sleep(600)
"""


@pytest.mark.parametrize("how", ["interrupted", "terminated"])
def test_the_workers_of_a_batch_end_with_it(how, tmp_path):
    (script := tmp_path / "batch.py").write_text(WAITING)
    folder = {"PYTHONPATH": str(Path(processes.__file__).parent)}
    with subprocess.Popen(
        [sys.executable, script, how], stdout=subprocess.PIPE, env=os.environ | folder
    ) as batch:
        try:
            assert batch.stdout.readline().strip() == b"started"
            if how == "terminated":
                batch.terminate()
            assert batch.communicate(timeout=60)[0] == b""  # the pipe closes when the last worker has ended
        finally:
            batch.kill()
