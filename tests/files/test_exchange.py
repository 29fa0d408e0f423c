import pandas as pd
import pytest

from pypsa_ward.errors import WardError, WardWarning
from pypsa_ward.files import read_case
from pypsa_ward.files.exchange.network import Omissions, from_powsybl

# Three voltage levels, a tap, a phase shifter, a transformer of three windings and a load that is off.
RAW = """0, 100.0, 33, 0, 0, 50.0 / a grid of our own
first title
second title
1,'A',380.0,3,1,1,1,1.0,0.0
2,'B',380.0,1,1,1,1,1.0,0.0
3,'C',110.0,1,1,1,1,1.0,0.0
4,'D',20.0,1,1,1,1,1.0,0.0
0 / end of buses
3,'1',1,1,1,70.0,0.0,0,0,0,0,1,1
4,'1',1,1,1,20.0,0.0,0,0,0,0,1,1
2,'1',0,1,1,55.0,0.0,0,0,0,0,1,1
0 / end of loads
0 / end of shunts
1,'1',90.0,0,99,-99,1.0,0,100,0,1,0,0,1,1,100,200.0,10.0,1,1.0
0 / end of generators
1,2,'1',0.01,0.1,0.0,150.0,0,0,0,0,0,0,1,1,0,1,1.0
0 / end of branches
2,3,0,'1',1,1,1,0,0,2,'T',1,1,1.0
0.0,0.2,100.0
1.05,0,3.0,80.0,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0
1.0,0
1,3,4,'1',1,1,1,0,0,2,'W',1,1,1.0
0,0.3,100.0,0,0.25,100.0,0,0.35,100.0,1.0,0.0
0.98,0,-2.0,0,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0
1.02,0,0.0,0,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0
1.0,0,0.0,0,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0
0 / end of transformers
Q
"""


def assert_flows_of_pypowsybl(path):
    pypowsybl = pytest.importorskip("pypowsybl")
    with pytest.warns(WardWarning, match="no costs"):
        network = read_case(path)
    return assert_same_flows(network, pypowsybl.network.load(path))


def assert_same_flows(network, grid):
    pytest.importorskip("pypowsybl").loadflow.run_dc(grid)
    network.generators["p_set"] = -grid.get_generators().p
    network.lpf()
    tables = [grid.get_lines().p1, grid.get_2_windings_transformers().p1, grid.get_boundary_lines().p]
    tables += [grid.get_3_windings_transformers()[f"p{leg}"].add_suffix(f" leg {leg}") for leg in (1, 2, 3)]
    found = pd.concat([network.lines_t.p0, network.transformers_t.p0], axis=1).iloc[0]
    expected = {name: flow for table in tables for name, flow in table.dropna().items()}
    assert found[list(expected)].to_dict() == pytest.approx(expected, abs=1e-4)
    return network


def test_a_raw_file_has_the_dc_flows_of_pypowsybl(tmp_path):
    (tmp_path / "grid.txt").write_bytes(RAW.replace("\n", "\r\n").encode("utf-16"))
    (tmp_path / "grid.raw").write_text(RAW)
    network = assert_flows_of_pypowsybl(tmp_path / "grid.raw")
    assert (network.lines.s_nom["L-1-2-1"], network.loads.p_set.sum()) == pytest.approx((150, 90))
    with pytest.warns(WardWarning):
        assert list(read_case(tmp_path / "grid.txt").buses.index[:4]) == ["B1", "B2", "B3", "B4"]


def test_a_cgmes_model_has_the_dc_flows_of_pypowsybl(tmp_path):
    pytest.importorskip("pypowsybl").network.create_ieee14().save(tmp_path / "grid.zip", "CGMES")
    assert_flows_of_pypowsybl(tmp_path / "grid.zip")


def test_boundaries_and_tie_lines_have_the_dc_flows_of_pypowsybl():
    grids = pytest.importorskip("pypowsybl").network
    for grid in (
        grids.create_micro_grid_be_network(),
        grids.create_eurostag_tutorial_example1_with_tie_lines_and_areas(),
    ):
        with pytest.warns(WardWarning):
            assert_same_flows(from_powsybl(grid, Omissions(list)), grid)


def test_a_ucte_file_has_the_dc_flows_of_pypowsybl(tmp_path):
    rest = f"{0:7} {-500:7} {500:7} {-500:7}"
    nodes = [
        f"FAAAAA11 {'':12} 0 2 {400:6} {0:7} {0:7} {-90:7} {0:7} {rest}",
        f"FBBBBB11 {'':12} 0 0 {'':6} {90:7} {0:7} {0:7} {0:7}",
    ]
    lines = [f"FAAAAA11 FBBBBB11 {order} 0 {1:6} {10 * order:6} {0:8} {1000:6}" for order in (1, 2)]
    (tmp_path / "grid.uct").write_text(
        "\n".join(["##C 2007.05.01", "##N", "##ZFR", *nodes, "##L", *lines, ""])
    )
    network = assert_flows_of_pypowsybl(tmp_path / "grid.uct")
    assert list(network.lines.s_nom) == pytest.approx([3**0.5 * 380] * 2)


def test_an_old_revision_is_refused_by_name(read_text):
    with pytest.raises(WardError, match="revision 30"):
        read_text(RAW.replace(" 33,", " 30,", 1), "grid.raw")
