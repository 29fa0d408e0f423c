"""``rundcpp`` on the net from ``to_pandapower`` against PyPSA's own flows."""

import numpy as np
import pypsa
import pytest

from pypsa_ward import WardError, WardWarning
from pypsa_ward.adapters.pandapower import from_pandapower, to_pandapower
from tests.adapters.pandapower.nets import (
    assert_same_flows,
    awkward_net,
    branch_flows,
    equivalent_flows,
    pp,
    pypsa_flows,
)


def chained_hubs():
    """A triangle with a series capacitor, fed from two hubs of which one feeds the other."""
    network = pypsa.Network(snapshots=[0, 1])
    network.add("Bus", ["a", "b", "c", "near", "far"], v_nom=[380, 220, 110, 1, 1])
    network.add("Line", ["ab", "bc"], bus0=["a", "b"], bus1=["b", "c"], x=[90, -4], s_nom=[np.inf, 400])
    network.add("Transformer", "ca", bus0="c", bus1="a", x=0.2, s_nom=500, tap_ratio=1.04)
    ports = {"bus1": "a", "bus2": "b", "efficiency": 1.2, "efficiency2": -0.2}
    network.add("Link", "near", bus0="near", **ports, p_nom=500, carrier="ward")
    network.add("Link", "far", bus0="far", bus1="near", p_nom=500, carrier="ward")
    network.add("Generator", "wind", bus="far", p_nom=100, p_set=[70, 20])
    network.add("Generator", "coal", bus="near", p_nom=100, p_set=30)
    network.add("Generator", "gas", bus="b", p_nom=300, marginal_cost=50, control="Slack")
    network.add("Load", "town", bus="c", p_set=[150, 260])
    return network


def test_set_points_and_results_both_pass_through_chained_hubs():
    network = chained_hubs()
    unsolved = to_pandapower(network, snapshot=1)
    network.optimize(include_objective_constant=False)
    for net in (unsolved, to_pandapower(network, snapshot=1)):
        assert net.bus.name.tolist() == ["a", "b", "c"]
        assert_same_flows(equivalent_flows(net), pypsa_flows(network, 1))


def test_a_phase_shifter_becomes_a_trafo():
    network = chained_hubs()
    network.transformers["phase_shift"] = 4.0
    net = to_pandapower(network, snapshot=0)
    network.links["p_set"] = [100.0, 70.0]  # lpf does not work out the flows from the hubs
    network.lpf(0)
    assert net.trafo.name.tolist() == ["ca"]
    assert_same_flows(equivalent_flows(net), pypsa_flows(network, 0))


def test_a_round_trip_keeps_every_flow():
    net = awkward_net()
    found = equivalent_flows(to_pandapower(from_pandapower(net, setpoints=True)))
    pp.rundcpp(net)
    assert_same_flows(found, branch_flows(net))


def test_a_missing_snapshot_or_set_point_is_not_passed_over():
    network = chained_hubs()
    with pytest.raises(WardError, match="does not pick one snapshot"):
        to_pandapower(network)
    network.generators.loc["coal", "p_set"] = np.nan
    with pytest.warns(WardWarning, match="coal: no result and no p_set"):
        to_pandapower(network, snapshot=0)
