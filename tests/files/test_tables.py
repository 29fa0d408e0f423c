import pandas as pd
import pypsa
import pytest

from pypsa_ward.errors import WardError, WardWarning
from pypsa_ward.files import read_case
from pypsa_ward.files.tables.dates import readings
from pypsa_ward.files.tables.numbers import Exact
from pypsa_ward.files.tables.table import Table
from tests.files.test_pypsa_formats import type_folder

pytestmark = pytest.mark.filterwarnings("error::pypsa_ward.errors.WardWarning")


def numbers(cells):
    rows = list(enumerate([["p"], *([cell] for cell in cells)], start=1))
    return Table.from_rows("t", rows, lambda row: 0, point_is_usual=False).numbers([0])[:, 0].tolist()


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.200", "0,5"], [1200, 0.5]),
        (["1.200", "0.5"], [1.2, 0.5]),
        (["1,200", "1,000,000"], [1200, 1e6]),
        (["1,200", "1.234,5"], [1.2, 1234.5]),
        (["1\u202f200,5", "\N{MINUS SIGN}1,2E+03"], [1200.5, -1200]),
        (["1'200", "0.125", Exact(1.125)], [1200, 0.125, 1.125]),
    ],
)
def test_the_whole_table_decides_the_decimal_mark(cells, values):
    assert numbers(cells) == values


@pytest.mark.parametrize(
    "cells", [["1.200", "450"], ["0,5", "0.5"], ["12.34,5", "0,5"], ["1,200", Exact(0.5)]]
)
def test_a_number_with_two_readings_is_refused(cells):
    with pytest.raises(WardError, match="line"):
        numbers(cells)


def test_whatever_is_not_used_is_named(tmp_path):
    tables = {
        "buses": "Our grid,\nname,v_nom\nNord,380\nSüd,\nSource: TSO,\nTotal,380\n",
        "loads": "name,bus,p_set (MW),q_sett\nl,Süd,,1\nname,bus,p_set (MW),q_sett\nTotal,,0,1\n",
        "generator": "name,bus\ng,Nord\n",
    }
    with pytest.warns(WardWarning) as caught:
        network = read_case(type_folder(tmp_path, **tables))
    assert (list(network.buses.index), list(network.loads.index)) == (["Nord", "Süd"], ["l"])
    said = "\n".join(str(warning.message) for warning in caught)
    for words in (
        "Our grid",
        "Source: TSO",
        "Total",
        'mean "q_set"',
        'mean "generators"',
        '"p_set" is empty for l',
    ):
        assert words in said


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"loads": "name,bus,p_set (kW)\nl,Nord,1\n"}, "PyPSA expects MW"),
        ({"loads__p_set": ",l\n2031-01-01,1\n2031-01-02,2\n"}, "'2031-01-01' is not among the snapshots"),
        ({"loads__p_set": ",l\n2030-01-01,1\n2030-01-02,\n"}, "line 3.*gap"),
        ({"loads__p_set": "snapshot l\n0 1\n1 2\n"}, "not among the snapshots"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, tables, cause):
    with pytest.raises(WardError, match=cause):
        read_case(type_folder(tmp_path, **({"loads": "name,bus\nl,Nord\n"} | tables)))


def test_pypsas_workbook_gives_the_network_back(instance, read_text, tmp_path):
    pytest.importorskip("openpyxl")
    written = read_text(instance)
    written.set_snapshots(pd.date_range("2030-01-01", periods=3, freq="h"))
    written.loads_t.p_set["Genève"] = [1.125, 2.5, 3]
    written.meta = {"lines": ["tie"], "costs": {"fixed": 1.5}}
    written.export_to_excel(tmp_path / "n.xlsx")
    found = read_case(tmp_path / "n.xlsx")
    assert (found.meta, list(found.snapshots)) == (written.meta, list(written.snapshots))
    assert list(found.loads_t.p_set["Genève"]) == [1.125, 2.5, 3]
    pd.testing.assert_frame_equal(found.generators, written.generators, check_like=True, check_dtype=False)
    for attribute, table in getattr(written.c.generators, "piecewise", {}).items():
        assert found.c.generators.piecewise[attribute].to_dict() == table.to_dict()


def test_dates_may_come_last_and_a_constraint_may_be_called_a_total(tmp_path):
    tables = {
        "loads": "name,bus\nl, Nord\n",
        "loads__p_set": "l,Date\n7,2.1.2030\n3,1.1.2030\n",
        "global_constraints": "name,sense,constant\nTotal CO2,<=,5\n",
    }
    network = read_case(type_folder(tmp_path, **tables))
    assert (list(network.loads_t.p_set["l"]), list(network.global_constraints.constant)) == ([3, 7], [5])


