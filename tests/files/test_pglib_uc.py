import pytest

from pypsa_ward import WardError, WardWarning, optimize


@pytest.fixture
def document():
    unit = {
        "must_run": 0,
        "power_output_minimum": 20,
        "power_output_maximum": 100,
        "ramp_up_limit": 10,
        "ramp_down_limit": 40,
        "ramp_startup_limit": 50,
        "ramp_shutdown_limit": 50,
        "time_up_minimum": 3,
        "time_down_minimum": 2,
        "power_output_t0": 25,
        "unit_on_t0": 1,
        "time_up_t0": 2,
        "time_down_t0": 0,
        "startup": [{"lag": 2, "cost": 7}, {"lag": 5, "cost": 9}],
        "piecewise_production": [{"mw": 20, "cost": 300}, {"mw": 60, "cost": 999}, {"mw": 100, "cost": 1100}],
    }
    return {"time_periods": 2, "demand": [30, 35], "reserves": [1, 2], "thermal_generators": {"g": unit}}


def test_ramps_count_from_the_minimum_and_load_is_never_shed(document, read_text):
    units = read_text(document).generators
    expected = {"ramp_limit_start_up": 0.3, "ramp_limit_shut_down": 0.5, "p_init": 25, "up_time_before": 2}
    expected |= {"marginal_cost": 10, "stand_by_cost": 100, "start_up_cost": 7, "min_up_time": 3}
    assert units[list(expected)].to_dict("index") == {"g": expected}
    kept = {
        "start_up_cost_2": 9,
        "start_up_delay_2": 5,
        "reserve_cost_spinning": 0,
        "reserve_limit_shut_down": 0.5,
    }
    assert units.loc["g", list(kept)].to_dict() == kept


@pytest.mark.thorough
def test_the_reserve_before_a_shut_down_keeps_the_shut_down_limit(document, read_text):
    document["thermal_generators"]["g"] |= {"ramp_up_limit": 80, "time_up_minimum": 1}
    document["demand"] = [30, 0]
    for reserve, condition in ((20, "optimal"), (21, "infeasible")):
        assert optimize(read_text(document | {"reserves": [reserve, 0]}))[1] == condition


@pytest.mark.parametrize(
    ("key", "value"), [("startup", [{"lag": 1}]), ("unit_on_t0", 2), ("ramp_up_limit", None)]
)
def test_a_bad_value_is_refused_with_its_place(document, read_text, key, value):
    document["thermal_generators"]["g"][key] = value
    with pytest.raises(WardError, match=f'"thermal_generators" > "g" > "{key}"'):
        read_text(document)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"time_down_minimum": 1}, "g may start sooner than the first"),
        ({"unit_on_t0": 0, "time_down_t0": 9, "time_up_minimum": 1}, "an early second start of g"),
    ],
)
def test_a_start_that_the_model_prices_otherwise_is_named(document, read_text, fields, words):
    document["thermal_generators"]["g"] |= fields
    with pytest.warns(WardWarning, match=f"{words}.* can be lower"):
        read_text(document | {"time_periods": 4, "demand": [30] * 4, "reserves": [0] * 4})
