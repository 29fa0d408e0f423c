"""pandapower's JSON and Excel files.

pandapower rebuilds objects by importing the module and class that a file names, at any depth and
inside strings that are JSON themselves. Every such name is checked here before it sees the data.
"""

import enum
import importlib
import io
import json
import re
import sys
from collections import deque
from typing import Any

import pandas as pd
import pypsa

from pypsa_ward.adapters.pandapower import from_pandapower, require_pandapower
from pypsa_ward.errors import WardError
from pypsa_ward.files.causes import blamed_on
from pypsa_ward.files.json_text import parse_json
from pypsa_ward.files.workbook import used_rows

_PLAIN_DATA = re.compile(
    r"""
    pandapower\.auxiliary:pandapowerNet
    | pandas(\.core\.frame)?:DataFrame
    | pandas(\.core\.series)?:Series
    | pandas:(|Range|Int64|Float64|Datetime)Index
    | numpy:(array|bool_?|u?int(c|8|16|32|64)|float(16|32|64))
    | builtins:(tuple|set|frozenset|complex)
    | shapely:(Point|LineString|Polygon)
    | geopandas\.geodataframe:GeoDataFrame
    | networkx:MultiGraph
    """,
    re.VERBOSE,
)
# What pandapower writes beside an object. It would pass any other key on as an argument.
_OPTIONS = re.compile(
    r"_module|_class|_object|dtype|orient|typ|crs|columns|is_multi(index|column)|(index|column)_names?"
)
_LABELLED = ("Series", "DataFrame", "GeoDataFrame", "pandapowerNet", "MultiGraph")


def read_pandapower_json(document: dict[str, Any], time_series: Any = None) -> pypsa.Network:
    """Convert a net saved by ``pandapower.to_json``, given as parsed JSON."""
    pandapower = _import_pandapower()
    tables = document.get("_object", document)
    if isinstance(tables, dict):
        tables.pop("output_writer", None)  # names functions, and says nothing about the grid
    _check_names(document, "")
    return _convert(pandapower.from_json_string(json.dumps(document), convert=True), pandapower, time_series)


def read_pandapower_excel(workbook: Any, data: bytes, time_series: Any = None) -> pypsa.Network:
    """Convert a net saved by ``pandapower.to_excel``, given as the open workbook and as its bytes."""
    for sheet in workbook.worksheets:
        deque(used_rows(sheet), maxlen=0)  # measured first, since pandas sets no limit
    pandapower = _import_pandapower()
    sheets = pd.read_excel(io.BytesIO(data), sheet_name=None, index_col=0, engine="openpyxl")
    for name in ("bus", "parameters", "dtypes"):
        if name not in sheets:
            raise WardError(f'the workbook has no sheet "{name}", so pandapower.to_excel did not write it')
    sheets.pop("output_writer", None)
    sheets = {name: sheet[sheet.index.notna() | sheet.notna().any(axis=1)] for name, sheet in sheets.items()}
    _check_layout(sheets)
    for name, sheet in sheets.items():
        _check_names(sheet.select_dtypes(exclude="number").to_numpy().tolist(), f'sheet "{name}"')
    net = pandapower.io_utils.from_dict_of_dfs(sheets)
    pandapower.convert_format(net)
    return _convert(net, pandapower, time_series)


def _check_layout(sheets: dict[str, pd.DataFrame]) -> None:
    """Hold the sheets against the list of columns that the workbook carries."""
    for name, column, dtype in sheets["dtypes"][["element", "column", "dtype"]].itertuples(index=False):
        if name not in sheets or name.endswith("_geodata") or not isinstance(column, str):
            continue
        if column not in sheets[name]:
            raise WardError(f'sheet "{name}": the first row lacks the heading "{column}"')
        cells = sheets[name][column]
        if cells.index.hasnans:
            raise WardError(f'sheet "{name}": a row has no index in the first column')
        if dtype.lower().startswith(("float", "int", "uint", "bool")):
            # As a boolean, any text would count as true, "no" included.
            for index, cell in cells[cells.notna() & pd.to_numeric(cells, errors="coerce").isna()].items():
                raise WardError(
                    f'sheet "{name}", index {index}, column "{column}": {cell!r:.40} is no {dtype}'
                )


