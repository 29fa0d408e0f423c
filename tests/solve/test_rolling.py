"""A rolling horizon gives stock PyPSA's schedule, resumes after a kill, and runs side by side."""

import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pypsa_ward import WardError, WardWarning, optimize_with_rolling_horizon, verify
from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.solve.rolling import run
from tests.grids import (
    assert_same_optimum,
    assert_same_series,
    built_once,
    note,
    random_grid,
    stock,
    triangle,
)

EXACTLY = {"horizon": 3, "overlap": 1, "mip_rel_gap": 0}


@built_once
def study(snapshots=6):
    n = random_grid(1, buses=12, snapshots=snapshots, committable=True)
    n.add("StorageUnit", "dam", bus="b7", p_nom=30, max_hours=4, state_of_charge_initial=70)
    n.storage_units_t.marginal_cost["dam"] = np.random.default_rng(0).uniform(1, 60, snapshots)
    return n


def rolled(n, **arguments):
    return optimize_with_rolling_horizon(n, **EXACTLY | arguments)


def table(n):
    return pd.DataFrame(note(n)["windows"])


def cost_by_stock(solved):
    """Stock PyPSA's cost of the whole horizon with every output and status fixed. It must be feasible."""
    whole = study(len(solved.snapshots))

    def fix(n, snapshots):
        for attribute in ("p", "status"):
            values = solved.generators_t[attribute].to_numpy()
            n.model.add_constraints(n.model[f"Generator-{attribute}"] == values, name=f"given {attribute}")

    return stock(whole, extra_functionality=fix).objective


def assert_same_run(one, other):
    for component, attribute in [
        ("Generator", "p"),
        ("Generator", "status"),
        ("StorageUnit", "state_of_charge"),
        ("Line", "p0"),
    ]:
        assert_same_series(one, other, component, attribute)
    columns = ["start", "snapshots", "status", "cost", "objective"]
    pd.testing.assert_frame_equal(table(one)[columns], table(other)[columns])
    assert one.objective == pytest.approx(other.objective) and verify(one).ok


@pytest.fixture(scope="module")
def unbroken():
    return rolled(study())


@pytest.mark.thorough
def test_it_equals_pypsas_with_units_and_storage_and_its_cost_is_that_of_the_whole_run(unbroken):
    full = study()
    full.optimize.optimize_with_rolling_horizon(log_to_console=False, io_api="direct", **EXACTLY)
    assert_same_optimum(unbroken, full)
    assert_same_series(unbroken, full, "Generator", "p")
    assert_same_series(unbroken, full, "StorageUnit", "state_of_charge")
    assert note(unbroken)["cost"] == pytest.approx(cost_by_stock(full))


def test_the_table_has_each_window_and_the_totals_are_the_whole_calls():
    n = triangle(rating=500.0)
    n.set_snapshots(range(3))
    n.loads_t.p_set["d"] = [450.0, 60.0, 70.0]
    n.add("Generator", "shed", bus="b", carrier="load shedding", p_nom=1000, marginal_cost=10_000)
    assert optimize_with_rolling_horizon(n, horizon=2, overlap=1) is n
    windows = table(n)
    assert windows["status"].tolist() == ["optimal"] * 3
    assert windows["cost"].tolist() == pytest.approx([522_000, 600, 700])
    assert windows["objective"].tolist() == pytest.approx([522_600, 1300, 700]) == windows["bound"].tolist()
    assert windows["shed_mwh"].tolist() == pytest.approx([50, 0, 0])
    assert (note(n)["cost"], note(n)["shed_mwh"]) == pytest.approx((523_300, 50))
    assert note(n)["seconds"] >= windows["seconds"].sum() > 0


def test_verify_finds_energy_that_appears_at_a_seam(unbroken):
    n = clone(unbroken)
    assert verify(n).ok
    n.storage_units_t.state_of_charge.iloc[2:4] += 1.0  # all of the second window
    wrong = verify(n).violations
    assert n.snapshots[2] in set(wrong.loc[wrong["kind"] == "storage balance", "snapshot"])


def test_a_window_that_fails_is_named_and_those_before_it_are_kept():
    n = triangle()
    n.loads_t.p_set["d"] = [100.0, 300.0]
    n.add("StorageUnit", "pond", bus="b", p_nom=10, max_hours=4, state_of_charge_initial=40)
    with pytest.warns(WardWarning, match="window from 1 to 1 ended as 'infeasible'"):
        optimize_with_rolling_horizon(n, horizon=1)
    assert n.generators_t.p.loc[0].tolist() == pytest.approx([60, 30])
    assert note(n)["failed_window"] == ["1", "1", "infeasible"]
    assert table(n)["status"].tolist() == ["optimal", "infeasible"]
    report = verify(n)
    assert report.violations.empty and "infeasible" in str(report)


