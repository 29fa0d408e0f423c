"""Where the interior point ends: at a vertex, at the user's tolerance, or early in other hands."""

import logging
from dataclasses import replace

import numpy as np
import pypsa
import pytest

from pypsa_ward import optimize, verify, ward_reduce
from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.methods import run
from pypsa_ward.methods.choose import with_the_better_method
from pypsa_ward.methods.interior.kkt import SingularError
from pypsa_ward.methods.interior.step import Step
from pypsa_ward.methods.options import Thresholds
from pypsa_ward.network.horizon import Answer
from tests.grids import assert_same_optimum, note, stock, through_optimize
from tests.solvers.programs import settings
from tests.support.comparison import forced, thresholds
from tests.support.random_studies import Recipe

ROUGH = {"solver": "ipm", "run_crossover": "off", "ipm_optimality_tolerance": 1e-3}


@pytest.fixture(params=["interior_by_period", "interior_sparse"])
def method(request):
    with forced(interior=True, blocks=False, whole=request.param == "interior_sparse"):
        yield request.param


def windy(hours=48):
    """Free wind makes many schedules equally cheap, and an idle bus has no definite price."""
    n, cells = pypsa.Network(), {"bus0": ["b", "cell"], "bus1": ["cell", "b"], "efficiency": 0.9}
    n.set_snapshots(range(hours))
    n.add("Bus", ["a", "b", "c", "cell", "idle"], v_nom=380.0)
    n.add(
        "Line", ["ab", "bc", "ca"], bus0=["a", "b", "c"], bus1=["b", "c", "a"], x=10.0, s_nom=[90, 500, 500]
    )
    n.add("Generator", ["gas", "gas 2"], bus="b", p_nom=200, marginal_cost=[60, 60.01])
    n.add("Generator", "wind", bus="a", p_nom=400, p_max_pu=np.random.default_rng(0).uniform(0, 1, hours))
    n.add("Load", "d", bus="b", p_set=100 + 40 * np.sin(np.arange(hours) * np.pi / 12))
    n.add(
        "StorageUnit",
        "battery",
        bus="b",
        p_nom=20,
        max_hours=4,
        efficiency_store=0.9,
        cyclic_state_of_charge=True,
    )
    n.add("Store", "cell", bus="cell", e_nom_extendable=True, capital_cost=30, e_cyclic=True)
    n.add("Link", ["in", "out"], **cells, p_nom_extendable=True, capital_cost=[20, 0])
    n.add("Generator", "candidate", bus="idle", p_nom_extendable=True, capital_cost=1000, marginal_cost=10)
    n.add("Store", "candidate", bus="idle", e_nom_extendable=True, capital_cost=5, e_cyclic=True)
    return n


def test_the_default_optimum_is_as_clean_as_a_vertex(method):
    solved = through_optimize(windy())
    assert note(solved)["method"] == method
    assert_same_optimum(solved, stock(windy()))
    battery, prices = solved.storage_units_t, solved.buses_t.marginal_price
    assert not solved.generators_t.p["gas 2"].any()
    assert np.minimum(battery.p_store, battery.p_dispatch).max().item() < 1e-9
    assert solved.links_t.p0.min(axis=1).max() < 1e-9
    assert solved.links.p_nom_opt["out"] == pytest.approx(solved.links_t.p0["out"].max())
    assert solved.links.p_nom_opt["out"] > 1
    assert prices["idle"].between(-10, 1010).all()


def test_a_cap_of_zero_emissions_is_priced_at_what_the_first_tonne_would_save(method):
    n = windy()
    n.add("Carrier", "coal", co2_emissions=1.0)
    n.add("Generator", "coal", bus="c", carrier="coal", p_nom=50, marginal_cost=20)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=0.0)
    solved = through_optimize(n)
    assert note(solved)["method"] == method
    n.global_constraints["constant"] = 0.01
    assert solved.global_constraints.mu["co2"] == pytest.approx(
        100 * (stock(n).objective - solved.objective), rel=1e-3
    )


