import gzip
import json
import random
import warnings

import numpy as np
import pandas as pd
import pytest

from pypsa_ward import optimize
from pypsa_ward.errors import WardError, WardWarning
from pypsa_ward.files import read_case
from tests.files.reference import pypsa_cost, ucjl_cost

pytestmark = pytest.mark.filterwarnings("error::pypsa_ward.errors.WardWarning")


def read_with_warnings(path, **options):
    with pytest.warns(WardWarning) as caught:
        network = read_case(path, **options)
    return network, "\n".join(str(warning.message) for warning in caught if warning.category is WardWarning)


def test_a_paper_instance_has_the_size_that_the_paper_gives(shared):
    network, said = read_with_warnings(shared / "cases" / "1354pegase.json.gz")
    assert "soft flow limits" in said and "\n" not in said
    units = network.generators.query("committable")
    assert (len(network.buses), len(units), len(network.snapshots)) == (1354, 260, 36)
    assert units.p_nom.sum() == pytest.approx(128_867, abs=1)
    assert network.loads_t.p_set.sum(axis=1).max() == pytest.approx(86_304, abs=1)
    assert not units.stand_by_cost.any()
    assert np.isinf(network.lines.s_nom).any()


@pytest.mark.parametrize("name", ["case14-fixed-status", "case14-storage"])
@pytest.mark.thorough
@pytest.mark.slow_beyond_one
def test_a_sample_has_the_optimum_of_the_model_in_the_manual(shared, name):
    path = shared / "ucjl" / f"{name}.json.gz"
    network, _ = read_with_warnings(path)
    assert pypsa_cost(network) == pytest.approx(ucjl_cost(json.loads(gzip.decompress(path.read_bytes()))))


@pytest.mark.slow
def test_whatever_varies_in_time_counts_in_half_hour_steps(instance, read_text):
    instance["Parameters"] |= {
        "Time horizon (h)": 1.5,
        "Time step (min)": 30,
        "Power balance penalty ($/MW)": [500, 90, 500],
    }
    instance["Transmission lines"]["tie"]["Normal flow limit (MW)"] = [80, 70, 30]
    instance["Generators"]["cheap"]["Production cost curve (MW)"] = [10, [60, 40, 60], [100, 75, 100]]
    instance["Generators"]["dear"]["Commitment status"] = [None, False, None]
    instance["Generators"]["wind"] = {
        "Bus": "Genève",
        "Type": "Profiled",
        "Minimum power (MW)": [2, 0, 0],
        "Maximum power (MW)": [5, 3, 0],
        "Cost ($/MW)": [60, 1, 1],
    }
    instance["Storage units"] = {
        "battery": {
            "Bus": "Genève",
            "Maximum level (MWh)": 9,
            "Initial level (MWh)": 4,
            "Loss factor": 0.1,
            "Charge efficiency": 0.9,
            "Discharge efficiency": [0.8, 0.7, 0.8],
            "Charge cost ($/MW)": 1,
            "Discharge cost ($/MW)": 2,
            "Maximum charge rate (MW)": 20,
            "Maximum discharge rate (MW)": 15,
        }
    }
    assert pypsa_cost(read_text(instance)) == pytest.approx(ucjl_cost(instance))


@pytest.mark.slow
def test_a_unit_that_must_run_pays_its_start_and_keeps_its_limits(instance, read_text):
    instance["Generators"]["dear"] |= {"Must run?": True, "Startup limit (MW)": 16, "Ramp up limit (MW)": 5}
    instance["Buses"]["Genève"]["Load (MW)"] = [50, 110, 40]
    network = read_text(instance)
    assert pypsa_cost(network) == pytest.approx(ucjl_cost(instance))
    assert list(network.generators_t.status["dear"].round()) == [1, 1, 1]


def test_only_positive_load_can_be_shed_and_names_never_collide(instance, read_text):
    instance["Buses"] = {"Zürich": {"Load (MW)": -5}, "Genève": {"Load (MW)": [-10, 40, 20]}}
    instance["Generators"]["Genève shedding"] = instance["Generators"].pop("dear")
    with pytest.warns(WardWarning, match="negative loads of Zürich, Genève .* can be higher"):
        network = read_text(instance)
    shedding = network.generators.query("carrier == 'load'")
    assert network.generators.committable["Genève shedding"]
    assert shedding[["bus", "p_nom", "marginal_cost"]].to_numpy().tolist() == [["Genève", 40, 500]]
    assert list(network.generators_t.p_max_pu[shedding.index[0]]) == [0, 1, 0.5]
    network.consistency_check(strict=["unknown_carriers", "unknown_buses", "generators", "time_series"])


