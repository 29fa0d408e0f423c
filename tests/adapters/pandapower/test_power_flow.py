"""``from_pandapower(net, setpoints=True)`` and stock ``lpf`` against ``rundcpp``."""

import copy

import numpy as np
import pandas as pd
import pytest

from pypsa_ward import WardError, WardWarning
from pypsa_ward.adapters.pandapower import from_pandapower
from tests.adapters.pandapower.nets import assert_same_flows, awkward_net, branch_flows, pp, pypsa_flows

networks = pytest.importorskip("pandapower.networks")


def slack_gens_net():
    net = networks.case9()
    net.ext_grid["in_service"] = False
    net.gen["slack"] = True
    return net


@pytest.mark.parametrize(
    "make", [awkward_net, slack_gens_net, networks.example_multivoltage, networks.case89pegase]
)
def test_flows_and_slack_power_equal_rundcpp(make):
    net = make()
    network = from_pandapower(net, setpoints=True)
    network.lpf()
    pp.rundcpp(net)
    assert_same_flows(pypsa_flows(network), branch_flows(net))
    for table in ("ext_grid", "gen"):
        expected = net[f"res_{table}"].p_mw.rename(lambda index, table=table: f"{table}_{index}")
        assert_same_flows(network.generators_t.p.iloc[0], expected)


def test_the_net_is_untouched_and_converts_the_same_twice():
    net = awkward_net()
    before = copy.deepcopy(net)
    assert from_pandapower(net).equals(from_pandapower(net))
    assert list(net) == list(before)
    for key, value in before.items():
        if isinstance(value, pd.DataFrame):
            pd.testing.assert_frame_equal(net[key], value)
        else:
            assert net[key] == value


def test_buses_are_named_by_index_and_fused_ones_by_the_lowest():
    buses = from_pandapower(awkward_net()).buses
    assert {"bus_3", "bus_40", "trafo3w_5_star", "line_8_to"} <= set(buses.index)
    assert not {"bus_19", "bus_61", "bus_70"} & set(buses.index)
    assert buses.x["bus_40"] == buses.x["line_8_to"] == 40


def test_load_that_pandapower_drops_is_named():
    net = awkward_net()
    pp.create_load(net, 61, 5, index=99)
    with pytest.warns(WardWarning, match="load_99: no connection"):
        from_pandapower(net)


@pytest.mark.parametrize(
    ("table", "index", "column", "value", "message"),
    [
        ("line", 5, "x_ohm_per_km", 0.0, "line_5: the reactance is zero"),
        ("load", 13, "p_mw", np.nan, "load_13: the active power is missing"),
        ("gen", 1, "min_p_mw", 500.0, "gen_1: min_p_mw is above max_p_mw"),
        ("gen", 1, "min_up_time", 1.5, "gen_1: min_up_time must be a whole number"),
        ("ext_grid", [0, 1], "in_service", False, "no slack"),
        ("poly_cost", 2, "cp2_eur_per_mw2", -1.0, "gen_1: the cost is not convex"),
        ("poly_cost", 3, "element", 1, "gen_1 has more than one cost"),
    ],
)
def test_bad_data_is_refused_by_name(table, index, column, value, message):
    net = awkward_net()
    net[table].loc[index, column] = value
    with pytest.raises(WardError, match=message):
        from_pandapower(net)


def test_an_element_that_is_not_modelled_is_refused():
    net = awkward_net()
    pp.create_tcsc(net, 40, 7, 1, -10, 20, 140)
    with pytest.raises(WardError, match="tcsc_0"):
        from_pandapower(net)
