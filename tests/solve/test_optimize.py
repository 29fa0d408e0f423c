import logging
import re
from importlib.util import find_spec
from unittest.mock import patch

import numpy as np
import pytest

from pypsa_ward import WardError, optimize, paper_gurobi_options, verify
from pypsa_ward.adapters.linopy.session import LinopySession
from tests.grids import (
    KINDS,
    add_pocket,
    add_shedding,
    assert_angles_of_the_flows,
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

WAYS = [
    {"formulation": formulation, "reduce": reduce}
    for formulation in ("ptdf", "btheta")
    for reduce in (True, False)
]


@pytest.mark.parametrize("seed, kind", list(enumerate(KINDS)))
@pytest.mark.slow_beyond_one
def test_every_formulation_gives_the_stock_linear_solution(seed, kind):
    n = random_grid(seed, penalty=3000.0, **KINDS[kind])
    full = stock(n)
    for way in WAYS[seed % 2 :: 2]:
        solved = through_optimize(n, **way)
        assert note(solved)["route"] == way["formulation"]
        assert_same_optimum(solved, full, prices=True)
        for component, attribute in (("Generator", "p"), ("Line", "p0"), ("Load", "p")):
            assert_same_series(solved, full, component, attribute)
        assert_angles_of_the_flows(solved, full)


@pytest.mark.slow_beyond_one
@pytest.mark.parametrize("linearized", [True, False])
@pytest.mark.parametrize("shedding", ["none", "forced", "economic"])
@pytest.mark.thorough
def test_every_solver_gives_the_stock_commitment_optimum(monkeypatch, shedding, linearized):
    n = random_grid(4, buses=20, committable=True, tight=0.6)
    if shedding == "forced":
        add_pocket(n)
    if shedding != "none":
        add_shedding(n, 3000.0 if shedding == "forced" else 70.0)
    full = stock(n, linearized_unit_commitment=linearized)
    assert (full.generators_t.p.filter(like="shedding").sum().sum() > 1) == (shedding != "none")

    def check(**arguments):
        solved = through_optimize(n, linearized_unit_commitment=linearized, **arguments)
        assert_same_optimum(solved, full)
        assert note(solved)["bound"] == pytest.approx(full.objective, rel=1e-6)

    for formulation in ("ptdf", "btheta"):
        check(formulation=formulation)
        if find_spec("gurobipy"):
            check(formulation=formulation, solver_name="gurobi", solver_options={"MIPGap": 0.0})
    if shedding == "forced":  # the route that any other solver takes
        monkeypatch.setattr("pypsa_ward.solvers.sessions.HighsSession", LinopySession)
        check()


@pytest.mark.slow_beyond_one
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.thorough
def test_the_tightened_rows_keep_the_integer_optimum(seed):
    n = random_grid(seed, buses=24, snapshots=6, committable=True, loops=3, tight=0.5, penalty=400.0)
    rng = np.random.default_rng(seed)
    n.loads_t.p_set *= rng.uniform(0.3, 1.0, (6, 1))
    units = n.generators.index[n.generators.committable]
    for attribute in ("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down"):
        n.generators.loc[rng.choice(units, 2), attribute] = [np.nan, rng.uniform(0.3, 0.5)]
    n.generators.loc[units[0], "shut_down_cost"] = 300.0
    assert_same_optimum(through_optimize(n, **WAYS[seed % 4]), stock(n))


def test_shedding_a_little_to_avoid_a_start_up_is_found():
    n = random_grid(0, buses=12, snapshots=1, tight=0)
    n.remove("Generator", n.generators.index)
    demand = n.loads_t.p_set.sum().sum()
    n.add("Generator", "base", bus="b0", p_nom=demand - 0.1, marginal_cost=10)
    n.add(
        "Generator",
        "peak",
        bus="b1",
        p_nom=100,
        p_min_pu=0.1,
        marginal_cost=20,
        committable=True,
        up_time_before=0,
        start_up_cost=5000,
    )
    add_shedding(n, 1000.0)
    solved = through_optimize(n)
    assert solved.objective == pytest.approx(10 * (demand - 0.1) + 1000 * 0.1, rel=1e-7)
    assert verify(solved).ok
    assert note(solved)["shed_mwh"] == pytest.approx(0.1)


def test_gurobi_rejects_overloads_with_lazy_constraints(monkeypatch, caplog):
    pytest.importorskip("gurobipy")
    monkeypatch.setattr("pypsa_ward.network.monitor.Monitor.near", lambda *_, **__: np.zeros((0, 4), int))
    monkeypatch.setattr(
        "pypsa_ward.methods.commitment.IntegerSearch._decided", lambda *arguments: np.zeros(0, int)
    )
    caplog.set_level(logging.INFO, "pypsa_ward")
    n = random_grid(4, buses=20, committable=True, tight=0.6)
    solved = through_optimize(n, solver_name="gurobi", solver_options=paper_gurobi_options() | {"MIPGap": 0})
    assert_same_optimum(solved, stock(n))
    assert re.findall(r"Integer round (\d+) .*: [1-9]\d* limits,", caplog.text) == ["1"]
    assert "Integer round 2" not in caplog.text


def test_a_gurobi_licence_that_is_too_small_says_so(monkeypatch):
    gurobipy = pytest.importorskip("gurobipy")

    def refuse(*arguments):
        raise gurobipy.GurobiError(10010, "Model too large for size-limited license")

    monkeypatch.setattr(gurobipy, "Model", type("Limited", (gurobipy.Model,), {"optimize": refuse}))
    with pytest.raises(WardError, match=r"licence is too small.*highs"):
        optimize(random_grid(0), solver_name="gurobi")


def test_a_loose_gap_gives_a_schedule_and_a_true_bound(caplog):
    n = random_grid(4, buses=20, committable=True, tight=0.6)
    with caplog.at_level(logging.INFO, "pypsa_ward"):
        solved = through_optimize(n, solver_options={"mip_rel_gap": 0.02})
    optimum = stock(n).objective
    assert note(solved)["bound"] <= optimum + 1e-6 <= solved.objective + 2e-6
    assert 0 < note(solved)["gap"] <= 0.02
    assert "Relaxation round 1" in caplog.text
    assert re.search(r"Integer round .* cost \d.*, bound \d.*, gap \d", caplog.text)


@pytest.mark.parametrize("committable", [False, True])
def test_an_infeasible_problem_says_so_and_changes_nothing(committable):
    n = random_grid(2, committable=committable)
    add_pocket(n)
    before = state(n)
    assert optimize(n) == ("warning", "infeasible")
    assert state(n) == before


def test_a_problem_that_only_integrality_makes_infeasible_says_so():
    n = random_grid(0, buses=12, snapshots=1, tight=0)
    n.generators[["committable", "p_min_pu", "p_nom"]] = True, 0.9, 1e4
    assert optimize(n.copy(), linearized_unit_commitment=True) == ("ok", "optimal")
    assert optimize(n) == ("warning", "infeasible")


@pytest.mark.parametrize("arguments", [{}, {"transmission_losses": True}])
def test_a_time_limit_without_a_schedule_says_so_and_changes_nothing(arguments):
    n = random_grid(2, committable=True, tight=0)
    before = state(n)
    assert optimize(n, solver_options={"time_limit": 1e-3}, **arguments) == ("warning", "time_limit")
    assert state(n) == before


def test_a_time_limit_returns_the_best_checked_schedule(monkeypatch):
    from pypsa_ward.methods.commitment import IntegerSearch

    solve_round = IntegerSearch._by_the_solver

    def run_out_of_time(search, *arguments):
        outcome = solve_round(search, *arguments)
        if search.best.schedule is not None:
            object.__setattr__(search.settings, "time_limit", 0.0)
        return outcome

    monkeypatch.setattr(IntegerSearch, "_by_the_solver", run_out_of_time)
    n = random_grid(5, buses=40, snapshots=8, committable=True, tight=0.5)
    assert optimize(n, solver_options={"mip_rel_gap": 0.0, "time_limit": 600}) == ("ok", "time_limit")
    assert verify(n).ok
    assert note(n)["gap"] > 0


@pytest.mark.slow
def test_the_search_ends_at_the_stock_optimum_by_the_same_way_on_one_thread_or_two(caplog):
    n, ways = random_grid(5, buses=40, snapshots=6, committable=True, tight=0.5, penalty=3000.0), []
    caplog.set_level(logging.INFO, "pypsa_ward")
    for threads in (1, 2):
        caplog.clear()
        with (
            forced(interior=False, blocks=False, sifted=True),
            patch("pypsa_ward.solvers.threads.allowed_threads", return_value=threads),
        ):
            solved = through_optimize(n)
        ways.append(re.findall(r"windows of .* cost [\d.]+", caplog.text))
    assert ways[0] == ways[1] != []
    assert_same_optimum(solved, stock(n))


@pytest.mark.parametrize("by_unit", [False, True])
@pytest.mark.slow
def test_a_search_that_is_stalled_hands_a_neighbourhood_to_highs(caplog, by_unit):
    n = random_grid(5, buses=40, snapshots=6, committable=True, tight=0.5, penalty=3000.0)
    caplog.set_level(logging.INFO, "pypsa_ward")
    with (
        forced(interior=by_unit, blocks=False, sifted=True, by_unit=by_unit),
        patch.multiple("pypsa_ward.methods.commitment.sweeps", _COLUMNS_PER_TRY=200, LEAST_GAIN=np.inf),
        patch("pypsa_ward.methods.commitment.standing.LEAST_GAIN", np.inf),
    ):
        solved = through_optimize(n)
    assert re.search(r"Integer round \d+ \(neighbourhood\)", caplog.text)
    assert ("Interior point: optimal" in caplog.text) == by_unit
    assert_same_optimum(solved, stock(n))


@pytest.mark.slow
def test_a_window_of_snapshots_leaves_the_others_alone():
    n = random_grid(1, snapshots=6, committable=True)
    full = n.copy()
    for window in (n.snapshots[:3], n.snapshots[3:]):
        full = stock(full, snapshots=window)
        n = through_optimize(n, snapshots=window)
        assert_same_optimum(n, full)
        assert_same_series(n, full, "Generator", "p")
        assert_same_series(n, full, "Line", "p0")


@pytest.mark.slow
def test_extra_functionality_may_refer_to_any_line_and_to_the_loads():
    def extra(n, snapshots):
        m = n.model
        demand = n.loads_t.p_set.sum().sum()
        m.add_constraints(m["Generator-p"].sel(name="g1").sum() >= 0.05 * demand, name="quota")
        flows = m["Line-s"].sel(name=["l30", "l31"]).sum("name")
        m.add_constraints(flows <= 5.0, name="corridor")
        m.add_constraints(flows >= -5.0, name="corridor-back")

    n = random_grid(0, tight=0.1, penalty=3000.0)
    full = stock(n, extra_functionality=extra)
    assert full.objective > stock(n).objective + 1
    for formulation in ("ptdf", "btheta"):
        solved = through_optimize(n, extra_functionality=extra, formulation=formulation)
        assert note(solved)["route"] == formulation
        assert_same_optimum(solved, full, prices=True)
        np.testing.assert_allclose(
            solved.model.constraints["corridor"].dual, full.model.constraints["corridor"].dual, atol=1e-6
        )


def test_extra_functionality_that_rewrites_pypsas_rows_goes_to_stock_pypsa():
    def extra(n, snapshots):
        n.model.remove_constraints(["Line-fix-s-upper", "Line-fix-s-lower"])

    n = random_grid(4, tight=0.6)
    solved = through_optimize(n, extra_functionality=extra)
    assert note(solved)["route"] == "pypsa"
    assert solved.objective == pytest.approx(stock(n, extra_functionality=extra).objective)


@pytest.mark.thorough
def test_integers_with_losses_are_handed_to_stock_pypsa_with_a_log_line(caplog):
    n = triangle(rating=150)
    n.lines["r"], n.generators["committable"] = 50.0, True
    with caplog.at_level(logging.INFO, "pypsa_ward"):
        solved = through_optimize(n, transmission_losses=True)
    assert "stock PyPSA because of transmission losses" in caplog.text
    assert solved.objective == pytest.approx(stock(n, transmission_losses=True).objective)


@pytest.mark.slow
def test_seeds_from_one_solve_save_the_rounds_of_the_next(caplog):
    n = random_grid(4, committable=True, tight=0.6)
    first = through_optimize(n, linearized_unit_commitment=True)
    seeds = [*note(first)["binding_limits"], [0, "Line/unknown", None, 1]]
    with caplog.at_level(logging.INFO, "pypsa_ward"):
        second = through_optimize(n, linearized_unit_commitment=True, seed_limits=seeds)
    assert "round 1: 0 limits added" in caplog.text
    assert_same_optimum(second, stock(n, linearized_unit_commitment=True))


def test_investment_periods_can_be_solved_one_after_the_other_on_any_route():
    n = triangle()
    n.investment_periods = [2030, 2040]
    optimize(n, n.snapshots[:2], multi_investment_periods=True)
    assert note(n)["route"] == "ptdf"
    optimize(n, n.snapshots[2:], multi_investment_periods=True, model_kwargs={"auto_mask": True})
    assert note(n)["route"] == "pypsa"
    assert n.generators_t.p["cheap"].tolist() == pytest.approx([60] * 4)
