"""An argument means the same through any door, and none is dropped in silence."""

import gc
import locale
import shutil
import warnings
from importlib.util import find_spec

import highspy
import linopy
import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_ward import WardError, WardWarning, optimize, verify
from pypsa_ward.solvers import gurobi, highs
from tests.grids import EXACT, note, random_grid, stock, through_optimize, triangle

INSTALLED = {"glpk": shutil.which("glpsol"), "cbc": shutil.which("cbc"), "scip": find_spec("pyscipopt")}


def with_a_unit():
    n = triangle(rating=500)
    n.generators.loc["cheap", ["committable", "p_min_pu", "up_time_before"]] = True, 0.6, 0
    return n


@pytest.mark.parametrize("door", ["model_kwargs", "options"])
def test_linearised_commitment_counts_through_any_door(door):
    n, relaxed = with_a_unit(), {"linearized_unit_commitment": True}
    with pypsa.option_context("params.optimize.model_kwargs", relaxed if door == "options" else {}):
        optimize(n, **({"model_kwargs": relaxed} if door == "model_kwargs" else {}))
    assert n.objective == pytest.approx(2 * 100 * 10)
    assert verify(n).ok


@pytest.mark.thorough
def test_integers_with_losses_in_model_kwargs_go_to_stock_pypsa_with_all_solver_options(monkeypatch):
    seen, solve = {}, linopy.Model.solve
    n = triangle(rating=150)
    n.lines["r"], n.generators["committable"] = 50.0, True
    full = stock(n, transmission_losses=True)
    monkeypatch.setattr(
        linopy.Model, "solve", lambda model, **given: seen.update(given) or solve(model, **given)
    )
    optimize(
        n, model_kwargs={"transmission_losses": True}, solver_options={"mip_abs_gap": 5, "time_limit": 60}
    )
    assert note(n)["reason"] == "transmission_losses"
    assert n.objective == pytest.approx(full.objective)
    assert (seen["mip_abs_gap"], seen["log_to_console"]) == (5, False)
    assert 50 < seen["time_limit"] < 60


def test_an_argument_given_twice_with_two_values_is_refused():
    with pytest.raises(WardError, match="committable_big_m is given twice"):
        optimize(triangle(), committable_big_m=5, model_kwargs={"committable_big_m": 6})


def test_an_argument_that_is_not_on_the_allow_list_goes_to_stock_pypsa():
    optimize(n := triangle(), model_kwargs={"auto_mask": True})
    assert (note(n)["reason"], n.objective) == ("argument", pytest.approx(9200))


@pytest.mark.slow
def test_solver_options_that_refer_to_pypsas_own_model_get_that_model(tmp_path):
    n, relaxed = with_a_unit(), {"solver_options": {"solve_relaxation": True}}
    n.generators.loc["cheap", ["p_min_pu", "stand_by_cost"]] = 0.0, 1000.0
    assert stock(n, **relaxed).objective == pytest.approx(3000)
    with pytest.warns(WardWarning, match="from a whole number"):
        assert optimize(n, **relaxed) == ("ok", "optimal")
    assert (note(n)["reason"], n.objective) == ("argument", pytest.approx(3000))
    optimize(n, solver_options={"mip_improving_solution_file": str(tmp_path / "schedules.txt")})
    assert (note(n)["reason"], n.objective) == ("argument", pytest.approx(4000))


@pytest.mark.parametrize(
    "solver, options",
    [
        ("highs", {"objective_bound": 5e4}),
        pytest.param("highs", {"objective_target": 0.0}, marks=pytest.mark.slow),
        ("gurobi", {"cutoff": 5e4}),
    ],
)
def test_a_level_of_the_objective_is_one_of_the_whole_objective(solver, options):
    pytest.importorskip({"highs": "highspy", "gurobi": "gurobipy"}[solver])
    optimize(n := with_a_unit(), solver_name=solver, solver_options=options)
    assert (note(n)["reason"], n.objective) == ("argument", pytest.approx(20_000))


