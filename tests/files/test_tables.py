import pandas as pd
import pytest

from pypsa_ward.errors import WardError, WardWarning
from pypsa_ward.files import read_case
from pypsa_ward.files.tables import Exact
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
