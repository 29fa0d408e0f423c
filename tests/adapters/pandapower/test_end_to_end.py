"""The public functions take a pandapower net where they take a network."""

import pytest

import pypsa_ward
from tests.adapters.pandapower.nets import (
    assert_same_flows,
    assert_same_results,
    awkward_net,
    branch_flows,
    equivalent_flows,
    pp,
    pypsa_flows,
    rundcopp,
)

networks = pytest.importorskip("pandapower.networks")
KEPT = ["line_12", "line_5", "trafo_6"]


@pytest.mark.parametrize("make", [awkward_net, networks.case39])
def test_optimize_fills_the_tables_as_rundcopp_does(make):
    net = make()
    expected = rundcopp(net)
    assert pypsa_ward.optimize(net) == ("ok", "optimal")
    assert_same_results(net, expected)


def test_a_reduced_net_solves_expands_and_exports_to_the_flows_of_rundcopp():
    net = awkward_net()
    expected = branch_flows(rundcopp(net))
    reduced = pypsa_ward.ward_reduce(net, keep=KEPT, shape="mesh")
    reduced.optimize(include_objective_constant=False)
    solved = pypsa_ward.expand(reduced, net)
    assert pypsa_ward.verify(solved).ok
    assert_same_flows(pypsa_flows(solved), expected, tolerance=1e-3)
    assert_same_flows(equivalent_flows(pypsa_ward.to_pandapower(reduced)), expected[KEPT], tolerance=1e-3)


def test_an_unsolved_equivalent_has_the_flows_of_rundcpp():
    net = awkward_net()
    for table in ("line", "trafo", "trafo3w"):
        del net[table]["max_loading_percent"]  # the set-points overload some
    reduced = pypsa_ward.ward_reduce(pypsa_ward.from_pandapower(net, setpoints=True), keep=KEPT, shape="mesh")
    pp.rundcpp(net)
    assert_same_flows(equivalent_flows(pypsa_ward.to_pandapower(reduced)), branch_flows(net)[KEPT])