@pytest.mark.parametrize("scale", [{"user_objective_scale": 3}, {"user_bound_scale": -3}])
@pytest.mark.thorough
def test_a_scaled_solve_has_the_optimum_and_the_bound_in_the_users_units(scale):
    n = random_grid(4, buses=20, committable=True, tight=0.6)
    optimum = stock(n).objective
    for route, arguments in (("ptdf", {}), ("pypsa", {"objective_target": 0.0})):
        solved = through_optimize(n, solver_options=EXACT | scale | arguments)
        assert note(solved)["route"] == route
        assert [solved.objective, note(solved)["bound"]] == pytest.approx([optimum] * 2)


@pytest.mark.parametrize("solver", ["highs", *INSTALLED])
@pytest.mark.thorough
@pytest.mark.slow_beyond_one
def test_the_bound_of_an_objective_that_linopy_scaled_is_in_the_users_units(solver):
    if not INSTALLED.get(solver, True) or not hasattr(linopy.Objective, "scaling"):
        pytest.skip(f"{solver} is not installed, or linopy cannot scale")
    locale.setlocale(locale.LC_NUMERIC, "C")
    n = with_a_unit()
    optimize(
        n, solver_name=solver, extra_functionality=lambda *_: setattr(n.model.objective, "scaling", 0.01)
    )
    assert [n.objective, note(n)["bound"]] == pytest.approx([20_000] * 2)


def test_unknown_keywords_and_options_are_named_with_the_nearest_right_one():
    options = {"time_limt": 1, "presolve": "maybe", "time_limit": None}
    with pytest.warns(WardWarning) as seen:
        assert optimize(triangle(), linearised_unit_commitment=True, solver_options=options)[0] == "ok"
    said = " ".join(str(warning.message) for warning in seen)
    assert "'time_limt', so it is ignored. Did you mean 'time_limit'?" in said
    assert "Did you mean 'linearized_unit_commitment'?" in said
    assert "does not accept 'maybe' for the option 'presolve'" in said


def test_an_unknown_keyword_in_model_kwargs_is_named_too():
    with pytest.warns(WardWarning, match="in model_kwargs.*Did you mean 'linearized_unit_commitment'"):
        optimize(n := with_a_unit(), model_kwargs={"linearised_unit_commitment": True})
    assert (note(n)["route"], n.objective) == ("ptdf", pytest.approx(20_000))


def test_linearised_units_beside_an_integer_variable_stay_linearised():
    n = with_a_unit()
    n.lines["s_nom"] = 40.0
    n.add("Generator", "blocks", bus="b", p_nom_extendable=True, p_nom_mod=10, capital_cost=1e6)
    optimize(n, linearized_unit_commitment=True)
    assert n.objective == pytest.approx(2 * (60 * 10 + 40 * 100))


def test_pypsa_eurs_options_stay_on_the_fast_route():
    options = {
        "solver": "ipm",
        "run_crossover": "off",
        "small_matrix_value": 1e-6,
        "ipm_optimality_tolerance": 1e-4,
    }
    n = random_grid(4, tight=0.6)
    full = stock(n)
    optimize(n, solver_options=options | {"primal_feasibility_tolerance": 1e-5})
    assert (note(n)["route"], n.objective) == ("ptdf", pytest.approx(full.objective, rel=1e-6))


def test_rows_that_highs_refuses_give_no_schedule():
    n = triangle()
    n.generators.loc["dear", ["committable", "p_nom", "stand_by_cost"]] = True, 1e10, 5.0
    assert optimize(n, solver_options={"large_matrix_value": 1e9}) == ("warning", "unknown")


def test_concave_costs_go_to_gurobi_as_pypsa_states_them():
    pytest.importorskip("gurobipy")
    n = triangle()
    n.generators["marginal_cost_quadratic"] = [0.0, -0.95]
    optimize(n, solver_name="gurobi")
    assert (note(n)["reason"], n.objective) == ("model_feature", pytest.approx(2 * (100 * 100 - 9500)))


