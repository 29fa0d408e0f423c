import copy
import json
import sys

import pandas as pd
import pytest

from pypsa_ward.errors import WardError, WardWarning
from pypsa_ward.files import read_case

pandapower = pytest.importorskip("pandapower")


@pytest.fixture(scope="module")
def net():
    from pandapower.control import ConstControl
    from pandapower.timeseries import DFData, OutputWriter

    net = pandapower.create_empty_network()
    north, south = pandapower.create_buses(net, 2, 110.0, name=["[Nord] \\", "Süd"], geodata=[(0, 0), (1, 1)])
    pandapower.create_ext_grid(net, north)
    pandapower.create_line_from_parameters(net, north, south, 10.0, 0.1, 0.4, 0.0, 0.5)
    pandapower.create_load(net, south, 30.0)
    ConstControl(net, "load", "p_mw", [0], ["town"], DFData(pd.DataFrame({"town": [30.0, 45.0]})))
    OutputWriter(net)
    return net


@pytest.fixture
def planted(tmp_path, monkeypatch):
    """An entry that names an importable module; the test fails if that gets imported."""
    (tmp_path / "planted.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    yield {"_module": "planted", "_class": "Thing", "_object": "{}"}
    assert sys.modules.pop("planted", None) is None


@pytest.mark.parametrize(("name", "save"), [("net.json", "to_json"), ("net.xlsx", "to_excel")])
def test_a_saved_net_keeps_its_grid_and_time_series(net, tmp_path, name, save):
    if save == "to_excel":
        pytest.importorskip("xlsxwriter")
    getattr(pandapower, save)(net, str(tmp_path / name))
    network = read_case(tmp_path / name)
    network.lpf()
    assert list(network.lines_t.p0["line_0"]) == pytest.approx([30, 45])


def in_a_table(entry):
    table = json.dumps({"columns": ["object"], "index": [0], "data": [[entry]]})
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": table, "orient": "split"}


def with_escapes(entry):
    table = in_a_table(entry)
    return table | {"_object": table["_object"].replace("_module", "\\u005fmodule")}


def in_a_controller(entry):
    module = "pandapower.control.controller.const_control"
    return in_a_table({"_module": module, "_class": "ConstControl", "_object": json.dumps({"values": entry})})


@pytest.mark.parametrize("wrap", [dict, in_a_table, with_escapes, in_a_controller])
def test_json_cannot_make_us_import_what_it_names(net, read_text, planted, wrap):
    document = json.loads(pandapower.to_json(net))
    document["_object"]["extra"] = wrap(planted)
    with pytest.raises(WardError, match=r'"extra": it names planted\.Thing'):
        read_text(document)


def test_json_cannot_take_a_table_from_another_file(net, read_text, planted, tmp_path):
    (tmp_path / "other.json").write_text(in_a_table(planted)["_object"])
    document = json.loads(pandapower.to_json(net))
    document["_object"]["bus"]["_object"] = str(tmp_path / "other.json")
    with pytest.raises(WardError, match="point to another"):
        read_text(document)


def test_a_workbook_cannot_make_us_import_what_it_names(planted, tmp_path):
    with pd.ExcelWriter(tmp_path / "net.xlsx") as workbook:
        pd.DataFrame(columns=["element", "column", "dtype"]).to_excel(workbook, sheet_name="dtypes")
        for sheet in ("bus", "parameters"):
            pd.DataFrame({"object": [json.dumps(planted)]}).to_excel(workbook, sheet_name=sheet)
    with pytest.raises(WardError, match=r'sheet "bus": it names planted\.Thing'):
        read_case(tmp_path / "net.xlsx")


def test_text_in_a_workbook_is_not_taken_for_true(net, tmp_path):
    sheets = pandapower.io_utils.to_dict_of_dfs(net, include_empty_tables=False)
    sheets["load"] = sheets["load"].assign(in_service="no")
    with pd.ExcelWriter(tmp_path / "net.xlsx") as workbook:
        for name in ("bus", "load", "parameters", "dtypes"):
            sheets[name].to_excel(workbook, sheet_name=name)
    with pytest.raises(WardError, match='sheet "load", index 0, column "in_service"'):
        read_case(tmp_path / "net.xlsx")


@pytest.mark.parametrize("orient", ["split", "index"])
def test_the_labels_of_a_series_cannot_name_code(net, read_text, planted, orient):
    series = {"_module": "pandas", "_class": "Series", "typ": "series", "orient": orient}
    series["_object"] = pd.Series(planted).to_json(orient=orient)
    document = json.loads(pandapower.to_json(net))
    document["_object"]["extra"] = {"_module": "numpy", "_class": "array", "_object": [series]}
    with pytest.raises(WardError, match="could name code"):
        read_text(document)


def test_simbench_profiles_become_snapshots_on_request(net, tmp_path):
    net = copy.deepcopy(net)
    net.controller = net.controller.iloc[:0]
    net.load["profile"] = "H0"
    times = [f"30.10.2016 {time}" for time in ("02:15", "02:30", "02:45", "02:00")]  # the clocks go back
    net["profiles"] = {"load": pd.DataFrame({"time": times, "H0_pload": [0.5, 1, 0.1, 0.2], "H0_qload": 9.0})}
    pandapower.to_json(net, str(path := tmp_path / "net.json"))
    with pytest.warns(WardWarning, match='time_series="profiles"'):
        read_case(path)
    network = read_case(path, time_series="profiles")
    assert list(network.loads_t.p_set["load_0"]) == pytest.approx([15, 30, 3, 6])
    assert network.snapshots[-1] == pd.Timestamp("2016-10-30 03:00")
