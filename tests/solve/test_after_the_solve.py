"""The rest of a script finds what stock PyPSA would have left: logs, conflicts, a model, duals and prices."""

import copy
import logging

import linopy
import numpy as np
import pandas as pd
import pytest

from pypsa_ward import (
    WardError,
    WardWarning,
    add_commitment_constraints,
    expand,
    optimize,
    verify,
    ward_reduce,
)
from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.grid import PowerFlow
from pypsa_ward.methods.options import Thresholds
from tests.grids import assert_same_optimum, assert_same_series, note, random_grid, solve, stock, triangle
from tests.support.comparison import forced
from tests.support.copies import empty_network

QUIET = {"include_objective_constant": False}
names_conflicts = pytest.mark.skipif(
    not hasattr(linopy.Model, "_compute_infeasibilities_highs"), reason="this linopy cannot ask HiGHS for one"
)


@pytest.fixture(scope="module")
def studies():
    stored = triangle()
    stored.add("StorageUnit", "battery", bus="b", p_nom=10, state_of_charge_initial=5)
    units = random_grid(4, buses=12, snapshots=3, committable=True)
    return {"interior": stored, "blocks": triangle(), "sifted": units, "integer": units}


@pytest.mark.parametrize(
    ("method", "line"),
    [
        ("interior", "Interior step"),
        ("blocks", "independent parts"),
        ("sifted", "Relaxation"),
        ("integer", "Objective"),
    ],
)
@pytest.mark.parametrize("way", ["keywords", pytest.param("solver options", marks=pytest.mark.slow)])
@pytest.mark.thorough
def test_every_method_writes_to_the_solvers_log(studies, method, line, way, tmp_path, capfd, monkeypatch):
    log = tmp_path / "solver.log"
    asked = {"log_fn": log, "log_to_console": True}
    if way == "solver options":
        asked = {"solver_options": {"log_file": str(log), "output_flag": True}}
    with forced(
        interior=method == "interior", blocks=method == "blocks", sifted=method in ("sifted", "integer")
    ):
        if method == "blocks":
            monkeypatch.setattr("pypsa_ward.methods.options.THRESHOLDS", Thresholds(part_columns=1))
        optimize(clone(studies[method]), linearized_unit_commitment=method == "sifted", **asked, **QUIET)
        monkeypatch.undo()
    assert line in log.read_text() and line in capfd.readouterr().out


def test_a_solver_that_is_told_to_be_silent_stays_so(studies, capfd):
    with forced(interior=True, blocks=False):
        optimize(clone(studies["interior"]), log_to_console=True, output_flag=False, **QUIET)
    assert not capfd.readouterr().out


def capped(extendable=False):
    n = triangle(rating=500)
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.generators["carrier"] = "gas"
    n.lines[["s_nom_extendable", "capital_cost"]] = extendable, 1.0
    n.add("GlobalConstraint", "CO2Limit", sense="<=", constant=10.0)
    return n


@pytest.mark.parametrize(
    "way",
    [
        "the line",
        "callback",
        *(
            pytest.param(way, marks=pytest.mark.slow)
            for way in ("no callback", "stock route", "two steps", "gurobi")
        ),
    ],
)
@names_conflicts
def test_an_infeasible_model_names_its_conflict(way):
    n, arguments = capped(extendable=way == "stock route"), dict(QUIET)
    if way == "gurobi":
        pytest.importorskip("gurobipy")
        arguments["solver_name"] = "gurobi"
    if way == "two steps":
        model = (n := ward_reduce(n)).optimize.create_model(**QUIET)
        outcome = n.optimize.solve_model()
    else:
        n = ward_reduce(n) if way == "the line" else n
        outcome = optimize(
            n, extra_functionality=(lambda *_: None) if way == "callback" else None, **arguments
        )
        model = n.model
    assert outcome[0] == "warning" and "infeasible" in outcome[1]
    assert "CO2Limit" in model.format_infeasibilities() and model.termination_condition == "infeasible"


