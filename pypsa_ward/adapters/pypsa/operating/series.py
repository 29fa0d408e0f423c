"""Check the numbers and the series that a user gives, which PyPSA itself does not look at."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import WardError
from pypsa_ward.grid import FloatArray


def read_series(tables: Tables, component: str, attribute: str, default: float = np.nan) -> FloatArray:
    """Return `Tables.dense` of an input, or raise if its series does not fit the network."""
    c = tables.network.c[component]
    place, frame = f"{c.list_name}_t.{attribute}", c.dynamic.get(attribute, pd.DataFrame())
    if not isinstance(frame, pd.DataFrame):
        raise WardError(f"{place} must be a DataFrame, with a column for each {component} that it is about.")
    if len(frame.columns):
        names = frame.columns.get_level_values(-1)
        if len(unknown := names[~names.isin(tables.names(component))]):
            raise WardError(f"{place}: the network has no {component} {unknown[0]!r}; check the name.")
        if frame.columns.has_duplicates or frame.index.has_duplicates:
            raise WardError(f"{place} has a column or a snapshot twice; remove one.")
        if len(missing := tables.snapshots[~tables.snapshots.isin(frame.index)]):
            raise WardError(f"{place} has no row for snapshot {missing[0]}; give it the network's snapshots.")
    try:
        return tables.dense(component, attribute, default)
    except (TypeError, ValueError) as error:
        raise WardError(f"{place} must hold numbers, true or false: {error}.") from None


def one_for_each(given: Any, index: pd.Index, what: str, each: str, missing: float = np.nan) -> FloatArray:
    """Return a number, a sequence or a mapping as one number for each entry of `index`."""
    try:
        if isinstance(given, Mapping | pd.Series):
            given = pd.Series(given, dtype=float).reindex(index, fill_value=missing)
        values = np.broadcast_to(np.asarray(given, dtype=float), len(index))
    except (TypeError, ValueError):
        raise WardError(f"{what} must be one number, or one for each {each}.") from None
    if np.isnan(values).any():
        raise WardError(f"{what} has no number for {each} {index[np.isnan(values)].tolist()[0]!r}.")
    return values


def amounts(given: Any, index: pd.Index, what: str, each: str) -> FloatArray:
    """Return `one_for_each`, all finite and none negative."""
    values = one_for_each(given, index, what, each)
    if (bad := np.isinf(values) | (values < 0)).any():
        raise WardError(
            f"{what} needs a finite number of zero or more for {each} {index[bad].tolist()[0]!r}."
        )
    return values


def penalty_of(given: float | None, what: str) -> float:
    """Return a penalty as it is stored, where NaN means that nothing may be missed."""
    if given is None or given == np.inf:
        return np.nan
    if not isinstance(given, int | float | np.integer | np.floating) or not given >= 0:
        raise WardError(f"{what} needs a finite number of zero or more, not {given!r}.")
    return float(given)