def _import_pandapower() -> Any:
    pandapower = require_pandapower()
    for part in ("control", "timeseries", "io_utils"):  # they define the classes that a net may hold
        importlib.import_module(f"pandapower.{part}")
    return pandapower


def _convert(net: Any, pandapower: Any, time_series: Any) -> pypsa.Network:
    if not isinstance(net, pandapower.pandapowerNet):
        raise WardError("it holds no pandapower net")
    return from_pandapower(net, time_series=time_series)


def _check_names(value: Any, place: str) -> None:
    """Refuse any object in `value` that is neither plain data nor one of pandapower's own."""
    if isinstance(value, str):
        if value in ("_module", "_class"):  # as labels, they make pandapower take a Series for an object
            raise WardError(f"{place}: {value!r} stands among the data, where it could name code")
        # Without an escape, JSON in a string can name a module in one spelling only.
        if _looks_like_json(value) and ("_module" in value or "\\u" in value):
            _check_names(_parse_inner(value, place), place)
    elif isinstance(value, list):
        for item in value:
            _check_names(item, place)
    elif isinstance(value, dict):
        if "_module" in value or "_class" in value:
            _check_object(value, place or "top level")
        for key, item in value.items():
            if not key.isprintable():  # pandas' own JSON parser might read it as another key
                raise WardError(f"{place}: the key {key[:40]!r} has characters that cannot be printed")
            if key == "_object" and _looks_like_json(item):
                item = _parse_inner(item, place or "top level")
            _check_names(item, place or ("" if key == "_object" else f'"{key}"'))


def _check_object(entry: dict[str, Any], place: str) -> None:
    module, name = str(entry.get("_module")), str(entry.get("_class"))
    if "_state" in entry and "_object" not in entry:
        return  # from before version 2.1: pandapower takes the state as it is, and imports nothing
    own = _is_pandapowers_own(module, name)
    if not (own or _PLAIN_DATA.fullmatch(f"{module}:{name}")):
        raise WardError(
            f"{place}: it names {module[:80]}.{name[:80]}, and code named by a file is never imported; "
            "if you trust the file, load it with pandapower and pass the net"
        )
    # Its own classes get no arguments, and older versions wrote their attributes beside them.
    if not own and (unknown := [key for key in entry if not _OPTIONS.fullmatch(key)]):
        raise WardError(f"{place}: {name} has the unknown option {unknown[0][:40]!r}")
    if name == "array" and _holds_a_table(entry.get("_object")):
        raise WardError(f"{place}: an array holds a table, whose labels could name code")
    if name in ("DataFrame", "Series") and not _looks_like_json(entry.get("_object")):
        raise WardError(f"{place}: a table must stand in the file itself, and not point to another")


def _holds_a_table(value: Any) -> bool:
    """Say whether pandapower would decode something in `value` to an object with labels."""
    if isinstance(value, dict):
        return value.get("_class") in _LABELLED or _holds_a_table(list(value.values()))
    return isinstance(value, list) and any(map(_holds_a_table, value))


def _is_pandapowers_own(module: str, name: str) -> bool:
    """Say whether it is a controller, data source or the like from a module that is loaded already."""
    if not module.startswith("pandapower.") or module not in sys.modules:
        return False
    found = vars(sys.modules[module]).get(name)
    bases = (sys.modules["pandapower.io_utils"].JSONSerializableClass, enum.Enum)
    return isinstance(found, type) and issubclass(found, bases) and found.__module__.startswith("pandapower.")


def _looks_like_json(value: Any) -> bool:
    return isinstance(value, str) and value.lstrip().startswith(("{", "[", '"'))


def _parse_inner(text: str, place: str) -> Any:
    with blamed_on(f"{place}, in the JSON that it holds as text"):
        return parse_json(text)
