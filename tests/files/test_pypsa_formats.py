import csv
import gzip
import os

import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_ward.errors import WardError
from pypsa_ward.files import atomic_output, read_case, write_network

NAMES = ["=1+1", "'=1+1", "@home", "-a", "-5", "007", "7", "NA", "1e3", ' Liège, "sud"; ']
NAMES += ["# 1", "a\rb", "a\r\nb"]


class MakesAFolder:
    """Unpickling it creates a folder, which shows that code was run."""

    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


@pytest.fixture(scope="module")
def network():
    network = pypsa.Network(name="=odd")
    network.set_snapshots(pd.date_range("2030-01-01", periods=3, freq="h"))
    network.add("Bus", NAMES)
    network.add("Line", NAMES[1:], bus0=NAMES[:-1], bus1=NAMES[1:], x=0.1 + 0.2, s_nom=np.inf)
    network.add("Load", NAMES, bus=NAMES, p_set=np.arange(-10.0, 29).reshape(3, -1) / 7)
    network.add(
        "Generator", ["007", "7"], bus=["007", "7"], p_nom=5, committable=[True, False], min_up_time=2
    )
    network.add(
        "Link", "hub", bus0="7", bus1="NA", bus2="007", bus3="-a", efficiency2=1 / 3, efficiency3=-0.1
    )
    network.add("Link", "plain", bus0="7", bus1="NA", p_nom=np.inf)
    network.meta = {"record": {"names": NAMES, "limit": float("inf"), "shares": [1 / 3] * 30_000}}
    return network


def assert_same_network(found, expected):
    assert (found.name, found.meta) == (expected.name, expected.meta)
    assert list(found.snapshots) == list(expected.snapshots)
    exactly = {"check_exact": True, "check_like": True, "check_index_type": False, "check_column_type": False}
    for table in ("buses", "lines", "loads", "generators", "links"):
        pd.testing.assert_frame_equal(
            getattr(found, table), getattr(expected, table), check_dtype=False, **exactly
        )
    assert found.loads_t.p_set.to_dict("list") == expected.loads_t.p_set.to_dict("list")


@pytest.mark.parametrize("name", ["small.nc", "SMALL.H5", "small"])
def test_a_network_comes_back_exactly_as_it_was_written(network, tmp_path, name):
    if name.endswith("H5"):
        pytest.importorskip("tables")
    write_network(network, tmp_path / name)
    assert list(tmp_path.iterdir()) == [tmp_path / name]
    assert_same_network(read_case((tmp_path / name).rename(tmp_path / "unnamed")), network)


@pytest.mark.parametrize("name", ["curves.nc", "curves"])
def test_cost_curves_come_back(instance, read_text, tmp_path, name):
    written = read_text(instance)
    write_network(written, tmp_path / name)
    found = read_case(tmp_path / name)
    assert list(found.snapshots) == [0, 1, 2]
    assert found.links.marginal_cost.to_dict() == written.links.marginal_cost.to_dict()
    for attribute, table in getattr(written.c.generators, "piecewise", {}).items():
        assert found.c.generators.piecewise[attribute].to_dict() == table.to_dict()


def test_one_of_pypsas_examples_reads_as_pypsa_reads_it(shared, read_text, tmp_path):
    path = shared / "pypsa" / "storage-hvdc.nc"
    with pypsa.option_context("general.allow_network_requests", False):
        expected = pypsa.Network(path)
    assert_same_network(read_text(gzip.compress(path.read_bytes()), "example.nc.gz"), expected)
    expected.export_to_csv_folder(tmp_path / "example")
    assert_same_network(read_case(tmp_path / "example"), expected)
    with pytest.raises(WardError, match="cut short"):
        read_text(path.read_bytes()[:50_000], "half.nc")


def test_no_cell_of_a_csv_folder_is_a_formula(network, tmp_path):
    write_network(network, tmp_path / "small")
    for path in (tmp_path / "small").glob("*.csv"):
        for cell in (cell for row in csv.reader(path.read_text("utf-8").splitlines()) for cell in row):
            if cell.startswith(("=", "+", "-", "@")):
                float(cell)