def test_without_crossover_the_users_tolerance_ends_the_path(method):
    optimum, solved = stock(windy()).objective, through_optimize(windy(), solver_options=ROUGH)
    assert note(solved)["bound"] <= optimum <= solved.objective
    assert 1e-8 < note(solved)["gap"] <= 1e-3
    assert solved.links.p_nom_opt["out"] > 1.5 * solved.links_t.p0["out"].max()
    assert verify(solved).ok


def test_a_load_above_all_capacity_is_seen_within_a_few_steps(method, caplog):
    n = windy()
    n.loads_t.p_set.iloc[20] = 5000
    n.links["p_nom_max"] = 100.0
    with caplog.at_level(logging.DEBUG, "pypsa_ward"):
        assert optimize(n) == ("warning", "infeasible")
    assert 0 < caplog.text.count("Interior step") < 25


@pytest.fixture
def stalling(monkeypatch):
    take = Step.take

    def until_nearly_optimal(step):
        if step._residuals.gap < 3e-4:
            raise SingularError
        take(step)

    monkeypatch.setattr(Step, "take", until_nearly_optimal)


def test_a_path_that_stalls_leaves_the_whole_grid_to_the_solver(method, stalling):
    solved = through_optimize(windy())
    assert note(solved)["method"] == "whole_lp"
    assert_same_optimum(solved, stock(windy()))


def test_a_nearly_optimal_point_is_kept_if_the_next_method_runs_out_of_time(method, stalling, monkeypatch):
    monkeypatch.setattr(run, "solve_whole", lambda *_: Answer("time_limit"))
    n = windy()
    assert optimize(n) == ("ok", "time_limit")
    assert (note(n)["method"], verify(n).ok) == (method, True)
    assert note(n)["bound"] <= stock(windy()).objective <= n.objective


@pytest.mark.slow
def test_a_small_grid_with_a_long_horizon_goes_to_the_solver_at_once():
    with thresholds(interior_columns=100, long_periods=10, long_integer_columns=100):
        n = windy()
        assert note(through_optimize(n))["method"] == "whole_lp"
        n.generators.loc["gas", "committable"] = True
        assert note(through_optimize(n))["reason"] == "model_size"


@pytest.mark.parametrize(
    ("given", "columns", "periods", "expected"),
    [
        (None, 10**5, 48, "ipm"),
        ("simplex", 10**5, 48, "simplex"),
        (None, 10**3, 2, None),
        (None, 10**5, 8760, None),
    ],
)
def test_highs_gets_its_interior_point_for_large_grids_unless_the_user_chose(
    given, columns, periods, expected
):
    chosen = replace(settings(), options={"solver": given} if given else {})
    assert with_the_better_method(chosen, columns, periods, Thresholds()).options.get("solver") == expected


@pytest.mark.slow
def test_stores_behind_links_with_a_callbacks_rule_between_their_capacities():
    def one_device(n, snapshots):
        size, names = n.model["Link-p_nom"], n.links.index
        for into in names[names.str.endswith(" charger")]:
            n.model.add_constraints(size.at[into] - 0.95 * size.at[into.replace(" ch", " disch")] == 0)

    n = Recipe(1, ("renewables", "batteries", "nine snapshots")).network()
    with thresholds(interior_columns=0, islands=3):
        solved = through_optimize(n, extra_functionality=one_device)
    assert note(solved)["method"] == "interior_sparse"
    assert solved.stores.e_nom_opt.max() > 1
    assert_same_optimum(solved, stock(n, extra_functionality=one_device))


@pytest.mark.slow
def test_each_round_of_an_iterative_expansion_starts_on_the_last_path(caplog):
    n = Recipe(1, ("storage",)).network()
    n.lines = n.lines.assign(s_nom_extendable=True, s_nom_min=0.7 * n.lines.s_nom, capital_cost=10.0)
    full, reduced = clone(n), ward_reduce(n)
    rounds = {
        "min_iterations": 3,
        "max_iterations": 3,
        "log_to_console": False,
        "include_objective_constant": True,
    }
    full.optimize.optimize_transmission_expansion_iteratively(**rounds)
    with forced(interior=True, blocks=False), caplog.at_level(logging.DEBUG, "pypsa_ward"):
        reduced.optimize.optimize_transmission_expansion_iteratively(**rounds)
    assert "starting on the last path" in caplog.text
    assert reduced.objective == pytest.approx(full.objective, rel=1e-6)
