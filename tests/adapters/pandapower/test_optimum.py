"""``from_pandapower``, stock ``optimize`` and ``write_results`` against ``rundcopp``."""

import copy
import itertools

import pandas as pd
import pytest

from pypsa_ward import WardError, WardWarning
from pypsa_ward.adapters.pandapower import from_pandapower, write_results
from tests.adapters.pandapower.nets import assert_same_results, awkward_net, pp, rundcopp

control = pytest.importorskip("pandapower.control")
timeseries = pytest.importorskip("pandapower.timeseries")


def solve(net, **options):
    network = from_pandapower(net, **options)
    assert network.optimize(include_objective_constant=False) == ("ok", "optimal")
    write_results(net, network)
    return network


def quadratic(net):
    net.poly_cost.loc[2, ["cp0_eur", "cp2_eur_per_mw2"]] = 100.0, 0.05


def piecewise(net):
    net.poly_cost = net.poly_cost.drop([2, 4])
    pp.create_pwl_cost(net, 1, "gen", [[0, 5, 10], [5, 40, 30], [40, 100, 43]])
    pp.create_pwl_cost(net, 9, "sgen", [[2, 9, 12], [9, 20, 80]])


@pytest.mark.parametrize("costs", [quadratic, piecewise])
def test_every_result_table_equals_rundcopp(costs):
    net = awkward_net()
    costs(net)
    expected = rundcopp(net)
    solve(net)
    assert expected.res_bus.lam_p[[40, 7]].diff().abs().max() > 1  # a limit binds
    assert_same_results(net, expected)


def test_without_costs_the_generated_power_is_minimised():
    net = awkward_net()
    net.poly_cost = net.poly_cost[:0]
    expected = rundcopp(net)
    solve(net)
    assert net.res_cost == pytest.approx(expected.res_cost)


def test_each_snapshot_equals_its_own_rundcopp(tmp_path):
    net = awkward_net()
    piecewise(net)
    steps = pd.date_range("2030-01-01", periods=3, freq="h")
    demand = pd.DataFrame({"town": [50.0, 40, 54], "works": [20.0, 24, 18]}, index=steps)
    wind = pd.DataFrame({9: [20.0, 4, 11]}, index=steps)
    reference = copy.deepcopy(net)
    control.ConstControl(net, "load", "p_mw", [13, 2], ["town", "works"], timeseries.DFData(demand), 2.0)
    with pytest.warns(WardWarning, match="storage_3.*no energy limit"):
        solve(net, time_series={"sgen.max_p_mw": wind, ("load", "q_mvar"): demand})

    for step in steps:
        reference.load.loc[[13, 2], "p_mw"] = 2 * demand.loc[step].to_numpy()
        reference.sgen.loc[9, "max_p_mw"] = wind.at[step, 9]
        expected = rundcopp(reference)
        assert net.res_time_series["res_cost"].cost[step] == pytest.approx(expected.res_cost)
        for key in net.res_time_series.keys() - {"res_cost", "res_gen.status"}:
            table, column = key.split(".")
            found = net.res_time_series[key].loc[step]
            pd.testing.assert_series_equal(found, expected[table][column], atol=2e-3, check_names=False)
    expected.res_cost = net.res_time_series["res_cost"].cost.sum()
    assert_same_results(net, expected)

    pp.to_json(net, tmp_path / "net.json")
    assert pp.from_json(tmp_path / "net.json").res_time_series.keys() == net.res_time_series.keys()


@pytest.mark.parametrize("segments", [False, True])
def test_commitment_equals_the_best_schedule_that_rundcopp_finds(segments):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_line_from_parameters(net, 0, 1, 10, 0.1, 0.4, 0, 0.5, max_loading_percent=100)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=500)
    pp.create_gen(net, 1, 0, min_p_mw=30, max_p_mw=80, controllable=True, start_up_cost=150.0, min_up_time=2)
    net.gen["down_time_before"] = 5
    pp.create_load(net, 1, 0)
    pp.create_poly_cost(net, 0, "ext_grid", 20)
    if segments:
        pp.create_pwl_cost(net, 0, "gen", [[0, 40, 25], [40, 80, 35]])
    else:
        pp.create_poly_cost(net, 0, "gen", 25, cp0_eur=60)
    demand = [40.0, 150.0, 60.0, 20.0]

    def cost(p_mw, on):
        single = copy.deepcopy(net)
        single.load["p_mw"], single.gen["in_service"] = p_mw, on
        try:
            pp.rundcopp(single)
        except pp.OPFNotConverged:
            return float("inf")
        return single.res_cost

    costs = [{on: cost(p_mw, on) for on in (False, True)} for p_mw in demand]
    totals = {}
    for schedule in itertools.product((False, True), repeat=len(demand)):
        runs = "".join("x" if on else " " for on in schedule).split()
        if all(len(run) >= 2 for run in runs):
            totals[schedule] = 150 * len(runs) + sum(c[on] for c, on in zip(costs, schedule, strict=True))

    solve(net, time_series={"load.p_mw": pd.DataFrame({0: demand})})
    assert net.res_cost == pytest.approx(min(totals.values()))
    assert totals[tuple(net.res_time_series["res_gen.status"][0] > 0.5)] == pytest.approx(net.res_cost)
    assert net.res_bus.lam_p.isna().all()


@pytest.mark.parametrize(
    ("time_series", "message"),
    [
        ({"trafo.tap_pos": pd.DataFrame({6: [1, 2]})}, "trafo.tap_pos is not supported"),
        ({"load.p_mw": pd.DataFrame({"13": [1, 2]})}, "'13'; each must be an index of net.load"),
        ({"load.p_mw": pd.DataFrame({13: [1, None]})}, "missing values for load_13"),
        ({"load.p_mw": pd.DataFrame({13: [1, 2]}), "sgen.p_mw": pd.DataFrame({4: [1]})}, "other time steps"),
        ({"load": pd.DataFrame({13: [1]})}, "must look like"),
    ],
)
def test_a_series_that_cannot_be_honoured_is_refused(time_series, message):
    with pytest.raises(WardError, match=message):
        from_pandapower(awkward_net(), time_series=time_series)


def test_results_are_not_invented_for_an_unsolved_network():
    net = awkward_net()
    with pytest.raises(WardError, match="optimise it first"):
        write_results(net, from_pandapower(net))