@pytest.mark.parametrize(
    ("labels", "dates"),
    [
        (["now"], []),
        (["Jan", "May"], []),
        (["1.1.1"], []),
        (["01/13/2030", "13/01/2030"], []),
        (["01/02/2030"], ["2030-02-01", "2030-01-02"]),
        (["01/02/30 1:00 PM", "01/13/30"], ["2030-01-02 13:00"]),
        (["1.2.2030 24:00"], ["2030-02-02"]),
        (["March 3, 2030 1:00"], ["2030-03-03 01:00"]),
        (["2030-02-01T10:00+01:00"], ["2030-02-01 09:00"]),
        (["47484,04167"], ["2030-01-01 01:00"]),
    ],
)
def test_a_column_is_read_as_dates_in_each_way_that_fits_all_of_it(labels, dates):
    assert [reading[0] for reading in readings(labels)] == list(map(pd.Timestamp, dates))


@pytest.mark.parametrize(
    ("snapshots", "series"),
    [
        (",snapshot\n0.0,2030-01-01\n1.0,2030-01-02\n", ",l\n1,7\n0,3\n"),
        (",snapshot\n0,2030-01-01\n1,2030-01-02\n", ";l\n1,00;7\n0,00;3\n"),
        ("snapshot\n2030-01-01\n2030-01-02\n", ",l\n47485,7\n47484,3\n"),
    ],
)
def test_a_series_finds_its_snapshots_however_their_numbers_are_spelt(tmp_path, snapshots, series):
    folder = type_folder(tmp_path, snapshots=snapshots, loads="name,bus\nl,Nord\n", loads__p_set=series)
    assert read_case(folder).loads_t.p_set["l"].rename(str).to_dict() == {
        "2030-01-01 00:00:00": 3,
        "2030-01-02 00:00:00": 7,
    }


def test_snapshots_that_look_like_a_spreadsheets_dates_are_named(tmp_path):
    with pytest.warns(WardWarning, match=r"snapshots\.csv .*serial numbers"):
        read_case(type_folder(tmp_path, snapshots="snapshot\n47484\n47484.04167\n"))


def test_the_empty_tables_of_a_template_are_no_obstacle(tmp_path):
    empty = {"links": "", "snapshots": "snapshot\n", "loads__p_set": ",,\n", "loads__q_set": "snapshot\n"}
    with pytest.warns(WardWarning, match=r"(links|p_set)\.csv is empty"):
        network = read_case(type_folder(tmp_path, loads="name,bus,p_set\nl,Nord,4\n", **empty))
    assert network.get_switchable_as_dense("Load", "p_set").to_numpy().tolist() == [[4]]


@pytest.fixture(scope="module")
def solved():
    network = pypsa.Network()
    network.add("Bus", ["a", "b"], country="DE")
    network.add("Line", "ab", bus0="a", bus1="b", x=1, s_nom=50)
    network.add("Generator", "B1-G1 ", bus="a", p_nom=50, marginal_cost=3)
    network.add("Load", "d", bus="b", p_set=20)
    network.optimize(log_to_console=False, include_objective_constant=False)
    return network


@pytest.mark.parametrize("export", ["export_to_csv_folder", "export_to_excel"])
def test_what_pypsa_exports_reads_without_a_warning(solved, tmp_path, export):
    getattr(solved, export)(tmp_path / "n.xlsx")
    with pypsa.option_context("api.new_components_api", True):
        found = read_case(tmp_path / "n.xlsx")
    assert (list(found.snapshots), list(found.buses.country)) == (["now"], ["DE", "DE"])
    assert (found.objective, found.generators_t.p["B1-G1 "].item()) == (60, 20)


@pytest.mark.parametrize(
    ("column", "cell", "words"),
    [("marginal_costs", "3", 'did you mean "marginal_cost"'), ("carrier", "gas ", "spaces around 'gas '")],
)
def test_a_slip_in_an_edited_export_is_still_named(solved, tmp_path, column, cell, words):
    solved.export_to_csv_folder(tmp_path)
    (tmp_path / "generators.csv").write_text(f"name,bus,{column}\nB1-G1 ,a,{cell}\n")
    with pytest.warns(WardWarning, match=words):
        read_case(tmp_path)
