"""`verify` and `diagnose` know what was solved, and no result outlives its solve."""

import numpy as np
import pytest

import pypsa_ward as pw
from tests.grids import state, through_optimize, triangle

LOSSES = {"transmission_losses": {"mode": "tangents", "segments": 2}}


def test_verify_takes_the_ratings_of_the_last_solve_also_from_a_file(tmp_path):
    n = through_optimize(triangle(), branch_outages=["ca"], emergency_ratings={("Line", "ab"): 50.0})
    n.export_to_netcdf(tmp_path / "n.nc")
    n = pw.read_case(tmp_path / "n.nc")
    assert pw.verify(n).ok and pw.verify(n, emergency_ratings=1.0).excess == pytest.approx(10)
    n.remove("Line", "ca")
    assert "outages of the last solve" in pw.verify(n).unchecked[0]


def test_diagnose_takes_the_outages_of_a_failed_solve_and_verify_calls_the_results_older():
    n = triangle()
    n.generators.loc["dear", "p_nom"] = 45.0
    before = state(n := through_optimize(n))
    assert pw.optimize(n, branch_outages="all") == ("warning", "infeasible") and state(n) == before
    assert "'ab' needs 15 MW more than its rating without" in str(pw.diagnose(n))
    assert "ended as 'infeasible'; these results are older" in str(pw.verify(n))
    assert pw.diagnose(n, branch_outages=[]).feasible


@pytest.mark.thorough
def test_diagnose_takes_the_losses_of_a_failed_solve():
    n = triangle(rating=100.0)
    n.lines["r"], n.generators["p_nom"] = 30.0, [100.0, 0.0]
    assert pw.optimize(n, **LOSSES) == ("warning", "infeasible")
    assert set(pw.diagnose(n).causes["kind"]) == {"short supply"}


@pytest.mark.thorough
def test_diagnose_asks_for_a_callback_and_then_names_its_constraint():
    def budget(network, snapshots):
        network.model.add_constraints(network.model["Generator-p"].sum() <= 150, name="gas budget")

    assert pw.optimize(n := triangle(), extra_functionality=budget) == ("warning", "infeasible")
    assert "Not seen: the constraints of the last solve's callback" in str(pw.diagnose(n))
    assert "your constraint 'gas budget' is missed by 50" in str(pw.diagnose(n, extra_functionality=budget))


def test_diagnose_takes_a_failed_window_with_its_storage_levels():
    n = triangle()
    n.loads_t.p_set["d"] = [100.0, 245.0]
    n.add("StorageUnit", "pond", bus="b", p_nom=10, max_hours=4, state_of_charge_initial=10)
    n.generators.loc["dear", "p_nom"] = 180.0
    with pytest.warns(pw.WardWarning, match="infeasible"):
        pw.optimize_with_rolling_horizon(n, horizon=1)
    assert set(pw.diagnose(n).causes["snapshot"]) == {1}


@pytest.mark.parametrize(
    ("component", "data", "kind", "amount"),
    [
        ("Load", {"bus": "outpost", "p_set": 7}, "short supply", 7),
        ("Generator", {"bus": "b", "p_nom": 50, "p_min_pu": 0.6, "p_max_pu": [1, 0.4]}, "range", 10),
        ("Link", {"bus0": "a", "bus1": "b", "p_nom": 50, "p_min_pu": 0.6, "p_max_pu": 0.4}, "range", 10),
        ("Store", {"bus": "b", "e_nom_extendable": True, "e_nom_min": 60, "e_nom_max": 40}, "capacity", 20),
    ],
)
@pytest.mark.thorough
def test_diagnose_names_a_component_that_contradicts_itself(component, data, kind, amount):
    n = triangle()
    n.add("Bus", "outpost")
    n.add(component, "outpost", **data)
    worst = pw.diagnose(n).causes.iloc[0]
    assert (worst["kind"], worst["name"], worst["amount"]) == (kind, "outpost", pytest.approx(amount))


@pytest.mark.thorough
def test_no_result_of_an_earlier_solve_lingers():
    n = triangle()
    n.generators["committable"] = True
    pw.add_reserve(n, "up", 50, cost={"cheap": 1, "dear": 2})
    pw.optimize(n, assign_all_duals=True, linearized_unit_commitment=True, **LOSSES)
    n.generators["committable"], n.lines["overload_penalty"] = False, 30.0
    n.generators.loc["cheap", "reserve_cost_up"] = np.nan
    pw.optimize(n)
    assert n.generators_t.reserve_up.loc[0].tolist() == pytest.approx([0, 50])
    assert n.lines_t.overload["ab"].min() > 0
    n.remove("GlobalConstraint", "up")
    n.lines["overload_penalty"] = np.nan
    pw.optimize(n)
    left = n.generators_t.reserve_up, n.generators_t.status, n.lines_t.overload, n.lines_t.loss
    assert not any(frame.to_numpy().any() for frame in left) and n.lines_t.mu_upper.isna().all(axis=None)


@pytest.mark.parametrize(
    ("component", "data", "words"),
    [
        ("Generator", {"bus": "b", "p_nom": 9, "e_sum_max": 5}, "e_sum_max of Generator 'x'"),
        ("GlobalConstraint", {"type": "operational_limit", "constant": 1e3, "sense": "<="}, "Constraint 'x'"),
        ("Store", {"bus": "b", "e_nom": 5, "e_cyclic": True}, "e_cyclic of Store 'x'"),
        ("Generator", {"bus": "b", "p_nom_extendable": True, "capital_cost": 1}, "p_nom_extendable of"),
    ],
)
def test_a_rolling_horizon_names_what_it_cannot_keep(component, data, words):
    n = triangle()
    n.add(component, "x", **data)
    with pytest.warns(pw.WardWarning, match=f"cannot keep what is meant for the whole horizon.*{words}"):
        pw.optimize_with_rolling_horizon(n, horizon=1)