def test_reserves_tiers_and_stated_penalties_are_kept(shared):
    path = shared / "ucjl" / "case14-storage.json.gz"
    stated, all_hard = (read_with_warnings(path, soft_limits=choice)[0] for choice in (None, False))
    assert list(stated.global_constraints["type"]) == ["reserve_up"]
    assert stated.generators.loc["g1", ["start_up_cost_3", "start_up_delay_3"]].tolist() == [2000, 3]
    assert stated.lines["overload_penalty"].dropna().to_dict() == {"l1": 1000}
    assert "overload_penalty" not in all_hard.lines


def test_what_is_not_modelled_is_named(shared):
    network, said = read_with_warnings(shared / "ucjl" / "case14-storage.json.gz")
    for words in ("simultaneous", 'branch_outages="case"'):
        assert words in said
    assert len(network.meta["contingencies"]) == 19
    assert set(network.meta["contingencies"]) <= set(network.lines.index)
    assert list(network.lines.s_nom_emergency[:2]) == [400, np.inf]
    assert "Initial status" in read_with_warnings(shared / "ucjl" / "case118-initcond.json.gz")[1]


def test_versions_of_one_instance_give_one_network(shared):
    with warnings.catch_warnings(action="ignore"):
        older, newer = (read_case(shared / "ucjl" / f"ucjl-{version}.json.gz") for version in ("0.2", "0.3"))
    eligible = [network.generators.pop("reserve_cost_r1").count() for network in (older, newer)]
    assert eligible == [6, 5]  # only in format 0.2 is a unit eligible by default
    pd.testing.assert_frame_equal(older.generators, newer.generators)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"Ramp limit (MW)": 5}, "Ramp limit"),
        ({"Ramp up limit (MW)": 5}, "a start of dear .* first period, so the cost can be higher"),
        ({"Startup delays (h)": [2, 3], "Startup costs ($)": [1, 2]}, "dear may start sooner.*lower"),
        ({"Ramp down limit (MW)": 5, "Production cost curve (MW)": [[15, 9, 9], 80]}, "higher or lower"),
        ({"Production cost curve (MW)": [0, 80], "Must run?": [True, False, False]}, "dear may be off"),
    ],
)
def test_a_unit_that_is_not_modelled_exactly_is_named(instance, read_text, fields, words):
    instance["Generators"]["dear"] |= fields
    with pytest.warns(WardWarning, match=words):
        read_text(instance)


@pytest.mark.parametrize(
    ("section", "name", "key", "value"),
    [
        ("Buses", "Genève", "Load (MW)", [1, 2]),
        ("Buses", "Genève", "Load (MW)", [1, None, 2]),
        ("Buses", "Genève", "Load (MW)", "1,5"),
        ("Generators", "dear", "Bus", "Bern"),
        ("Generators", "dear", "Production cost curve (MW)", [80, 15]),
        ("Generators", "dear", "Production cost curve ($)", None),
        ("Generators", "dear", "Initial status (h)", 0),
        ("Generators", "dear", "Must run?", "false"),
        ("Transmission lines", "tie", "Susceptance (S)", 0),
    ],
)
def test_a_bad_value_is_refused_with_its_place(instance, read_text, section, name, key, value):
    instance[section][name][key] = value
    with pytest.raises(WardError) as error:
        read_text(instance)
    assert f'case.json: "{section}" > "{name}" > "{key}"' in str(error.value)


def test_format_05_has_branches_angle_limits_and_shunts(instance, read_text):
    instance["Parameters"] |= {"Version": "0.5", "Base MVA": 50}
    del instance["Transmission lines"]
    ends = {"Source bus": "Zürich", "Target bus": "Genève", "Flow limit penalty ($/MW)": -1}
    angles = {"Angle difference min (rad)": -0.2, "Angle difference max (rad)": 0.2}
    instance["Branches"] = {
        "a": ends | {"Resistance (p.u.)": 0.3, "Reactance (p.u.)": 0.4, "Normal flow limit (MVA)": 70},
        "b": ends | {"Reactance (p.u.)": 0.25} | angles,
    }
    instance["Shunt devices"] = {"s": {"Bus": "Zürich", "Conductance (p.u.)": 0.1}}
    network = read_text(instance)
    assert network.lines[["x", "s_nom"]].to_numpy() == pytest.approx(np.array([[0.625, 70], [0.25, 40]]))
    assert network.loads.p_set["s"] == 5


