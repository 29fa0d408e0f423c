"""PyPSA's CSV folders.

PyPSA's own importer lets pandas guess every type, so that a bus ``007`` becomes ``7`` and one called
``NA`` vanishes. Here the tables are read by each attribute's declared type and passed to PyPSA in the
layout of its netCDF files.
"""

import json
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from numpy.typing import NDArray

from pypsa_ward.errors import WardError
from pypsa_ward.files.content import decode, read_bytes
from pypsa_ward.files.json_text import parse_json
from pypsa_ward.files.omissions import warn_about
from pypsa_ward.files.pypsa_formats.csv_table import CsvTable, escape_formulas
from pypsa_ward.files.pypsa_formats.netcdf import check_curves_are_readable

_GENERAL_FILES = ("network.csv", "snapshots.csv", "investment_periods.csv", "meta.json", "crs.json")
_PORT = re.compile(r"bus\d*")
_REQUIRED_PORTS = ("bus", "bus0", "bus1")  # a link need not use its further ones


def read_csv_folder(folder: Path) -> pypsa.Network:
    """Read a network saved by ``Network.export_to_csv_folder`` or `write_csv_folder`, or typed by hand."""
    files = {path.name.lower(): path for path in sorted(folder.iterdir()) if path.is_file()}
    if "buses.csv" not in files:
        raise WardError("the folder has no buses.csv, so it is no PyPSA network")
    check_curves_are_readable([name for name in files if name.endswith("-pw.csv")])
    network = pypsa.Network()
    dataset = xr.Dataset(attrs=_read_attributes(files))
    labels = _add_periods(dataset, files)
    for components in _all_components(network):
        kind = components.list_name
        if f"{kind}.csv" in files:
            _add_static(dataset, kind, CsvTable.read(files[f"{kind}.csv"]), components.defaults)
    for kind in (components.list_name for components in _all_components(network)):
        for name, path in files.items():
            if match := re.fullmatch(rf"{kind}-(\w+)(-pw)?\.csv", name):
                table = CsvTable.read(path)
                _check_known(dataset, kind, table)
                if match[2]:
                    _add_curves(dataset, f"{kind}_pw_{match[1]}", table)
                else:
                    _add_series(dataset, f"{kind}_t_{match[1]}", table, labels)
    warn_about(
        (name for name in files if name.endswith(".csv") and not _is_network_file(name, network)),
        "these tables are not PyPSA's and were not read: {}",
    )
    network.import_from_netcdf(dataset)
    return network


def write_csv_folder(network: pypsa.Network, folder: Path) -> None:
    """Write a network into a new folder, with no cell that a spreadsheet would run."""
    folder.mkdir()
    network.export_to_csv_folder(folder, encoding="utf-8")
    for path in folder.glob("*.csv"):
        escape_formulas(path)


def check_replaceable(folder: Path, network: pypsa.Network) -> None:
    """Refuse a folder that holds anything but the files of a network."""
    for path in sorted(folder.iterdir()) if folder.is_dir() else []:
        if not (path.is_file() and _is_network_file(path.name.lower(), network)):
            raise WardError(
                f"{folder}: not replaced, since {path.name} is no part of a network; name a new folder"
            )


def _all_components(network: pypsa.Network) -> list[Any]:
    """List every kind of component, buses first."""
    return [network.components[kind] for kind in sorted(network.all_components)]


def _is_network_file(name: str, network: pypsa.Network) -> bool:
    kinds = "|".join(components.list_name for components in _all_components(network))
    return name in _GENERAL_FILES or bool(re.fullmatch(rf"({kinds})(-\w+(-pw)?)?\.csv", name))


def _read_attributes(files: dict[str, Path]) -> dict[str, Any]:
    attributes: dict[str, Any] = {}
    for name in ("meta", "crs"):
        if path := files.get(f"{name}.json"):
            try:
                attributes[name] = json.dumps(parse_json(decode(read_bytes(path))))
            except WardError as error:
                raise WardError(f"{path.name}, {error}") from error
    if "network.csv" in files and len((table := CsvTable.read(files["network.csv"])).cells):
        for column, key in enumerate(table.header):
            values = table.cells[:, column] if key in ("name", "pypsa_version") else table.inferred(column)
            attributes[f"network_{key}"] = values.tolist()[0]
    return attributes


def _add_periods(dataset: xr.Dataset, files: dict[str, Path]) -> list[list[str]]:
    """Add snapshots and investment periods, and return the ways in which the file labels snapshots."""
    labels = [["now"]]
    for kind, level in (("snapshots", "snapshot"), ("investment_periods", "period")):
        if f"{kind}.csv" not in files:
            continue
        table = CsvTable.read(files[f"{kind}.csv"])
        header = [heading.strip().lower() for heading in table.header]
        if not {"snapshot", "timestep", "period"} & set(header):
            header[0] = level
        dataset.coords[kind] = np.arange(len(table.cells))
        for column, heading in enumerate(header):
            if heading == "period" and kind == "investment_periods":
                dataset.coords[kind] = table.inferred(column)
            elif heading in ("snapshot", "timestep", "period"):
                dataset[f"{kind}_{heading}"] = (kind, _time_labels(table, column))
            elif column:
                dataset[f"{kind}_{heading}"] = (kind, table.numbers(column))
        if kind == "snapshots":
            labels = [list(table.cells[:, c]) for c, name in enumerate(header) if c == 0 or name == level]
    return labels