def test_a_very_long_cell_survives_and_the_limit_of_the_csv_module_stays(tmp_path):
    outline = "POLYGON ((" + "4.35 50.85, " * 20_000 + "4.35 50.85))"
    network = pypsa.Network()
    network.add("Bus", "Nord", outline=outline)
    write_network(network, tmp_path / "country")
    assert read_case(tmp_path / "country").buses.at["Nord", "outline"] == outline
    assert csv.field_size_limit() == 2**17 < len(outline)  # Python's default


def type_folder(folder, **tables):
    tables = {"buses": "name\nNord\nSüd\n", "snapshots": "snapshot\n2030-01-01\n2030-01-02\n"} | tables
    for name, text in tables.items():
        (folder / f"{name.replace('__', '-')}.csv").write_bytes(text.encode("utf-8-sig"))
    return folder


def test_a_folder_from_a_european_spreadsheet_reads_right(tmp_path):
    generators = "sep=;\r\nname;bus;P Nom;committable\r\ng;Süd;1,5;FALSE\r\n;;;\r\n"
    series = ";g\r\n2030-01-02;0,25\r\n2030-01-01;0,5\r\n"
    network = read_case(type_folder(tmp_path, generators=generators, generators__p_max_pu=series))
    assert list(network.generators.loc["g", ["bus", "p_nom", "committable"]]) == ["Süd", 1.5, False]
    assert list(network.generators_t.p_max_pu["g"]) == [0.5, 0.25]


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"loads": "name,bus,p_set\nl,Ost,1\n"}, "loads.csv, line 2.*'Ost'"),
        ({"loads": "name,bus,p_set\nl,Nord,1 MW\n"}, "line 2.*p_set.*not a number"),
        ({"loads": "name,bus,p_set\nl,Nord,1\nm,No"}, "line 3: 2 cells"),
        ({"loads": "name,bus,p_set\nl,Nord,1\nm,,1\n"}, "line 3.*not a name among the buses"),
        ({"loads": 'name,bus\nl,"Nord"x\n'}, "loads.csv, line 2: ',' expected after"),
        ({"loads": 'name,bus\nl,Nord\nm,"No'}, "loads.csv, line 3: unexpected end of data"),
        ({"loads": "name,bus,active\nl,Nord,no\n"}, "neither True nor False"),
        ({"loads": "name,bus\nl,Nord\n", "loads__p_set": ",l\n0,1\n"}, "1 rows for 2 snapshots"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, tables, cause):
    with pytest.raises(WardError, match=cause):
        read_case(type_folder(tmp_path, **tables))


def test_a_pickle_in_an_hdf5_file_runs_nothing(tmp_path):
    tables = pytest.importorskip("tables")
    with tables.open_file(tmp_path / "case.h5", "w") as file:
        file.create_group("/", "buses")._v_attrs.note = MakesAFolder(tmp_path / "ran")
    with pytest.raises(WardError, match=r"pickle that names .*mkdir"):
        read_case(tmp_path / "case.h5")
    assert not (tmp_path / "ran").exists()


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "out.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_output(tmp_path / "out.txt") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"out.txt": "old"}


def test_a_folder_is_replaced_whole_but_only_if_it_holds_nothing_but_a_network(network, tmp_path):
    (folder := tmp_path / "out").mkdir()
    type_folder(folder, stores="name,bus\nstale,Nord\n")
    write_network(network, folder)
    assert not (folder / "stores.csv").exists()
    (folder / "thesis.csv").write_text("mine")
    with pytest.raises(WardError, match=r"thesis\.csv"):
        write_network(network, folder)
    assert (folder / "thesis.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "cause"), [("out.xlsx", "unknown suffix"), ("absent/out.nc", "No such file")]
)
def test_a_path_that_cannot_be_written_is_refused(network, tmp_path, name, cause):
    with pytest.raises(WardError, match=cause):
        write_network(network, tmp_path / name)
