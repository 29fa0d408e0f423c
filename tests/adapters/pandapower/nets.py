"""A small net with every kind of element, and comparisons with pandapower's own results."""

import copy
from functools import cache

import numpy as np
import pandas as pd
import pytest

pp = pytest.importorskip("pandapower")


def awkward_net():
    """Indices are unsorted and have gaps, names are missing or repeated, and the grid is congested."""
    return copy.deepcopy(_awkward_net())


@cache
def _awkward_net():
    net = pp.create_empty_network(sn_mva=37.0)
    for index in (40, 7, 19, 3, 88, 12, 61, 62, 70):
        pp.create_bus(net, 110, index=index, name="same", in_service=index != 70, geodata=(index, 1.0))
    for index, vn_kv in ((55, 20), (21, 20), (9, 10)):
        pp.create_bus(net, vn_kv, index=index)

    def line(index, ends, km, **options):
        options = {"max_loading_percent": 100.0} | options
        pp.create_line_from_parameters(net, *ends, km, 0.06, 0.4, 9, 0.6, index=index, **options)

    line(12, (40, 7), 30, parallel=2, df=0.8, max_loading_percent=30.0)
    line(5, (7, 19), 20)
    line(31, (3, 40), 45, max_loading_percent=np.nan)
    line(2, (88, 7), 25)
    line(8, (40, 19), 15)  # open at one end
    line(9, (40, 88), 15, in_service=False)
    line(14, (7, 70), 15)  # to a bus out of service
    line(15, (61, 62), 15)  # an island without a slack
    line(16, (19, 3), 5)  # shorted by a switch
    line(17, (12, 40), 50)
    pp.create_switch(net, 19, 3, "b", index=6)
    pp.create_switch(net, 88, 12, "b", z_ohm=2.0, index=4)
    pp.create_switch(net, 88, 40, "b", closed=False, index=11)
    pp.create_switch(net, 19, 8, "l", closed=False, index=1)
    pp.create_switch(net, 7, 5, "l", index=20)
    pp.create_impedance(net, 3, 88, 0.01, 0.09, 80, index=4)

    rated = {"max_loading_percent": 90.0}
    pp.create_transformer(net, 7, 55, "40 MVA 110/20 kV", tap_pos=3, index=6, **rated)
    pp.create_transformer(net, 88, 55, "25 MVA 110/20 kV", tap_pos=-2, parallel=2, index=3)
    pp.create_transformer(net, 40, 55, "25 MVA 110/20 kV", index=1, **rated)
    net.trafo.loc[3, "shift_degree"] += 2
    pp.create_switch(net, 55, 1, "t", closed=False, index=30)
    for index, bus in ((5, 19), (2, 40)):
        pp.create_transformer3w(net, bus, 21, 9, "63/25/38 MVA 110/20/10 kV", tap_pos=2, index=index, **rated)
    pp.create_switch(net, 9, 2, "t3", closed=False, index=31)

    pp.create_ext_grid(net, 40, va_degree=4.0, min_p_mw=-50, max_p_mw=300, index=1)
    pp.create_ext_grid(net, 12, va_degree=3.0, min_p_mw=0, max_p_mw=15, index=0)
    pp.create_gen(net, 19, 30, min_p_mw=10, max_p_mw=120, scaling=0.9, controllable=True, index=1)
    pp.create_gen(net, 88, 12, min_p_mw=0, max_p_mw=50, controllable=False, index=0)
    pp.create_gen(net, 7, 99, min_p_mw=0, max_p_mw=99, in_service=False, index=2)
    pp.create_sgen(net, 55, 8, min_p_mw=0, max_p_mw=20, controllable=True, index=9)
    pp.create_sgen(net, 21, 9, min_p_mw=0, max_p_mw=6, scaling=0.5, controllable=False, index=4)
    pp.create_load(net, 7, 110, scaling=1.1, index=13)
    pp.create_load(net, 55, 45, index=2)
    pp.create_load(net, 9, 14, index=7)
    pp.create_load(net, 3, 10, min_p_mw=5, max_p_mw=25, controllable=True, index=4)
    pp.create_load(net, 70, 5, index=1)
    pp.create_load(net, 7, 500, in_service=False, index=0)
    pp.create_storage(net, 21, 2, 10, min_p_mw=-4, max_p_mw=3, controllable=True, index=3)
    pp.create_storage(net, 9, 1.5, 10, index=1)
    pp.create_motor(net, 9, 2, 0.9, efficiency_percent=90, loading_percent=80)
    pp.create_shunt(net, 55, 1, p_mw=0.4, step=2, max_step=2, vn_kv=21)
    pp.create_ward(net, 88, 3, 1, 2, 1, index=2)
    pp.create_xward(net, 19, 4, 1, 1, 1, 1, 8, 1.0, index=5)
    pp.create_dcline(net, 40, 88, 10, 2.0, 0.3, 1, 1, max_p_mw=18, index=3)
    pp.create_dcline(net, 7, 12, -4, 1.0, 0.1, 1, 1, max_p_mw=6, index=1)

    pp.create_poly_cost(net, 1, "ext_grid", 20)
    pp.create_poly_cost(net, 0, "ext_grid", 26)
    pp.create_poly_cost(net, 1, "gen", 41)
    pp.create_poly_cost(net, 0, "gen", 7)
    pp.create_poly_cost(net, 9, "sgen", 33)
    pp.create_poly_cost(net, 4, "load", -45)
    pp.create_poly_cost(net, 3, "storage", -28)
    pp.create_poly_cost(net, 3, "dcline", 0.5)
    return net


