"""``keep``, ``active`` and ``branch_outages`` in pandapower's terms."""

import pytest

from pypsa_ward import WardError, WardWarning, ward_plan
from pypsa_ward.adapters.inputs import own_names
from tests.adapters.pandapower.nets import awkward_net


@pytest.fixture(scope="module")
def net():
    net = awkward_net()
    net.bus.loc[[19, 55, 21], "name"] = "North", "bus_7", 9
    net.line.loc[[5, 2, 17], "name"] = "Cable", "Twin", "Twin"
    return net


@pytest.mark.parametrize(
    ("option", "given", "expected"),
    [
        ("keep", 7, ["bus_7"]),
        ("keep", [19, 3.0, "bus_19", "North", ("Bus", "bus_19")], ["bus_3"]),  # a switch fuses 3 and 19
        ("keep", ("trafo", 6), ["trafo_6"]),
        ("keep", [9, "9", ("bus", "bus_7")], ["bus_9", "bus_21", "bus_55"]),
        ("keep", ["Twin", "line_8_to", ["switch", 4]], ["line_2", "line_17", "line_8_to", "switch_4"]),
        ("active", [12, ("trafo3w", 5)], ["line_12", "trafo3w_5_hv", "trafo3w_5_mv", "trafo3w_5_lv"]),
        ("active", None, None),
        ("branch_outages", "Cable", ["line_5"]),
        ("branch_outages", "all", "all"),
    ],
)
def test_indices_and_names_become_converted_names(net, option, given, expected):
    assert own_names(net, given, option) == expected


def test_what_the_conversion_left_out_is_skipped_with_a_warning(net):
    with pytest.warns(WardWarning, match="bus_70, bus_61, line_9, line_16"):
        assert own_names(net, [70, 61, ("line", 9), "line_16", 40], "keep") == ["bus_40"]


def test_converted_name_wins_over_a_namesake_with_a_warning(net):
    with pytest.warns(WardWarning, match="taken as index 7"):
        assert own_names(net, "bus_7", "keep") == ["bus_7"]


@pytest.mark.parametrize(
    ("option", "given", "message"),
    [
        ("keep", [1000], "no index 1000"),
        ("keep", [True, False], "not a mask"),
        ("active", [("bus", 7)], "takes branches"),
        ("branch_outages", ["Twin"], "is the name of"),
        ("branch_outages", [("trafo3w", 5)], "name a winding"),
    ],
)
def test_unclear_entry_is_refused(net, option, given, message):
    with pytest.raises(WardError, match=message):
        own_names(net, given, option)


@pytest.mark.filterwarnings("ignore::pypsa_ward.WardWarning")
def test_plan_keeps_a_voltage_level_with_fused_and_dead_buses(net):
    reduced = ward_plan(net, keep=net.bus.index[net.bus.vn_kv == 110]).apply(net)
    assert {"bus_3", "bus_7", "bus_12", "bus_40", "bus_88"} <= set(reduced.buses.index)
