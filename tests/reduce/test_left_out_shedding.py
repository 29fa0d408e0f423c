"""Shedding that a reduction left out never changes the optimum in silence."""

import pandas as pd
import pytest

from pypsa_ward import WardWarning, expand, optimize, verify
from tests.grids import assert_same_optimum, note, reduce_for_pypsa, solve, stock, through_reduction, triangle
from tests.support.comparison import compare
from tests.support.copies import built_once
from tests.support.random_studies import Recipe


@built_once
def one_source():
    """All power comes from bus a. Each load can be shed, by a generator that is known only by its price."""
    n = triangle(rating=500)
    n.remove("Generator", "dear")
    n.loads["p_set"] = 30.0
    n.add("Load", ["here", "there"], bus=["a", "c"], p_set=30.0)
    n.add("Generator", n.buses.index, suffix=" slack", bus=n.buses.index, p_nom=30, marginal_cost=500.0)
    return n


def with_a_dear_start(peak):
    n = triangle(rating=500)
    n.generators.loc["cheap", "p_nom"] = 100
    n.generators.loc["dear", ["bus", "committable", "start_up_cost", "up_time_before"]] = "a", True, 2e4, 0
    n.loads_t.p_set["d"] = [90.0, peak]
    n.optimize.add_load_shedding(buses=pd.Index(["b"]), marginal_cost=3.0)
    return n


@pytest.mark.parametrize("peak", [101.0, 130.0])
@pytest.mark.thorough
def test_shedding_that_only_an_integer_solve_makes_worthwhile_is_found(peak):
    n = with_a_dear_start(peak)
    if peak > 110:  # shedding does not pay, so there is nothing to warn of
        assert through_reduction(n, {"keep": ["a"]}).objective == pytest.approx(1900 + 2e4 + 3000)
        return
    solve(reduced := reduce_for_pypsa(n, keep=["a"]))
    with pytest.warns(WardWarning, match=r"lowers the cost from 22000 to 4900.*keep=\['a', 'b'\]"):
        assert verify(expand(reduced, n)).keep == ["b"]


@pytest.mark.thorough
def test_neither_a_scaled_solve_nor_an_earlier_one_passes_for_a_wide_gap():
    reduced = reduce_for_pypsa(n := with_a_dear_start(101.0), keep=["a"])
    optimize(reduced, snapshots=n.snapshots[:1])
    solve(reduced, solver_options={"user_objective_scale": -5})
    with pytest.warns(WardWarning, match="lowers the cost from 22000 to 4900"):
        expand(reduced, n)


def test_shedding_that_only_an_outage_forces_is_kept():
    n = triangle(rating=80)
    n.remove("Generator", "dear")
    n.add("Bus", "d", v_nom=380.0)
    n.add("Line", "bd", bus0="b", bus1="d", x=10.0, r=1.0, s_nom=500)
    n.loads["bus"] = "d"
    n.optimize.add_load_shedding(buses=pd.Index(["d"]), marginal_cost=3.0)
    reduced = reduce_for_pypsa(n, branch_outages=["bc"])
    reduced.optimize.optimize_security_constrained(branch_outages=["bc"], log_to_console=False)
    assert reduced.objective == pytest.approx(2 * (80 * 10 + 20 * 3000))


def test_outages_beside_units_that_cannot_be_linearised_keep_all_shedding():
    n = one_source()
    modular = {"committable": True, "p_nom_extendable": True, "p_nom_mod": 10.0, "p_nom_max": 50.0}
    n.add("Generator", "blocks", bus="a", marginal_cost=1.0, capital_cost=1.0, **modular)
    assert (
        reduce_for_pypsa(n, keep=["a"], branch_outages=["bc"]).meta["pypsa_ward"]["shedding"]["left_out"] == 0
    )


def test_shedding_that_pays_under_edited_costs_is_found():
    n = one_source()
    reduced = reduce_for_pypsa(n, keep=["a"])
    assert list(reduced.generators.index) == ["cheap", "a slack"]
    n.generators.loc["cheap", "marginal_cost"] = reduced.generators.loc["cheap", "marginal_cost"] = 600.0
    solve(reduced)
    with pytest.warns(WardWarning, match=f"lowers the cost from 102000 to {stock(n).objective:.0f}"):
        assert not verify(expand(reduced, one_source())).ok


def test_a_lower_penalty_cannot_reach_the_shedding_that_was_left_out():
    reduced = reduce_for_pypsa(one_source(), keep=["a"])
    reduced.generators.loc["a slack", "marginal_cost"] = 5.0
    solve(reduced)
    with pytest.warns(
        WardWarning, match="a lower marginal_cost of Generator 'a slack', which does not reach"
    ):
        expand(reduced, one_source())


def at_least(buses, output, carrier=None):
    def callback(n, snapshots):
        chosen = n.generators.bus.isin(buses) & ((n.generators.carrier == carrier) | (carrier is None))
        local = n.model["Generator-p"].sel(name=n.generators.index[chosen].to_numpy()).sum("name")
        n.model.add_constraints(local >= output, name="local")

    return {"extra_functionality": callback}


def with_shedding_in_kilowatts(penalty=3.0):
    n = triangle(rating=500)
    n.add("Generator", "wind", bus="b", p_nom=5, carrier="wind")
    n.generators.loc["dear", "carrier"] = "gas"
    n.optimize.add_load_shedding(buses=pd.Index(["c"]), marginal_cost=penalty)
    return n


