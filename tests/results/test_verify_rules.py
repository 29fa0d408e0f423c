"""Break one rule in a schedule that stock PyPSA solved, and see just that rule named."""

import pickle

import numpy as np
import pypsa
import pytest

from pypsa_ward.adapters.pypsa.compat import HAS_CURVES, OLD_PYPSA
from pypsa_ward.adapters.pypsa.record import SOLUTION
from pypsa_ward.results.verify import Report, check_network, verify
from tests.results.studies import solved, triangle, with_investment, with_news, with_operation, without_model

needs_news = pytest.mark.skipif(not HAS_CURVES, reason="PyPSA 1.2 lacks this rule")
needs_land = pytest.mark.skipif(OLD_PYPSA, reason="this PyPSA ignores such a limit without a period")


@pytest.fixture(scope="module")
def good():
    return solved(with_news(with_investment(with_operation(triangle()))))


def named(n):
    report = check_network(n, n.snapshots)
    assert all(repr(name) in str(report) or "objective" in name for name in report.violations["name"][:1])
    return set(zip(report.violations["kind"], report.violations["name"], strict=True))


@pytest.mark.thorough
def test_the_good_schedule_passes_with_nothing_left_out(good):
    report = verify(good)
    assert report.ok
    assert report.unchecked == []
    assert list(good.generators_t.status["coal"].round()) == [0, 1, 1, 0, 0, 1]


@pytest.mark.parametrize(
    "component, name, attribute, value, kind",
    [
        ("Generator", "coal", "p_min_pu", 0.65, "minimum output"),
        ("Generator", "coal", "p_max_pu", 0.55, "capacity"),
        ("Generator", "coal", "min_up_time", 3, "minimum up time"),
        ("Generator", "coal", "min_down_time", 3, "minimum down time"),
        ("Generator", "idle", "min_up_time", 2, "minimum up time"),  # from the initial state
        ("Generator", "coal", "ramp_limit_start_up", 0.59, "ramp up"),
        ("Generator", "coal", "ramp_limit_up", 0.05, "ramp up"),
        ("Generator", "coal", "ramp_limit_shut_down", 0.69, "ramp down"),
        ("Generator", "sun", "ramp_limit_up", 0.1, "ramp up"),
        ("Link", "pipe", "ramp_limit_down", 0.01, "ramp down"),
        ("Generator", "peaker", "e_sum_max", 1, "energy limit"),
        ("Generator", "peaker", "e_sum_min", 1e4, "energy limit"),
        ("Generator", "gas", "p_set", 1.0, "set point"),
        ("Store", "cell", "e_set", 1.0, "set point"),
        ("StorageUnit", "dam", "state_of_charge_set", 1.0, "set point"),
        ("StorageUnit", "dam", "max_hours", 2.9, "level"),
        ("StorageUnit", "dam", "p_max_pu", 0.9, "capacity"),
        ("StorageUnit", "dam", "standing_loss", 0.011, "storage balance"),
        ("StorageUnit", "dam", "efficiency_dispatch", 0.931, "storage balance"),
        ("Store", "cell", "e_initial", 35.01, "storage balance"),
        ("Store", "cell", "e_cyclic", True, "storage balance"),
        ("Store", "cell", "e_min_pu", 0.01, "level"),
        ("Link", "pipe", "efficiency", 0.801, "port"),
        ("Link", "pipe", "delay", 2, "port"),
        ("Link", "pipe", "cyclic_delay", False, "port"),
        ("Process", "pump", "rate0", -1.11, "port"),
        ("Generator", "sun", "p_nom_max", 19.99, "nominal"),
        ("Generator", "sun", "p_nom_set", 20.01, "nominal"),
        ("Generator", "blocks", "p_nom_mod", 4, "modularity"),
        ("Bus", "c", "nom_max_sun", 19.99, "capacity per bus"),
        ("GlobalConstraint", "co2", "constant", 99.99, "global constraint"),
        ("GlobalConstraint", "fuel", "constant", 224.99, "global constraint"),
        pytest.param("GlobalConstraint", "land", "constant", 19.99, "global constraint", marks=needs_land),
        ("GlobalConstraint", "km", "constant", 15.01, "global constraint"),
        ("GlobalConstraint", "budget", "constant", 10.01, "global constraint"),
        pytest.param("Generator", "serviced", "maintenance_events", 2, "maintenance", marks=needs_news),
        pytest.param("Generator", "serviced", "maintenance_duration", 3, "maintenance", marks=needs_news),
    ],
)
@pytest.mark.thorough
@pytest.mark.slow_beyond_one
def test_a_stricter_input_breaks_just_its_rule(good, component, name, attribute, value, kind):
    n = without_model(good)
    n.c[component].static.loc[name, attribute] = value
    assert named(n) == {(kind, name)}