def test_every_status_of_highs_has_a_condition():
    assert set(highspy.HighsModelStatus.__members__) <= set(highs.CONDITIONS)


def test_every_status_of_gurobi_has_a_condition_and_its_env_may_be_a_dict():
    status = pytest.importorskip("gurobipy").GRB.Status
    assert {getattr(status, name) for name in dir(status) if name.isupper()} <= set(gurobi.CONDITIONS)
    optimize(n := triangle(), solver_name="gurobi", env={"OutputFlag": 0}, solver_options={"time_limit": 60})
    assert n.objective == pytest.approx(9200)


@pytest.mark.parametrize("solver", INSTALLED)
@pytest.mark.thorough
def test_other_solvers_give_the_optimum_a_proven_bound_and_true_prices_or_none(solver):
    if not INSTALLED[solver]:
        pytest.skip(f"{solver} is not installed")
    locale.setlocale(locale.LC_NUMERIC, "C")  # PySCIPOpt cannot restore the C.UTF-8 that another library sets
    n = with_a_unit()
    n.lines["s_nom"] = [90.0, 500, 500]
    n.loads["p_set"] = 150.0 + 1 / 3
    cost = 2 * (135 * 10 + (15 + 1 / 3) * 100)
    assert optimize(n, solver_name=solver) == ("ok", "optimal")
    assert note(n)["route"] == "ptdf"
    assert [n.objective, note(n)["bound"]] == pytest.approx([cost] * 2, rel=1e-6)
    prices = n.buses_t.marginal_price.iloc[0].to_numpy()
    assert (solver == "scip" and np.isnan(prices).all()) or prices == pytest.approx([10, 100, 55], rel=1e-5)


def test_an_input_series_that_the_user_holds_still_counts_in_the_next_solve():
    n = triangle()
    n.loads_t.p_set["d"] = [100.0, 100.0]
    demand = n.loads_t.p_set
    optimize(n)
    demand.iloc[1] = 60.0
    optimize(n)
    assert n.objective == pytest.approx(4600 + 600)


def test_series_and_results_can_be_overwritten_in_any_order_afterwards():
    n = triangle()
    n.add("Load", ["e", "f"], bus="b")
    n.loads_t.p_set = pd.DataFrame(10.0, n.snapshots, n.loads.index)
    gc.disable()  # so that the private copies linger
    try:
        optimize(n)
        n.buses_t.v_ang = n.buses_t.v_ang.reindex(columns=n.buses.index)  # as PyPSA's power flow does
        for frame in (n.loads_t.p_set, n.buses_t.v_ang):
            frame.loc[n.snapshots, frame.columns[[0, 2, 1]]] = [[1.0, 3.0, 2.0]] * 2
            assert frame.to_numpy().tolist() == [[1.0, 2.0, 3.0]] * 2
    finally:
        gc.enable()


def test_pypsas_notice_of_its_next_default_comes_where_the_objective_will_change():
    def notices(n, **arguments):
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            optimize(n, **arguments)
        return [w.category for w in seen if "include_objective_constant" in str(w.message)]

    n = triangle()
    assert not notices(n)
    n.generators.loc["cheap", ["p_nom_extendable", "capital_cost"]] = True, 1.0
    assert notices(n) == [FutureWarning]
    assert not notices(n, model_kwargs={"include_objective_constant": True})


def test_the_model_afterwards_names_the_solver():
    n = triangle()
    optimize(n)
    assert (n.model.solver_name, n.model.objective.value) == ("highs", pytest.approx(9200))


def test_it_can_be_put_in_the_place_of_pypsas_own(monkeypatch):
    n = triangle()
    monkeypatch.setattr(type(n.optimize), "__call__", lambda _, *args, **kwargs: optimize(n, *args, **kwargs))
    assert n.optimize(extra_functionality=lambda *_: None) == ("ok", "optimal")
    assert n.objective == pytest.approx(9200)