def _time_labels(table: CsvTable, column: int) -> NDArray[Any]:
    """Return ISO dates as dates. Others stay text, since 01/02/2030 can be either of two days."""
    labels = table.inferred(column)
    if labels.dtype == object and all(re.match(r"\d{4}-\d\d-\d\d", label) for label in labels):
        with suppress(ValueError):
            return pd.to_datetime(labels, format="ISO8601").to_numpy()
    return labels


def _add_static(dataset: xr.Dataset, kind: str, table: CsvTable, defaults: pd.DataFrame) -> None:
    spelling = {name.lower(): name for name in defaults.index}
    header = [
        spelling.get(re.sub(r"[\s-]+", "_", heading.strip().lower()), heading.strip())
        for heading in table.header
    ]
    name_column = header.index("name") if "name" in header else 0
    _check_unique(table, header, "column")
    _check_unique(table, list(table.cells[:, name_column]), "name")
    if not len(table.cells):
        return
    # A global constraint may name a bus, and need not.
    required = (
        [] if kind == "global_constraints" else [port for port in _REQUIRED_PORTS if port in defaults.index]
    )
    for port in required:
        if port not in header:
            raise WardError(f'{table.file} has no column "{port}"')
    dataset.coords[f"{kind}_i"] = table.cells[:, name_column]
    for column, attribute in enumerate(header):
        if column == name_column or not attribute:
            continue
        declared = defaults.at[attribute, "type"] if attribute in defaults.index else None
        values: NDArray[Any] = table.cells[:, column]
        if _PORT.fullmatch(attribute):
            _check_buses(dataset, table, column, required=attribute in required)
        elif declared == "boolean":
            values = table.truths(column, defaults.at[attribute, "default"])
        elif declared is None:
            values = table.inferred(column)
        elif declared not in ("string", "geometry"):
            values = table.numbers(column)
        dataset[f"{kind}_{attribute}"] = (f"{kind}_i", values)


def _add_series(dataset: xr.Dataset, variable: str, table: CsvTable, labels: list[list[str]]) -> None:
    if len(table.cells) != len(labels[0]):
        raise WardError(f"{table.file} has {len(table.cells)} rows for {len(labels[0])} snapshots")
    _check_unique(table, table.header[1:], "column")
    values = _values(table)
    # PyPSA takes rows by position. A table that was sorted in a spreadsheet is put back in order.
    own = pd.Index(table.cells[:, 0])
    for expected in labels:
        if own.is_unique and set(own) == set(expected):
            values = values[own.get_indexer(expected)]
            break
    dataset.coords[f"{variable}_i"] = np.array(table.header[1:], dtype=object)
    dataset[variable] = (("snapshots", f"{variable}_i"), values)


def _add_curves(dataset: xr.Dataset, variable: str, table: CsvTable) -> None:
    """Add piecewise curves, whose table has a second row of headings and one for the index's name."""
    columns = pd.MultiIndex.from_arrays([table.header[1:], table.cells[0, 1:]])
    points = [row for row, label in enumerate(table.cells[:, 0]) if label.isdigit()]
    lines = [table.lines[row] for row in points]
    body = CsvTable(table.file, table.header, table.cells[points], lines, table.decimal_comma)
    names, attributes = columns.unique(0), columns.unique(1)
    frame = pd.DataFrame(_values(body), columns=columns)
    frame = frame.reindex(columns=pd.MultiIndex.from_product([names, attributes]))
    dataset.coords[f"{variable}_i"] = names.to_numpy(dtype=object)
    dataset.coords[f"{variable}_attr_i"] = attributes.to_numpy(dtype=object)
    dimensions = (f"{variable}_breakpoint", f"{variable}_i", f"{variable}_attr_i")
    dataset[variable] = (dimensions, frame.to_numpy().reshape(len(frame), len(names), len(attributes)))


def _values(table: CsvTable) -> NDArray[np.float64]:
    """Return all but the first column as numbers."""
    values = np.empty((len(table.cells), len(table.header) - 1))
    for column in range(1, len(table.header)):
        values[:, column - 1] = table.numbers(column)
    return values


def _names(dataset: xr.Dataset, kind: str) -> set[str]:
    return set(dataset[f"{kind}_i"].to_numpy()) if f"{kind}_i" in dataset.coords else set()


def _check_unique(table: CsvTable, labels: list[str], what: str) -> None:
    for label, count in Counter(labels).most_common(1):
        if count > 1:
            raise WardError(f"{table.file}: the {what} {label!r} appears {count} times")


def _check_known(dataset: xr.Dataset, kind: str, table: CsvTable) -> None:
    known = _names(dataset, kind)
    if unknown := [name for name in table.header[1:] if name not in known]:
        raise WardError(f"{table.file}: the column {unknown[0]!r} is not a name in {kind}.csv")


def _check_buses(dataset: xr.Dataset, table: CsvTable, column: int, *, required: bool) -> None:
    known = _names(dataset, "buses")
    for row, bus in enumerate(table.cells[:, column]):
        if bus not in known and (bus or required):
            table.refuse(row, column, "is not a name in buses.csv")
