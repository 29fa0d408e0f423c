"""A callback has the effect that it has in stock PyPSA, and `network.model` is the whole problem."""

import copy
import pickle
from dataclasses import replace

import linopy
import numpy as np
import pandas as pd
import pytest

from pypsa_ward import WardError, WardWarning, optimize
from pypsa_ward.adapters.linopy.compat import unknown_attributes
from pypsa_ward.model.units.tighten import Tightened
from tests.grids import note, solve, stock, triangle


def cap(n):
    n.model.add_constraints(n.model["Generator-p"].sel(name="cheap") <= 20, name="cap")


def test_a_callback_runs_once_on_the_users_own_network_and_sees_its_sub_networks():
    n, seen = triangle(), []

    def through_a_closure(given, snapshots):
        seen.append((given is n, list(n.sub_networks.index), "Kirchhoff-Voltage-Law" in n.model.constraints))
        n.meta["visited"] = True
        cap(n)

    optimize(n)
    assert optimize(n, extra_functionality=through_a_closure) == ("ok", "optimal")
    assert seen == [(True, ["0"], True)]
    assert n.meta["visited"]
    assert note(n)["route"] == "ptdf"
    assert n.objective == pytest.approx(2 * (20 * 10 + 80 * 100))


def free_the_lines(n, snapshots):
    n.model.remove_constraints("Kirchhoff-Voltage-Law")


def fix_a_flow(n, snapshots):
    n.model["Line-s"].upper = 12.0


def maximise(n, snapshots):
    n.model.objective.sense = "max"


@pytest.mark.parametrize(
    "edit, reason",
    [(free_the_lines, "edited_model"), (fix_a_flow, "edited_model"), (maximise, "model_feature")],
)
@pytest.mark.thorough
@pytest.mark.slow_beyond_one
def test_what_the_fast_route_cannot_take_over_is_solved_as_pypsa_would(edit, reason):
    n, calls = triangle(), []
    full = stock(n, extra_functionality=edit)
    assert optimize(n, extra_functionality=lambda *given: calls.append(edit(*given))) == ("ok", "optimal")
    assert (note(n)["route"], note(n)["reason"], len(calls)) == ("pypsa", reason, 1)
    assert n.objective == pytest.approx(full.objective)


def coupled_costs(cross):
    def couple(n, snapshots):
        a, b = (n.model["Generator-p"].sel(name=name, drop=True) for name in ("cheap", "dear"))
        terms = (a * a + cross * a * b + b * b).sum()
        n.model.add_objective(terms + n.model.objective.expression, overwrite=True)

    return couple


def test_convex_terms_across_units_keep_the_fast_route():
    optimize(n := triangle(), extra_functionality=coupled_costs(-2.0))
    assert note(n)["route"] == "ptdf"
    assert n.objective == pytest.approx(9200 + 2 * (60 - 40) ** 2)


def test_costs_that_are_not_convex_end_as_in_stock_pypsa(caplog):
    """Some versions of HiGHS solve these, and others refuse."""
    expected = solve(triangle(), extra_functionality=coupled_costs(2.001))
    with caplog.at_level("INFO", "pypsa_ward"):
        assert optimize(triangle(), extra_functionality=coupled_costs(2.001))[1] == expected[1]
    assert "stock PyPSA because of costs that are not convex" in caplog.text


def test_a_schedule_that_breaks_a_row_of_the_callbacks_is_not_passed(monkeypatch):
    def without_the_cap(model):
        own = np.flatnonzero(model.row_source < model.n_stock_rows)
        return Tightened(replace(model.program, rows=model.program.rows[own]), model.row_source[own], [], [])

    monkeypatch.setattr("pypsa_ward.model.linopy_problem.tighten", without_the_cap)
    with pytest.warns(WardWarning, match="'lazy_lp' failed its check"):
        optimize(n := triangle(), extra_functionality=lambda *_: cap(n))
    assert (note(n)["reason"], n.objective) == ("unsettled", pytest.approx(2 * (20 * 10 + 80 * 100)))


@pytest.mark.parametrize("way", ["no callback", "callback", "sparse voltage law"])
@pytest.mark.thorough
def test_the_model_afterwards_has_pypsas_rows_values_and_duals_and_can_be_solved_again(monkeypatch, way):
    if way == "sparse voltage law":
        monkeypatch.setattr("pypsa_ward.adapters.pypsa.voltage_law._MOST_DENSE_TERMS", 0)
    n = triangle()
    n.optimize.add_load_shedding(buses=pd.Index(["b"]), marginal_cost=3.0)
    full = stock(n)
    optimize(n, extra_functionality=None if way == "no callback" else lambda *given: None)
    assert isinstance(n.model, linopy.Model)
    assert set(n.model.constraints) == set(full.model.constraints)
    for name, variable in full.model.variables.items():
        np.testing.assert_allclose(n.model[name].solution, variable.solution, atol=1e-6)
    for name, constraint in full.model.constraints.items():
        np.testing.assert_allclose(n.model.constraints[name].dual, constraint.dual, atol=1e-6)
    cap(n)
    assert n.optimize.solve_model(log_to_console=False) == ("ok", "optimal")
    assert n.objective == pytest.approx(2 * (20 * 10 + 80 * 100))
    assert n.lines_t.p0["ab"].tolist() == pytest.approx([40 / 3] * 2)


def test_a_solved_network_is_copied_and_pickled_without_building_its_model(monkeypatch):
    n = triangle()
    optimize(n)
    monkeypatch.setattr("pypsa_ward.solve.whole_model.build", None)
    for twin in (n.copy(), copy.deepcopy(n), pickle.loads(pickle.dumps(n))):
        assert twin.generators_t.p.equals(n.generators_t.p)


@pytest.mark.parametrize("edits", [False, True])
@pytest.mark.slow_beyond_one
def test_outages_too_many_to_build_still_hold_beside_a_callback(monkeypatch, edits):
    def callback(n, snapshots):
        if edits:
            limit = n.model.constraints["Generator-fix-p-upper"]
            limit.rhs = limit.rhs * 1.1

    monkeypatch.setattr("pypsa_ward.solve.whole_model._MOST_OUTAGE_ROWS", 0)
    n = triangle()
    optimize(n, branch_outages=["bc"], extra_functionality=callback)
    assert note(n)["route"] == ("pypsa" if edits else "ptdf")
    assert n.objective == pytest.approx(2 * (40 * 10 + 60 * 100))
    if not edits:
        with pytest.raises(WardError, match="lacks the limits after outages"):
            n.optimize.solve_model()
        assert solve(n) == ("ok", "optimal")


def test_every_attribute_of_linopys_model_has_been_read():
    assert not unknown_attributes(), "read how these reach the solver, then list them in linopy/compat.py"
