"""Gaps in ``controllable`` against ``rundcopp``, and controllers against ``run_timeseries``."""

import copy

import numpy as np
import pandas as pd
import pytest

from pypsa_ward import WardError, WardWarning, from_pandapower, optimize
from tests.adapters.pandapower.nets import pp, rundcopp, triangle

control, timeseries = pp.control, pytest.importorskip("pandapower.timeseries")


@pytest.mark.filterwarnings("ignore::pypsa_ward.WardWarning")
@pytest.mark.parametrize(
    "flags",
    [None, [None, True], [np.nan, False], [np.nan, 0.0], [2, 0], ["yes", ""]],
    ids=str,
)
def test_controllable_is_read_as_rundcopp_reads_it(flags):
    net = triangle()
    net.gen, net.poly_cost = net.gen[:0], net.poly_cost[:1]
    for table, cost in (("gen", 10), ("sgen", 12), ("load", -70), ("storage", -80)):
        extra = {"max_e_mwh": 1} if table == "storage" else {}
        for p_mw in (2, 3):
            getattr(pp, f"create_{table}")(net, 1, p_mw, min_p_mw=0, max_p_mw=9, index=10 + p_mw, **extra)
        net[table] = net[table].loc[[12, 13]].drop(columns="controllable", errors="ignore")
        if flags is not None:
            net[table]["controllable"] = flags
        # rundcopp misplaces the cost of a fixed element, so only an element that it dispatches gets one.
        first = flags and flags[0]
        if table == "gen" or (pd.notna(first) and first):
            net[table] = net[table].reset_index(drop=True)
            pp.create_poly_cost(net, 0, table, cost)
    pp.create_ward(net, 2, 60, 0, 0, 0)
    expected = rundcopp(net)
    optimize(net)
    assert net.res_cost == pytest.approx(expected.res_cost, abs=1e-2)
    for table in ("res_gen", "res_sgen", "res_load", "res_storage"):
        np.testing.assert_allclose(net[table].p_mw, expected[table].p_mw, atol=1e-2)


def test_gen_held_by_a_gap_is_named():
    net = triangle()
    net.gen["controllable"] = None
    with pytest.warns(WardWarning, match="gen_0.*None is held at p_mw"):
        from_pandapower(net)


def constant(net, p_mw, kind=control.ConstControl, **options):
    source = timeseries.DFData(pd.DataFrame({"a": [p_mw, p_mw + 1.0]}))
    return kind(net, "load", "p_mw", 0, "a", source, **options)


def assert_same_last_load(net):
    found = from_pandapower(net).loads_t.p_set.load_0.iloc[-1]
    theirs = copy.deepcopy(net)
    timeseries.run_timeseries(theirs, range(2), verbose=False, numba=False)
    assert found == theirs.load.p_mw[0]


@pytest.mark.parametrize(
    "controllers",
    [
        [{"order": 2}, {"order": 1}],
        [{"level": 1, "order": 0}, {"level": 0, "order": 5}],
        [{"level": [0, 3]}, {"level": 2, "order": 9}],
        [{"level": 0.5}, {"level": 0}, {"level": 4, "in_service": False}],
        [{"order": 3, "scale_factor": 0.5}, {"order": -1}],
        [{}] * 20,
    ],
)
def test_last_controller_to_run_wins(controllers):
    net = triangle()
    for number, options in enumerate(controllers):
        constant(net, 10.0 + 3 * number, **options)
    assert_same_last_load(net)


def test_scale_factor_is_dropped_where_pandapower_drops_it():
    net = triangle()
    source = timeseries.DFData(pd.DataFrame({"a": [10.0, 20.0], "day": ["Mon", "Tue"]}))
    control.ConstControl(net, "load", "p_mw", [0], ["a"], source, scale_factor=2.0)
    with pytest.warns(WardWarning, match="scale_factor is ignored"):
        found = from_pandapower(net).loads_t.p_set.load_0[1]
    net.controller.object[0].time_step(net, 1)
    assert found == net.load.p_mw[0]


def test_controllers_that_cannot_be_read_are_not_passed_in_silence():
    class Doubling(control.ConstControl):
        def time_step(self, net, time):
            super().time_step(net, time)
            net.load["p_mw"] *= 2

    net = triangle()
    control.basic_controller.Controller(net)
    with pytest.warns(WardWarning, match="controller_0: not a plain ConstControl"):
        from_pandapower(net)
    constant(net, 10.0, Doubling)
    with pytest.raises(WardError, match="controller_1: only DFData"):
        from_pandapower(net)
