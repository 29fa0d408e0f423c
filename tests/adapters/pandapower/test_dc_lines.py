import pypsa
import pytest

from pypsa_ward import WardWarning, from_pandapower, optimize, to_pandapower

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("error::pypsa_ward.errors.WardWarning")


def two_buses(from_bus, p_mw):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_line_from_parameters(net, 0, 1, 10, 0.1, 0.4, 0, 1.0)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=300), "ext_grid", 20)
    pp.create_load(net, 1, 60)
    pp.create_dcline(net, from_bus, 1 - from_bus, p_mw, 4, 0, 1, 1, max_p_mw=52)
    return net


@pytest.mark.parametrize("p_mw", [-3, 0])
def test_a_line_that_would_gain_power_is_named(p_mw):
    with pytest.warns(WardWarning, match="dcline_0.*delivers more than it takes"):
        from_pandapower(two_buses(1, p_mw))


def test_a_line_that_runs_forwards_gains_nothing_also_under_pypsas_new_interface():
    with pypsa.option_context("api.new_components_api", True):
        optimize(net := two_buses(0, 3), log_to_console=False)
        assert len(to_pandapower(from_pandapower(net, setpoints=True)).bus) == 2
    assert net.res_ext_grid.p_mw.sum() == pytest.approx(60)