def test_a_row_on_all_generators_at_a_bus_would_have_paid_for_shedding():
    n, local = with_shedding_in_kilowatts(), at_least(["b", "c"], 50)
    solve(reduced := reduce_for_pypsa(n, shape="flat"), **local)
    assert stock(n, **local).objective < reduced.objective - 1
    with pytest.warns(WardWarning, match="'local' rewards output so highly"):
        expand(reduced, n)


@pytest.mark.parametrize(("carrier", "penalty", "cost"), [("gas", 3.0, 10_900), (None, 100.0, 10_000)])
def test_a_row_on_one_carrier_or_with_a_small_reward_raises_no_doubt(carrier, penalty, cost):
    n = with_shedding_in_kilowatts(penalty)
    solved = through_reduction(n, {"shape": "flat"}, **at_least(["b", "c"], 50, carrier))
    assert note(solved)["shedding_left_out"]
    assert solved.objective == pytest.approx(cost)


def test_a_row_that_makes_load_be_shed_misses_what_was_left_out():
    def shed_everywhere(n, snapshots):
        slacks = n.generators.index[n.generators.index.str.endswith("slack")]
        n.model.add_constraints(n.model["Generator-p"].sel(name=slacks.to_numpy()) >= 1, name="fair")

    solve(reduced := reduce_for_pypsa(n := one_source(), keep=["a"]), extra_functionality=shed_everywhere)
    assert stock(n, extra_functionality=shed_everywhere).objective > reduced.objective + 1
    with pytest.warns(WardWarning, match="'fair' counts load that was shed, but not"):
        expand(reduced, n)


def test_a_quadratic_objective_that_was_scaled_down_is_named():
    def scale(n, snapshots):
        n.model.add_objective(1e-3 * n.model.objective.expression, overwrite=True)

    n = one_source()
    n.generators.loc["cheap", "marginal_cost_quadratic"] = 0.1
    assert through_reduction(n, {"keep": ["a"]}).objective == pytest.approx(2 * (900 + 810))
    solve(reduced := reduce_for_pypsa(n, keep=["a"]), extra_functionality=scale)
    with pytest.warns(WardWarning, match="scaled down"):
        expand(reduced, n)


@pytest.mark.thorough
def test_a_search_for_alternatives_could_have_shed_load():
    def least_output(n):
        solve(n)
        weights = {"Generator": {"p": pd.DataFrame({"cheap": 1.0}, n.snapshots)}}
        n.optimize.optimize_mga(weights=weights, slack=15.0, log_to_console=False)
        return n.generators_t.p["cheap"].sum()

    n = one_source()
    n.generators.loc["a slack", "p_nom"] = 0.0
    reduced = reduce_for_pypsa(n, keep=["a"])
    assert least_output(reduced) > least_output(n.copy()) + 1
    with pytest.warns(WardWarning, match="objective was scaled down or replaced"):
        expand(reduced, n)


@pytest.mark.slow
def test_the_trial_has_the_big_m_of_the_solve():
    n = one_source()
    grows = {"committable": True, "p_nom_extendable": True, "capital_cost": 1.0}
    n.add("Generator", "new", bus="a", marginal_cost=1.0, **grows)
    n.add("Load", "sets the inferred M", bus="a", p_set=1.0)
    n.loads["p_set"], n.generators["p_nom"] = [3.0, 3.0, 3.0, 81.0], [200.0, 30.0, 30.0, 30.0, 0.0]
    reduced = reduce_for_pypsa(n, keep=["a"])
    assert "b slack" not in reduced.generators.index
    solved = through_reduction(n, {"keep": ["a"]}, committable_big_m=20.0)
    assert solved.objective == pytest.approx(stock(n, committable_big_m=20.0).objective)
    assert solved.objective > stock(n).objective


@pytest.mark.slow
def test_a_later_window_is_tried_from_the_state_that_its_solve_had():
    n = one_source()
    n.add("Generator", "unit", bus="a", p_nom=90, marginal_cost=1.0, committable=True, start_up_cost=99.0)
    window = {"snapshots": n.snapshots[1:]}
    assert_same_optimum(through_reduction(n, {"keep": ["a"]}, **window), stock(n, **window))
    solve(reduced := reduce_for_pypsa(n, keep=["a"]), snapshots=n.snapshots[:1])
    solve(reduced, **window)
    with pytest.warns(WardWarning, match="In a solve by windows, nothing rules out"):
        expand(reduced, n)


@pytest.mark.slow
def test_capacities_that_differ_by_scenario_raise_no_doubt():
    row = compare(Recipe(2629, ("units", "shedding", "scenarios", "varied scenarios")))
    assert (row["stock"], row["differs"]) == ("optimal", [])


@pytest.mark.slow
def test_the_trial_before_a_reduction_ends_where_highs_would_circle_for_ever():
    parts = "shedding outages Generator Generator.marginal_cost_quadratic Line Line.s_nom_extendable"
    recipe = Recipe(9198, (*parts.split(), "costs edited"))
    row = compare(recipe)
    assert (row["stock"], row["reason"], row["differs"]) == ("optimal", "extendable_branches", [])
    assert "quadratic_failure" not in row