def test_an_instance_is_repaired_as_its_own_reader_repairs_it(instance, read_text):
    instance["Generators"]["cheap"] |= {
        "Production cost curve ($)": [150, 1150, 1250],
        "Startup limit (MW)": 4,
    }
    instance["Generators"]["dear"] |= {"Startup costs ($)": [70, 20], "Startup delays (h)": [2, 2]}
    with pytest.warns(WardWarning) as caught:
        units = read_text(instance).generators
    assert list(units.loc["cheap", ["bus", "marginal_cost", "ramp_limit_start_up"]]) == ["Zürich", 20, 0.1]
    assert ["as UnitCommitment.jl does" in str(warning.message) for warning in caught] == [True] * 3


def test_buses_without_lines_share_one_balance(instance, read_text):
    del instance["Transmission lines"]
    assert read_text(instance).lines[["bus0", "bus1", "s_nom"]].to_numpy().tolist() == [
        ["Zürich", "Genève", np.inf]
    ]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"Parameters": {"Version": "0.6", "Time horizon (h)": 3}}, "'0.6'"),
        ({"Interfaces": {"north": {"Net flow upper limit (MW)": 5}}}, '"Interfaces" is not modelled'),
        ({"Storage Units": {"a": {}}}, 'did you mean "Storage units"'),
        ({"Reserves": {"r": {"Type": "spinning", "Amount (MW)": [1, 2]}}}, "2 values for 3"),
        ({"Price-sensitive loads": {"a": {"Investment cost ($)": 9}}}, "investments are not read"),
    ],
)
def test_what_would_change_the_optimum_is_refused(instance, read_text, change, cause):
    with pytest.raises(WardError, match=cause):
        read_text(instance | change)


@pytest.mark.slow
def test_format_05_curtails_a_negative_load_at_the_penalty(instance, read_text):
    instance["Parameters"]["Version"] = "0.5"
    instance["Buses"] = {"Zürich": {"Load (MW)": [-30, -10, 0]}, "Genève": {"Load (MW)": [10, 10, 0]}}
    assert pypsa_cost(read_text(instance)) == pytest.approx(20 * 500)


@pytest.mark.slow
def test_the_reserve_in_the_ramp_down_of_earlier_versions_is_named(instance, read_text):
    instance["Reserves"] = {"r": {"Type": "spinning", "Amount (MW)": 5}}
    instance["Generators"]["dear"] |= {"Ramp down limit (MW)": 5, "Reserve eligibility": ["r"]}
    with pytest.warns(WardWarning, match="dear ramp down .* plus reserve, so the cost can be lower"):
        read_text(instance)
    instance["Parameters"]["Version"] = "0.5"
    assert pypsa_cost(read_text(instance)) == pytest.approx(ucjl_cost(instance))


@pytest.mark.slow
def test_non_spinning_and_nested_reserves_have_the_optimum_of_the_model_in_the_manual(instance, read_text):
    instance["Reserves"] = {
        "fast": {"Type": "Spinning", "Amount (MW)": 8, "Parent": "slow"},
        "slow": {"Type": "Non-spinning", "Amount (MW)": [75, 60, 115], "Shortfall penalty ($/MW)": 90},
    }
    for unit in instance["Generators"].values():
        unit |= {"Reserve eligibility": ["fast", "slow"], "Non-spinning reserve capacity (MW)": 30}
    network = read_text(instance)
    assert pypsa_cost(network) == pytest.approx(ucjl_cost(instance))
    instance["Reserves"]["slow"]["Parent"] = "fast"
    with pytest.raises(WardError, match="leads back to itself"):
        read_text(instance)


@pytest.mark.thorough
def test_pypsas_statistics_charge_a_curve_once(instance, read_text):
    assert optimize(network := read_text(instance)) == ("ok", "optimal")
    assert network.statistics.opex().sum() == pytest.approx(ucjl_cost(instance))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.thorough
@pytest.mark.slow_beyond_one
def test_starts_and_stops_keep_the_ramps_above_the_minimum(instance, read_text, seed):
    rng = random.Random(seed)
    instance["Parameters"]["Time horizon (h)"] = 5
    instance["Buses"]["Genève"]["Load (MW)"] = [rng.choice([0, 20, 60, 120]) for _ in range(5)]
    for unit in instance["Generators"].values():
        unit |= {f"Ramp {way} limit (MW)": rng.choice([10, 30, 200]) for way in ("up", "down")}
        unit |= {f"{key} limit (MW)": rng.choice([20, 50, 200]) for key in ("Startup", "Shutdown")}
        unit |= rng.choice([{"Minimum downtime (h)": 6}, {"Initial status (h)": 2, "Initial power (MW)": 15}])
    instance["Buses"]["Zürich"]["Load (MW)"] = 15
    assert pypsa_cost(read_text(instance)) == pytest.approx(ucjl_cost(instance))
