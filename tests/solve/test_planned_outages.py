"""Planned outages and outages of several branches, against stock PyPSA on one network for each topology."""

import numpy as np
import pandas as pd
import pytest

import pypsa_ward as pw
from pypsa_ward.adapters.linopy.matrices import Matrices
from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.solvers.certificates import duals_prove, is_feasible
from tests.grids import note, solve, state, stock, through_optimize, triangle
from tests.support.comparison import forced
from tests.support.operating import WAYS, assert_rents_add_up, by_topology, grid, take_out

OUT = {"l3": [1], "l12": [1, 2], "l15": [2]}
TOWER = {"tower": ["l13", "l14"], "one": "l16"}


@pytest.fixture(scope="module")
def judged():
    n = take_out(grid(0), OUT)
    return n, *by_topology(n)


@pytest.mark.parametrize("way", [*WAYS, "btheta"])
@pytest.mark.thorough
def test_each_way_gives_the_cost_and_the_prices_of_one_network_for_each_snapshot(judged, way, tmp_path):
    n, cost, prices = judged
    options = WAYS.get(way, {"formulation": way})
    solved = through_optimize(n, model_kwargs={"solver_dir": tmp_path}, **options)
    assert (note(solved)["route"] == "pypsa") == (way in ("stock", "btheta"))
    assert solved.objective == pytest.approx(cost) and pw.verify(solved).ok
    np.testing.assert_allclose(solved.buses_t.marginal_price[prices.columns], prices, atol=1e-5)
    across = solved.buses_t.v_ang[n.lines.bus0].to_numpy() - solved.buses_t.v_ang[n.lines.bus1].to_numpy()
    in_service = n.lines_t.in_service.reindex(columns=n.lines.index, fill_value=True)
    np.testing.assert_allclose(
        across / solved.lines.x_pu.to_numpy() * in_service, solved.lines_t.p0, atol=1e-5
    )
    assert_rents_add_up(solved)
    if way in ("direct", "callback"):
        program, found = Matrices(solved.model).program, solved.model.matrices
        assert is_feasible(program, found.sol) and duals_prove(program, found.sol, found.dual)


@pytest.mark.parametrize(
    ("seed", "way"), [(0, "direct"), (1, "stock"), (2, "direct"), (3, "callback"), (4, "lean"), (5, "direct")]
)
@pytest.mark.slow_beyond_one
@pytest.mark.thorough
def test_groups_and_single_outages_hold_in_each_topology(seed, way, tmp_path):
    n = take_out(grid(seed, loops=12), OUT)
    options = {"branch_outages": ["l12", "l17", TOWER], "emergency_ratings": 1.2} | WAYS[way]
    cost, _ = by_topology(n, [["l12"], ["l17"], ["l13", "l14"], ["l16"]], factor=1.2)
    solved = through_optimize(n, model_kwargs={"solver_dir": tmp_path}, **options)
    assert solved.objective == pytest.approx(cost) and pw.verify(solved).ok
    assert assert_rents_add_up(solved)["outage"].notna().any()


@pytest.mark.parametrize("few_periods", [0, 100])
def test_the_interior_point_takes_them(judged, few_periods, monkeypatch):
    monkeypatch.setattr("pypsa_ward.methods.interior.network_rows._FEW_PERIODS", few_periods)
    n, cost, _ = judged
    n = clone(n)
    n.generators["marginal_cost_quadratic"] = 1e-9
    with forced(interior=True, blocks=False):
        solved = through_optimize(n)
    assert note(solved)["method"] == "interior_by_period"
    assert solved.objective == pytest.approx(cost, rel=1e-6)


def two_circuits():
    n = triangle(rating=100.0)
    n.add("Line", "ab2", bus0="a", bus1="b", x=10.0, s_nom=100.0)
    n.lines.loc["bc", "s_nom"] = 60.0
    return n


def test_both_circuits_of_a_tower_fail_together():
    n = through_optimize(two_circuits(), branch_outages={"tower 7": ["ab", "ab2"]})
    assert n.objective == pytest.approx(2 * (60 * 10 + 40 * 100))  # all that is left is the detour
    assert set(pw.binding_constraints(n)["outage"]) == {"tower 7"}
    n.lines.loc["bc", "s_nom"] = 50.0
    assert pw.verify(n).worst_outage == "tower 7" and pw.verify(n, branch_outages=[]).ok


def test_a_group_that_splits_an_island_is_listed_and_left_out():
    n = through_optimize(triangle(), branch_outages={"both": ["bc", "ca"]})
    assert note(n)["skipped_outages"] == pw.verify(n).skipped_outages == ["both"]
    assert n.objective == pytest.approx(9200)


def test_an_island_that_is_cut_off_balances_itself():
    n = through_optimize(take_out(triangle(), {"ab": [1], "bc": [1]}), branch_outages=["ca"])
    assert n.generators_t.p.loc[1].tolist() == pytest.approx([0, 100])
    assert pw.price_components(n)["energy"].loc[1, "b"] == pytest.approx(100)
    n.generators.loc["dear", "p_nom"] = 70.0
    assert pw.optimize(n) == ("warning", "infeasible")
    assert pw.diagnose(n).causes[["kind", "snapshot", "amount"]].to_numpy().tolist() == [
        ["short supply", 1, 30]
    ]


