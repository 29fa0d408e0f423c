"""Blocks and the interior-point method give stock PyPSA's results."""

import logging
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pypsa_ward import WardError, optimize, verify
from pypsa_ward.solvers.highs import HighsSession
from tests.grids import (
    assert_same_optimum,
    assert_same_series,
    note,
    random_grid,
    state,
    stock,
    through_optimize,
    triangle,
)
from tests.support.comparison import forced
from tests.support.random_studies import Recipe

COUPLINGS = {
    "storage": ("renewables", "storage", "plain_links", "shedding", "pocket", "islands"),
    "capacities and a cap": ("investment", "emission_cap", "energy_limits", "weightings", "sector_coupling"),
    "ramps and squares": ("ramps", "quadratic", "voltage_levels"),
}


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.slow_beyond_one
def test_the_interior_point_gives_the_stock_optimum_and_prices(coupling, caplog):
    n = Recipe(1, COUPLINGS[coupling]).network()
    with forced(interior=True, blocks=False), caplog.at_level(logging.INFO, "pypsa_ward"):
        solved = through_optimize(n)
    assert "Interior point: optimal" in caplog.text
    full = stock(n)
    assert_same_optimum(solved, full)
    assert note(solved)["bound"] == pytest.approx(full.objective, rel=1e-7)
    loaded = n.loads.bus.unique()
    np.testing.assert_allclose(
        solved.buses_t.marginal_price[loaded], full.buses_t.marginal_price[loaded], atol=1e-2
    )
    np.testing.assert_allclose(solved.global_constraints.mu, full.global_constraints.mu, atol=1e-3)


@pytest.mark.parametrize("linearised", [True, False])
@pytest.mark.slow_beyond_one
@pytest.mark.thorough
def test_the_interior_point_by_unit_gives_the_stock_commitment(linearised, caplog):
    n = Recipe(2, ("units", "storage", "plain_links", "shedding", "pocket", "islands")).network()
    with (
        forced(interior=True, blocks=False, sifted=True, by_unit=True),
        caplog.at_level(logging.INFO, "pypsa_ward"),
    ):
        solved = through_optimize(n, linearized_unit_commitment=linearised)
    assert "Interior point: optimal" in caplog.text
    assert_same_optimum(solved, stock(n, linearized_unit_commitment=linearised))


def test_a_linear_gap_stops_sooner_with_a_feasible_schedule_and_a_true_bound():
    n = Recipe(1, COUPLINGS["storage"]).network()
    optimum = stock(n).objective
    with forced(interior=True, blocks=False):
        solved = through_optimize(n, linear_gap=1e-2)
    assert note(solved)["bound"] <= optimum <= solved.objective
    assert 1e-8 < note(solved)["gap"] <= 1e-2
    assert verify(solved).ok
    with pytest.raises(WardError, match="linear_gap"):
        optimize(n, linear_gap=-1)


@pytest.mark.parametrize("blocks", [False, True])
def test_an_infeasible_horizon_or_a_time_limit_says_so_and_changes_nothing(blocks):
    n = triangle()
    n.generators["marginal_cost_quadratic"] = 0.1
    n.loads_t.p_set["d"] = [100.0, 300.0]
    before = state(n)
    with forced(interior=True, blocks=blocks):
        assert optimize(n) == ("warning", "infeasible")
        assert optimize(n, solver_options={"time_limit": 1e-4}) == ("warning", "time_limit")
    assert state(n) == before


@pytest.fixture(scope="module")
def hours():
    n = random_grid(4, snapshots=6, tight=0.6, penalty=3000.0)
    return n, stock(n)


@pytest.mark.parametrize("workers", ["one thread", "threads", "executor", "dask"])
@pytest.mark.slow_beyond_one
def test_independent_hours_give_the_stock_solution_on_any_workers(hours, workers, caplog):
    n, full = hours

    def check(**arguments):
        with forced(interior=False, blocks=True), caplog.at_level(logging.INFO, "pypsa_ward"):
            solved = through_optimize(n, **arguments)
        assert "independent parts" in caplog.text
        assert_same_optimum(solved, full, prices=True)
        assert_same_series(solved, full, "Line", "p0")

    if workers == "dask":
        distributed = pytest.importorskip("distributed")
        with distributed.Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
            check(executor=client.get_executor())
    elif workers == "executor":
        with ThreadPoolExecutor(2) as pool:
            check(executor=pool)
    else:
        check(solver_options={"threads": 1} if workers == "one thread" else {})


def test_the_progress_bar_is_silent_when_output_is_redirected(hours, capsys, monkeypatch):
    monkeypatch.setattr("pypsa_ward.methods.progress._DELAY", 0.0)
    through_optimize(hours[0])
    assert not capsys.readouterr().err
    through_optimize(hours[0], progress=True)
    assert "Solving" in capsys.readouterr().err


def test_each_cure_for_circling_gets_a_short_try_before_any_long_one(monkeypatch):
    run, steps = HighsSession._run, []

    def circle_if_regularised(session, goal):
        steps.append(session._highs.getOptionValue("qp_iteration_limit")[1])
        circles = session._highs.getOptionValue("qp_regularization_value")[1] > 0
        return "iteration_limit" if circles else run(session, goal)

    monkeypatch.setattr(HighsSession, "_run", circle_if_regularised)
    n = triangle()
    n.generators["marginal_cost_quadratic"] = 0.1
    assert through_optimize(n).objective == pytest.approx(9200 + 0.2 * (60**2 + 40**2))
    assert len(steps) >= 3 and max(steps) < 500


@pytest.mark.slow
def test_highs_does_not_circle_a_quadratic_optimum_for_ever():
    parts = "storage weightings voltage_levels dc_grid emission_cap energy_limits quadratic shedding"
    n = Recipe(229, tuple(parts.split())).network()
    solved = through_optimize(n, snapshots=n.snapshots[1:-1], solver_options={"time_limit": 20})
    assert note(solved)["route"] == "ptdf"
    assert solved.objective == pytest.approx(stock(n, snapshots=n.snapshots[1:-1]).objective)
