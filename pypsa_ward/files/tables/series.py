"""Tables with a column for each component: time series and piecewise curves."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_ward.adapters.pypsa.operating.planned_outages import IN_SERVICE
from pypsa_ward.errors import WardError
from pypsa_ward.files.limits import NUMBER_BYTES, claim
from pypsa_ward.files.omissions import did_you_mean
from pypsa_ward.files.tables.snapshots import TIME_HEADINGS, Snapshots, is_note
from pypsa_ward.files.tables.table import Source, Table


def add_series(
    dataset: xr.Dataset,
    variable: str,
    source: Source,
    names: Collection[str],
    snapshots: Snapshots,
    *,
    gaps: bool,
) -> None:
    """Add a series for some of `names`, in the order of the snapshots. With `gaps`, cells may be empty."""
    table, first = _labels_first(_read(source, names), names)
    if first == len(table.header) and not len(table.cells):  # a template that was left empty
        return
    table = table.without_notes(lambda row: is_note(row) and (not gaps or bool(row[0])))
    header = table.header
    owners = _owners(table, header[first:], names)
    table.require_unique(owners, "column")
    order = snapshots.order(table, range(first))
    columns = range(first, len(header))
    are_truths = variable.endswith(f"_t_{IN_SERVICE}")
    values = (
        np.column_stack(list(map(table.truths, columns)))
        if are_truths and columns
        else table.numbers(columns)
    )
    for row, column in () if gaps else np.argwhere(np.isnan(values)):
        table.refuse(row, first + column, "is a gap in the series; fill it in")
    claim(NUMBER_BYTES * values.size, table.title)
    dataset.coords[f"{variable}_i"] = np.array(owners, dtype=object)
    dataset[variable] = (("snapshots", f"{variable}_i"), values[order])


def add_curves(dataset: xr.Dataset, variable: str, source: Source, names: Collection[str]) -> None:
    """Add piecewise curves. A workbook has their attributes in a column, and a folder in a second heading."""
    table = _read(source, names)
    if not len(table.cells):
        return
    if table.header[1:2] == ["attribute"]:
        index = pd.MultiIndex.from_arrays([table.inferred(0), table.texts(1)])
        values = table.numbers(range(2, len(table.header)))
        frame = pd.DataFrame(values, index, _owners(table, table.header[2:], names)).unstack(sort=False)
    else:
        columns = pd.MultiIndex.from_arrays([_owners(table, table.header[1:], names), table.cells[0, 1:]])
        points = table.only([False, *(table.cells[1:, 0] != "breakpoint")])
        frame = pd.DataFrame(points.numbers(range(1, len(table.header))), columns=columns)
    owners, attributes = frame.columns.unique(0), frame.columns.unique(1)
    claim(NUMBER_BYTES * len(frame) * len(owners) * len(attributes), table.title)
    frame = frame.reindex(columns=pd.MultiIndex.from_product([owners, attributes]))
    dataset.coords[f"{variable}_i"] = owners.to_numpy(dtype=object)
    dataset.coords[f"{variable}_attr_i"] = attributes.to_numpy(dtype=object)
    dimensions = (f"{variable}_breakpoint", f"{variable}_i", f"{variable}_attr_i")
    dataset[variable] = (dimensions, frame.to_numpy().reshape(len(frame), len(owners), len(attributes)))


def _read(source: Source, names: Collection[str]) -> Table:
    def likeness(row: list[str]) -> float:
        # Components may be named by numbers, so the first of the rows that name any must win.
        named = sum(cell in names or cell.strip() in names for cell in row[len(row) > 1 :])
        return min(named, 1) + (len(row) > 1 and row[0].strip().lower() in TIME_HEADINGS and named > 0)

    return source.table(likeness)


def _labels_first(table: Table, names: Collection[str]) -> tuple[Table, int]:
    """Move the columns that label the rows to the front, and count them."""
    labels = np.array([name not in names and name.strip().lower() in TIME_HEADINGS for name in table.header])
    first = table.header[0]
    labels[0] |= first.lower() in TIME_HEADINGS or (first not in names and not labels.any())
    order = np.argsort(~labels, kind="stable")
    moved = replace(table, header=[table.header[column] for column in order], cells=table.cells[:, order])
    return moved, int(labels.sum())


def _owners(table: Table, headings: list[str], names: Collection[str]) -> list[str]:
    spelt = {name.strip(): name for name in names} | {name: name for name in names}
    for name in headings:
        if name.strip() not in spelt:
            raise WardError(f"{table.title}: {name[:40]!r} names no component{did_you_mean(name, names)}")
    return [spelt.get(name, spelt[name.strip()]) for name in headings]
