"""Transmission losses in both of PyPSA's forms give its objective, its losses and its prices."""

import numpy as np
import pytest

from pypsa_ward import optimize, optimize_with_rolling_horizon, verify
from pypsa_ward.adapters.pypsa.compat import clone
from tests.grids import (
    assert_same_optimum,
    assert_same_series,
    note,
    solve,
    stock,
    through_optimize,
    triangle,
)
from tests.support.comparison import forced
from tests.support.random_studies import Recipe

TANGENTS = {"mode": "tangents", "segments": 3}
SECANTS = {"mode": "secants", "atol": 0.01, "rtol": 0.05}


def lossy(*parts):
    n = Recipe(1, ("storage", "voltage_levels", *parts)).network()
    n.lines["r"], n.transformers["r"] = n.lines.x, 0.02
    return n


@pytest.mark.parametrize("losses", [TANGENTS, SECANTS], ids=["tangents", "secants"])
@pytest.mark.parametrize("method", ["interior_sparse", "whole_lp"])
@pytest.mark.thorough
@pytest.mark.slow_beyond_one
def test_losses_give_the_stock_objective_losses_flows_and_prices(losses, method):
    n = lossy("extendable lines")
    with forced(interior=method == "interior_sparse", blocks=False):
        solved = through_optimize(n, transmission_losses=losses)
    full = stock(n, transmission_losses=losses)
    assert note(solved)["method"] == method
    assert full.lines_t.loss.sum().sum() > 1
    assert_same_optimum(solved, full)
    assert not verify(solved).unchecked
    for component, attribute in [("Line", "loss"), ("Line", "p0"), ("Line", "p1"), ("Transformer", "p0")]:
        assert_same_series(solved, full, component, attribute)
    np.testing.assert_allclose(
        solved.buses_t.marginal_price[n.loads.bus], full.buses_t.marginal_price[n.loads.bus], atol=1e-3
    )


@pytest.mark.thorough
@pytest.mark.parametrize(
    "arguments", [{}, {"assign_all_duals": True}, {"extra_functionality": lambda *_: None}]
)
@pytest.mark.slow_beyond_one
def test_each_way_to_build_the_model_leaves_the_stock_solution_and_duals_in_it(arguments):
    n = lossy()
    solved, full = (way(n, transmission_losses=SECANTS, **arguments) for way in (through_optimize, stock))
    assert note(solved)["route"] == "ptdf"
    assert_same_optimum(solved, full)
    np.testing.assert_allclose(
        solved.model["Line-loss"].solution, full.model["Line-loss"].solution, atol=1e-6
    )
    for name in ("Line-loss_secants-pos", "Line-fix-s-upper", "Line-fix-s-lower"):
        ours, theirs = (abs(k.model.constraints[name].dual).sum() for k in (solved, full))
        assert float(ours) == pytest.approx(float(theirs), rel=1e-3, abs=1e-6)


@pytest.mark.slow
def test_linearised_units_behind_a_lossy_line_may_produce_more_than_it_delivers():
    n = triangle(rating=150)
    n.add("Bus", "far", v_nom=n.buses.v_nom.iloc[0])
    n.add("Line", "spur", bus0="far", bus1="a", x=10.0, s_nom=50)
    n.add("Generator", "remote", bus="far", p_nom=80, marginal_cost=1, committable=True, start_up_cost=5)
    n.lines["r"] = 50.0
    arguments = {"transmission_losses": TANGENTS, "linearized_unit_commitment": True}
    solved = through_optimize(n, **arguments)
    assert note(solved)["route"] == "ptdf"
    assert_same_optimum(solved, stock(n, **arguments))


@pytest.mark.slow
def test_a_line_without_a_circuit_loses_nothing():
    n = lossy("empty_lines")
    n.lines["r"] = n.lines.x
    solved, full = (way(n, transmission_losses=TANGENTS) for way in (through_optimize, stock))
    assert note(solved)["route"] == "ptdf"
    assert_same_optimum(solved, full)
    assert set(solved.lines_t.loss) == set(full.lines_t.loss)


@pytest.mark.parametrize("losses", [TANGENTS, SECANTS], ids=["tangents", "secants"])
def test_the_check_finds_a_loss_that_is_too_small_for_the_resistance(losses):
    solved = through_optimize(lossy(), transmission_losses=losses)
    line = solved.lines_t.loss.max().idxmax()
    solved.lines.loc[line, "r"] *= 1.5
    assert verify(solved).violations[["kind", "name"]].to_numpy().tolist() == [["loss", line]]


def test_a_rolling_horizon_keeps_the_flows_of_every_window():
    n = lossy()
    optimize_with_rolling_horizon(n, horizon=2, transmission_losses=TANGENTS)
    assert verify(n).ok
    np.testing.assert_allclose(n.lines_t.p0 + n.lines_t.p1, n.lines_t.loss, atol=1e-9)
    assert (n.lines_t.loss.sum(axis=1) > 0).all()


def test_a_number_of_tangents_is_taken_with_pypsas_notice():
    with pytest.warns(FutureWarning, match="transmission_losses"):
        solved = through_optimize(lossy(), transmission_losses=3)
    assert note(solved)["transmission_losses"] == TANGENTS


@pytest.mark.parametrize(
    "losses",
    [{"mode": "tangents"}, {"mode": "chords"}, {"atol": 0}, {"atol": 1e-9, "rtol": 0, "max_segments": 2}],
)
def test_an_option_that_pypsa_refuses_is_refused_alike(losses):
    n = triangle()
    n.lines["r"] = 5.0
    with pytest.raises((ValueError, RuntimeError)) as theirs:
        solve(clone(n), transmission_losses=losses)
    with pytest.raises(theirs.type) as ours:
        optimize(n, transmission_losses=losses)
    assert str(ours.value) == str(theirs.value)
