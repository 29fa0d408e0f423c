"""A net that ``optimize`` has solved can be checked and drawn, until it changes."""

import copy
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from pypsa_ward import WardError, optimize, plot, verify, ward_reduce
from pypsa_ward.adapters.inputs import as_network, as_solved_network
from tests.adapters.pandapower.nets import awkward_net, pp, rundcopp, triangle

SERIES = {"gen.max_p_mw": pd.DataFrame({0: [150.0, 30.0, 150.0]})}


@pytest.fixture(scope="module")
def solved():
    timeseries = pytest.importorskip("pandapower.timeseries")
    net = triangle()
    net.gen["start_up_cost"] = 5.0
    source = timeseries.DFData(pd.DataFrame({"a": [60.0, 90.0, 120.0]}))
    pp.control.ConstControl(net, "load", "p_mw", 0, "a", source)
    optimize(net, time_series=SERIES)
    return net


@pytest.mark.filterwarnings("ignore::pypsa_ward.WardWarning")
def test_recalled_network_has_the_flows_of_rundcopp_and_passes_the_check():
    net = awkward_net()
    expected = rundcopp(net).res_line.p_from_mw[[12, 5]]
    optimize(net)
    network = as_solved_network(net)
    np.testing.assert_allclose(network.lines_t.p0.iloc[0][["line_12", "line_5"]], expected, atol=2e-3)
    assert verify(network).ok


def test_copies_and_labels_do_not_spoil_it(solved, tmp_path):
    renamed = copy.deepcopy(solved)
    renamed.bus["name"] = "new"
    pp.to_pickle(solved, str(tmp_path / "net.p"))
    for net in (renamed, pickle.loads(pickle.dumps(solved)), pp.from_pickle(str(tmp_path / "net.p"))):
        assert verify(as_solved_network(net)).ok
    assert b"pypsa." not in pickle.dumps(solved)


def test_json_keeps_the_results_but_cannot_be_checked(solved):
    loaded = pp.from_json_string(pp.to_json(solved))
    assert loaded.res_cost == pytest.approx(solved.res_cost)
    with pytest.raises(WardError, match=r"call optimize\(net\) first"):
        as_solved_network(loaded)


@pytest.mark.parametrize(
    ("frame_of", "column", "label"),
    [
        (lambda net: net.res_gen, "p_mw", "res_gen.p_mw"),
        (lambda net: net.res_line, "loading_percent", "res_line.loading_percent"),
        (lambda net: net.res_time_series["res_gen.p_mw"], 0, "res_time_series"),
        (lambda net: net.line, "max_i_ka", "line.max_i_ka"),
        (lambda net: net.poly_cost, "cp1_eur_per_mw", "poly_cost"),
        (lambda net: net.controller.object[0].data_source.df, "a", "controllers of load.p_mw"),
    ],
)
def test_edit_after_the_solve_is_named(solved, frame_of, column, label):
    net = copy.deepcopy(solved)
    frame_of(net).loc[0, column] += 1.0
    with pytest.raises(WardError, match=label):
        plot.loading(net)


def test_results_of_a_later_power_flow_are_refused(solved):
    net = copy.deepcopy(solved)
    pp.rundcpp(net)
    with pytest.raises(WardError, match="has changed"):
        as_solved_network(net)


def test_plots_show_what_the_tables_hold(solved):
    ax = plot.loading(solved)
    line = int(ax.get_yticklabels()[0].get_text().removeprefix("line_"))
    expected = solved.res_time_series["res_line.loading_percent"][line]
    np.testing.assert_allclose(ax.images[0].get_array()[0], expected, atol=1e-6)
    assert plot.commitment(solved).images[0].get_array().shape == (1, 3)
    reduced = ward_reduce(as_network(solved, SERIES))
    plot.before_after(solved, reduced, time_series=SERIES)
    plot.split(solved, reduced, "gen_0", time_series=SERIES)
    plt.close("all")