@names_conflicts
def test_asking_for_the_conflict_in_advance_changes_only_the_log_of_a_failure(caplog):
    optimize(n := triangle(), compute_infeasibilities=True, **QUIET)
    assert note(n)["route"] == "ptdf" and type(n.model) is not linopy.Model
    n.loads["p_set"] = 1e4
    with caplog.at_level(logging.WARNING, "pypsa_ward"):
        optimize(n, compute_infeasibilities=True, **QUIET)
    assert "nodal_balance" in caplog.text


def test_a_network_can_be_copied_after_a_failure_that_follows_a_success():
    optimize(n := triangle(), **QUIET)
    n.loads["p_set"] = 1e4
    optimize(n, extra_functionality=lambda *_: None, **QUIET)
    assert n.copy().objective == pytest.approx(9200)


def test_a_model_without_its_limits_after_outages_points_to_diagnose():
    n = triangle()
    n.remove("Generator", "dear")
    n.lines["s_nom"] = 80.0
    assert optimize(n, branch_outages="all", emergency_ratings=1.1, **QUIET)[1] == "infeasible"
    with pytest.raises(WardError, match="diagnose"):
        n.model.compute_infeasibilities()


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda model: model.copy()])
@pytest.mark.slow_beyond_one
def test_a_copy_of_the_model_solves_to_the_same_optimum(duplicate):
    optimize(n := triangle(), **QUIET)
    twin = duplicate(n.model)
    twin.solve(log_to_console=False)
    assert twin.objective.value == pytest.approx(9200)


@pytest.mark.parametrize("study", ["callback", "outage", "losses"])
@pytest.mark.slow_beyond_one
def test_frozen_constraints_give_the_same_optimum(study):
    n = triangle()
    if study != "losses":
        n.lines["overload_penalty"] = 20.0
    arguments = {
        "callback": {"extra_functionality": lambda *_: None},
        "outage": {"branch_outages": ["ca"]},
        "losses": {"transmission_losses": {"mode": "tangents", "segments": 2}},
    }[study]
    optimize(plain := clone(n), **arguments, **QUIET)
    optimize(n, model_kwargs={"freeze_constraints": True}, **arguments, **QUIET)
    assert n.objective == pytest.approx(plain.objective) and verify(n).ok
    if study == "callback":  # by hand: all 100 MW are cheap, and 80/3 MW of them overload the line
        assert n.objective == pytest.approx(2 * (1000 + 20 * 80 / 3))


def test_expand_keeps_the_dual_of_a_global_constraint_that_a_callback_added():
    def cap(n, snapshots):
        n.model.add_constraints(
            n.model["Generator-p"].sel(name="cheap").sum() <= 50, name="GlobalConstraint-coal"
        )
        n.add("GlobalConstraint", "coal", constant=50, sense="<=", type="")

    solve(reduced := ward_reduce(triangle(), accelerate=False), extra_functionality=cap)
    assert expand(reduced, triangle()).global_constraints.mu.to_dict() == pytest.approx({"coal": -90.0})


def committed():
    n = triangle(rating=80)
    n.loads_t.p_set["d"] = [50.0, 190.0]
    n.generators[["committable", "p_min_pu"]] = True, 0.1
    return n


@pytest.mark.parametrize("why", ["edited_model", "transmission_losses"])
@pytest.mark.slow_beyond_one
def test_an_integer_solve_by_stock_pypsa_has_the_prices_of_its_commitment(why):
    def all_on(n, snapshots):
        n.model["Generator-status"].lower = 1

    losses = (
        {"transmission_losses": {"mode": "tangents", "segments": 2}} if why == "transmission_losses" else {}
    )
    optimize(n := committed(), extra_functionality=None if losses else all_on, **losses, **QUIET)
    assert note(n)["reason"] == why

    def as_solved(fixed, snapshots):
        fixed.model.add_constraints(fixed.model["Generator-status"] == n.generators_t.status, name="fixed")

    judge = stock(committed(), linearized_unit_commitment=True, extra_functionality=as_solved, **losses)
    assert judge.buses_t.marginal_price.at[1, "b"] == pytest.approx(100)
    assert_same_series(n, judge, "Bus", "marginal_price")