@pytest.mark.parametrize(
    "component, name, attribute, row, value, kind",
    [
        ("Generator", "coal", "start_up", 1, 0.0, "start-up"),
        ("Generator", "coal", "shut_down", 3, 0.0, "shut-down"),
        ("Generator", "idle", "shut_down", 0, 0.0, "shut-down"),  # from the initial state
        ("Generator", "coal", "start_up", 1, 2.0, "start-up"),
        ("Generator", "coal", "start_up", 0, 0.5, "integrality"),
        ("Line", "ab", "p1", 2, 1234.0, "stored flow"),
    ],
)
def test_a_changed_result_breaks_just_its_rule(good, component, name, attribute, row, value, kind):
    n = without_model(good)
    n.c[component].dynamic[attribute].loc[row, name] = value
    assert named(n) == {(kind, name)}


def test_spill_beyond_the_inflow_is_named(good):
    n = without_model(good)
    n.storage_units_t.spill.loc[2, "dam"] -= 1
    n.storage_units_t.inflow.loc[2, "dam"] -= 1
    assert named(n) == {("spill", "dam")}


def test_storage_power_is_dispatch_less_charging(good):
    n = without_model(good)
    n.storage_units_t.p.loc[1, "dam"] -= 1
    n.loads_t.p_set.loc[1, "town"] -= 1
    assert named(n) == {("storage power", "dam")}


def test_a_hundredth_of_a_megawatt_is_caught(good):
    n = without_model(good)
    n.loads_t.p_set.loc[1, "town"] += 0.01
    assert "balance" in {kind for kind, _ in named(n)}


@pytest.mark.parametrize("status, kind", [(0.5, "integrality"), (2.0, "status")])
@pytest.mark.thorough
def test_an_impossible_status_is_named_after_a_round_trip(good, tmp_path, status, kind):
    n = without_model(good)
    n.generators.loc["idle", "p_min_pu"] = 0.0
    n.generators_t.status.loc[0, "idle"] = status
    n.generators_t.start_up["idle"] = n.generators_t.shut_down["idle"] = 1.0
    n.export_to_netcdf(tmp_path / "n.nc")
    assert (kind, "idle") in named(pypsa.Network(tmp_path / "n.nc"))


@pytest.mark.parametrize(
    "note, violations, unchecked",
    [
        ({"own_costs": False}, {("objective", "objective")}, 0),
        ({"own_costs": True}, set(), 1),
        ({}, set(), 1),
    ],
)
def test_a_wrong_objective_fails_only_if_the_model_was_plain(good, note, violations, unchecked):
    n = without_model(good)
    n._objective -= 5
    n.meta[SOLUTION] = {"objective": n._objective, **note}
    n._model = np.nan  # a stand-in that must not be asked anything
    assert named(n) == violations
    assert len(verify(n).unchecked) == unchecked


def test_an_objective_that_is_not_the_models_fails(good):
    n = without_model(good)
    n._model = good.model
    n._objective -= 5
    assert named(n) == {("objective", "objective")}


def test_a_report_from_before_unchecked_existed_still_loads(good):
    old = Report(verify(good).violations, 6, 6, [])
    del old.__dict__["unchecked"]
    assert pickle.loads(pickle.dumps(old)).unchecked == []