def test_taking_out_a_weak_circuit_lets_a_radial_unit_give_more():
    n = triangle(rating=500.0)
    n.add("Bus", "far", v_nom=380.0)
    n.add("Line", ["weak", "strong"], bus0="far", bus1="b", x=10.0, s_nom=[10.0, 90.0])
    n.add("Generator", "unit", bus="far", p_nom=100, p_min_pu=0.1, marginal_cost=1, committable=True)
    n = through_optimize(take_out(n, {"weak": [1]}))
    assert n.generators_t.p["unit"].tolist() == pytest.approx([20, 90])
    assert n.buses_t.marginal_price["far"].tolist() == pytest.approx([1, 1])
    assert pw.binding_constraints(n)["name"].tolist() == ["weak", "strong"]


@pytest.mark.thorough
def test_a_line_that_is_out_has_no_losses():
    n, losses = (
        take_out(triangle(), {"ab": [1]}),
        {"transmission_losses": {"mode": "tangents", "segments": 3}},
    )
    without = triangle()
    without.remove("Line", "ab")
    expected = (
        stock(triangle(), snapshots=[0], **losses).objective
        + stock(without, snapshots=[1], **losses).objective
    )
    for options in (WAYS["direct"], WAYS["callback"]):
        assert through_optimize(n, **losses, **options).objective == pytest.approx(expected)


@pytest.mark.thorough
def test_stock_pypsa_ignores_them_unless_it_gets_the_rows():
    n = take_out(triangle(), {"ab": [1]})
    solve(n)
    assert {"left out", "in service"} <= set(pw.verify(n).violations["kind"])
    solve(n, extra_functionality=pw.add_commitment_constraints)
    assert n.objective == pytest.approx(4600 + 1000) and pw.verify(n).ok
    with pytest.raises(pw.WardError, match="all branches in service"):
        n.optimize.optimize_security_constrained(extra_functionality=pw.add_commitment_constraints)


@pytest.mark.parametrize("is_before", [True, False])
def test_they_may_come_before_or_after_the_line(judged, is_before):
    n, cost, _ = judged
    reduced = pw.ward_reduce(n) if is_before else take_out(pw.ward_reduce(grid(0)), OUT)
    reduced.optimize(log_to_console=False)
    assert reduced.objective == pytest.approx(cost) and pw.verify(pw.expand(reduced)).ok


def test_a_rating_of_zero_in_a_loop_draws_a_warning():
    n = triangle()
    n.lines_t.s_max_pu["ab"] = [1.0, 0.0]
    with pytest.warns(pw.WardWarning, match="'ab' lies in a loop .* in_service"):
        pw.optimize(n)
    assert not note(through_optimize(take_out(n, {"ab": [1]})))["skipped_outages"]


@pytest.mark.filterwarnings("error::pypsa_ward.WardWarning")
def test_a_transformer_that_has_its_rating_from_a_type_draws_none():
    n = triangle()
    n.add("Transformer", "typed", bus0="a", bus1="b", type="160 MVA 380/110 kV")
    assert through_optimize(n).objective == pytest.approx(stock(n).objective)


@pytest.mark.parametrize(
    ("series", "outages", "words"),
    [
        (pd.DataFrame({"xy": [True, False]}), None, "no Line 'xy'"),
        (pd.DataFrame({"ab": [False]}), None, "no row for snapshot 1"),
        (pd.DataFrame({"ab": [1.0, np.nan]}), None, "'ab': in_service is nan at snapshot 1"),
        (pd.DataFrame({"ab": ["yes", "no"]}), None, "must hold numbers"),
        (pd.DataFrame(), ["cheap"], "is a Generator, and only outages of lines"),
        (pd.DataFrame(), {"plant": [("Generator", "cheap")]}, "is a Generator"),
        (pd.DataFrame(), {"tower": ["ab", "xy"]}, "no Line or Transformer 'xy'"),
        (pd.DataFrame(), {"tower": []}, "group 'tower' needs"),
        (pd.DataFrame(), [["ab", "bc"]], "pass a mapping"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(series, outages, words):
    n = triangle()
    n.lines_t["in_service"] = series
    before = state(n)
    with pytest.raises(pw.WardError, match=words):
        pw.optimize(n, branch_outages=outages)
    assert state(n) == before


def test_a_reduction_refuses_a_group_and_a_plan_refuses_planned_outages():
    with pytest.raises(pw.WardError, match="several branches"):
        pw.ward_reduce(two_circuits(), branch_outages={"tower": ["ab", "ab2"]})
    with pytest.raises(pw.WardError, match="planned outages"):
        pw.ward_plan(triangle()).apply(take_out(triangle(), {"ab": [1]}))