def test_a_solve_with_special_ordered_sets_has_the_prices_of_its_choice():
    def one_of_two(n, snapshots):
        share = n.model.add_variables(0, 200, coords=[pd.RangeIndex(2, name="choice")], name="share")
        for choice, unit in enumerate(("cheap", "spare")):
            output = n.model["Generator-p"].sel(name=unit, drop=True)
            n.model.add_constraints(output - share.sel(choice=choice, drop=True) <= 0, name=f"only {unit}")
        n.model.add_sos_constraints(share, sos_type=1, sos_dim="choice")

    n = triangle()
    n.add("Generator", "spare", bus="b", p_nom=20, marginal_cost=1)
    optimize(n, extra_functionality=one_of_two, reformulate_sos=True, **QUIET)
    assert_same_series(n, stock(triangle()), "Bus", "marginal_price")


def test_an_integer_solve_that_cannot_be_priced_has_nan_and_a_warning():
    def maximise(n, snapshots):
        n.model.add_objective(-n.model.objective.expression, overwrite=True, sense="max")

    with pytest.warns(WardWarning, match="prices are NaN"):
        optimize(n := committed(), extra_functionality=maximise, **QUIET)
    assert n.buses_t.marginal_price.shape == (2, 3) and n.buses_t.marginal_price.isna().all().all()


def test_the_papers_route_has_nan_for_the_prices_that_stock_pypsa_leaves_at_zero(caplog):
    solve(reduced := ward_reduce(committed(), accelerate=False))
    with caplog.at_level(logging.WARNING, "pypsa_ward"):
        assert expand(reduced).buses_t.marginal_price.isna().all().all()
    assert "no prices" in caplog.text


@pytest.mark.thorough
def test_a_relaxed_solve_with_our_unit_constraints_keeps_its_prices():
    n = random_grid(4, buses=12, snapshots=3, committable=True)
    with forced(interior=False, blocks=False, sifted=True):
        solve(n, extra_functionality=add_commitment_constraints, solver_options={"solve_relaxation": True})
    assert n.buses_t.marginal_price.to_numpy().mean() > 10  # the cheapest unit costs more


def ring(reactance, kind="Line"):
    """By hand: the coupler is full at 60 MW, and 60 * 10 / 35 MW go the other way round."""
    n = empty_network()
    n.add("Bus", list("abcd"), v_nom=380)
    n.add("Line", ["ab", "cd", "da"], bus0=list("acd"), bus1=list("bda"), x=[10, 20, 15], s_nom=500)
    n.add(kind, "coupler", bus0="b", bus1="c", x=reactance, s_nom=60)
    n.add("Generator", ["coal", "gas"], bus=["a", "c"], p_nom=300, marginal_cost=[10, 50])
    n.add("Load", "town", bus="c", p_set=200)
    return n


@pytest.mark.parametrize(
    ("reactance", "kind"), [(1e-13, "Line"), (-1e-15, "Line"), (1e-17, "Transformer"), (1e-30, "Line")]
)
@pytest.mark.slow_beyond_one
def test_a_reactance_near_rounding_error_is_named_and_solved_rightly(reactance, kind):
    with pytest.warns(WardWarning, match=f"{kind} 'coupler': its impedance is so much smaller"):
        (n := ward_reduce(ring(reactance, kind))).optimize(**QUIET)
    assert n.objective == pytest.approx(48400 / 7) and verify(n).ok


def test_a_small_reactance_that_leaves_enough_digits_is_solved_fast():
    optimize(n := ring(1e-6), **QUIET)
    assert note(n)["route"] == "ptdf"
    assert_same_optimum(n, stock(ring(1e-6)))


def test_the_check_finds_a_power_flow_that_does_not_balance(monkeypatch):
    solve(n := ring(1.0))
    flows_at = PowerFlow.flows_at
    monkeypatch.setattr(PowerFlow, "rounding_error", lambda self: 0.0)
    monkeypatch.setattr(PowerFlow, "flows_at", lambda self, angles: flows_at(self, angles) * [1, 1, 1, 0.5])
    n.lines_t.p0["coupler"] *= 0.5
    n.lines_t.p1["coupler"] *= 0.5
    violations = verify(n).violations
    assert set(violations["kind"]) == {"balance"} and np.allclose(violations["excess"], 30)