@pytest.fixture
def solved_starts(monkeypatch):
    starts, solve = [], run.solve_window

    def noting(network, router, request, start, **others):
        starts.append(start)
        return solve(network, router, request, start, **others)

    monkeypatch.setattr(run, "solve_window", noting)
    return starts


_KILLED_IN_THE_THIRD = """
import os, sys
from tests.solve.test_rolling import rolled, run, study
solve = run.solve_window
run.solve_window = lambda *given, **others: os._exit(9) if given[3] == 4 else solve(*given, **others)
rolled(study(), checkpoint=sys.argv[1])
"""


@pytest.mark.thorough
def test_a_killed_run_goes_on_from_its_checkpoint(unbroken, tmp_path, solved_starts):
    command = [sys.executable, "-c", _KILLED_IN_THE_THIRD, tmp_path]
    assert subprocess.run(command, cwd=Path(__file__).parents[2], check=False).returncode == 9
    assert_same_run(rolled(study(), checkpoint=tmp_path), unbroken)
    assert solved_starts == [4]


def test_a_damaged_window_and_its_successors_are_solved_again(unbroken, tmp_path, solved_starts):
    n = rolled(study(), checkpoint=tmp_path)
    assert_same_run(rolled(study(), checkpoint=tmp_path), unbroken)
    (tmp_path / "window-2.npz").write_bytes((tmp_path / "window-2.npz").read_bytes()[:500])
    assert_same_run(rolled(n, checkpoint=tmp_path), unbroken)  # the solved network is the same study
    assert solved_starts == [0, 2, 4, 2, 4]


def test_the_checkpoint_of_another_study_is_refused_and_left_alone(tmp_path):
    optimize_with_rolling_horizon(triangle(), horizon=1, checkpoint=tmp_path)
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(WardError, match="another study; these differ: Line"):
        optimize_with_rolling_horizon(triangle(rating=50.0), horizon=1, checkpoint=tmp_path)
    with pytest.raises(WardError, match="these differ: horizon"):
        optimize_with_rolling_horizon(triangle(), horizon=2, checkpoint=tmp_path)
    with pytest.raises(WardError, match="cannot be used as a folder"):
        optimize_with_rolling_horizon(triangle(), horizon=1, checkpoint=tmp_path / "study.json")
    assert files == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_a_stored_checkpoint_resumes(tmp_path, solved_starts):
    stored = Path(__file__).parents[1] / "stored" / "format3"
    folder = shutil.copytree(stored / "checkpoint", tmp_path / "checkpoint")
    n = triangle()
    n.add("StorageUnit", "pond", bus="b", p_nom=10, max_hours=4, state_of_charge_initial=15)
    optimize_with_rolling_horizon(n, horizon=1, checkpoint=folder)
    assert solved_starts == [1]
    assert n.generators_t.p["dear"].tolist() == pytest.approx([30, 35]) and verify(n).ok


@pytest.fixture(params=["threads", pytest.param("dask", marks=pytest.mark.thorough)])
def executor(request, tmp_path):
    if request.param == "threads":
        with ThreadPoolExecutor(1) as pool:
            yield pool
        return
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path / "dask")}
    with distributed.Client(n_workers=2, threads_per_worker=1, **local) as client:
        yield client.get_executor()


@pytest.mark.thorough
def test_stretches_join_into_one_schedule_that_stock_pypsa_accepts(executor, tmp_path, solved_starts):
    arguments = {"executor": executor, "stretch": 6, "run_in": 2, "checkpoint": tmp_path / "run"}
    n = rolled(study(12), **arguments)
    assert table(n)["seam"].sum() == 1 and table(n)["snapshots"].sum() == 12 and not solved_starts
    assert verify(n).ok
    assert note(n)["cost"] == pytest.approx(cost_by_stock(n))
    executor.shutdown()  # so a second call has to find everything in the checkpoint
    assert_same_run(rolled(study(12), **arguments), n)


@pytest.mark.thorough
def test_stretches_that_cannot_be_joined_give_the_sequential_run():
    n = triangle()
    n.set_snapshots(range(8))
    n.add("StorageUnit", "lake", bus="b", p_nom=10, max_hours=10, state_of_charge_initial=100, p_min_pu=0)
    with ThreadPoolExecutor(1) as pool, pytest.warns(WardWarning, match="from 4 cannot be joined"):
        optimize_with_rolling_horizon(n, horizon=2, executor=pool, stretch=4, run_in=0)
    assert n.storage_units_t.state_of_charge["lake"].tolist() == pytest.approx(range(90, 10, -10))
    assert verify(n).ok and not table(n)["seam"].any()


@pytest.mark.parametrize("arguments", [{"stretch": 4}, {"run_in": -1, "executor": ThreadPoolExecutor(1)}])
def test_a_stretch_needs_an_executor_and_a_length(arguments):
    with pytest.raises(WardError, match="whole number"):
        optimize_with_rolling_horizon(triangle(), horizon=1, **arguments)