def triangle():
    """A cheap gen whose direct line to the load is weak, and a dear grid connection at the load."""
    return copy.deepcopy(_triangle())


@cache
def _triangle():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110)
    for ends, max_i_ka in (((0, 2), 0.3), ((0, 1), 1.0), ((1, 2), 1.0)):
        pp.create_line_from_parameters(net, *ends, 10, 0.1, 0.4, 0, max_i_ka, max_loading_percent=100.0)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 2, min_p_mw=0, max_p_mw=300), "ext_grid", 50)
    pp.create_poly_cost(net, pp.create_gen(net, 0, 20, min_p_mw=0, max_p_mw=150), "gen", 10)
    pp.create_load(net, 2, 120)
    return net


def rundcopp(net):
    """Return a copy that ``rundcopp`` has solved, corrected for two of its slips."""
    net = copy.deepcopy(net)
    net.dcline["loss_mw"] /= net.sn_mva  # it takes them for per-unit values
    pp.rundcopp(net)
    net.res_bus.loc[net.res_bus.va_degree.isna(), ["lam_p", "lam_q"]] = np.nan  # uninitialised memory
    return net


def branch_flows(net):
    """Return pandapower's flows under the names that the converted branches have."""
    columns = [("line", "", "p_from_mw", 1), ("trafo", "", "p_hv_mw", 1), ("impedance", "", "p_from_mw", 1)]
    columns += [("trafo3w", f"_{w}", f"p_{w}_mw", 1 if w == "hv" else -1) for w in ("hv", "mv", "lv")]
    return pd.Series(
        {
            f"{table}_{index}{suffix}": sign * p_mw
            for table, suffix, column, sign in columns
            for index, p_mw in net[f"res_{table}"][column].items()
        }
    )


def pypsa_flows(network, snapshot=None):
    flows = pd.concat([network.lines_t.p0, network.transformers_t.p0], axis=1)
    return flows.iloc[0] if snapshot is None else flows.loc[snapshot]


def equivalent_flows(net):
    """Return the flows of ``rundcpp`` on a net from ``to_pandapower``, by name."""
    pp.rundcpp(net)
    flows = dict(zip(net.impedance.name, net.res_impedance.p_from_mw, strict=True))
    return pd.Series(flows | dict(zip(net.trafo.name, net.res_trafo.p_hv_mw, strict=True)))


def assert_same_flows(found, expected, tolerance=1e-6):
    """A branch that the conversion left out must carry nothing."""
    expected = expected.fillna(0.0)
    np.testing.assert_allclose(
        found.reindex(expected.index, fill_value=0.0), expected, atol=tolerance, rtol=0
    )


def assert_same_results(found, expected):
    assert found.res_cost == pytest.approx(expected.res_cost, rel=1e-6)
    assert found.OPF_converged
    for key, table in expected.items():
        if key.startswith("res_") and isinstance(table, pd.DataFrame) and not table.empty:
            pd.testing.assert_frame_equal(found[key], table, atol=2e-3, rtol=0, check_like=True, obj=key)
