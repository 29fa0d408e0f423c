"""Columns of a net as they vary in time, from DataFrames and from ``ConstControl`` data sources."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pypsa_ward.adapters.pandapower.controllers import controller_series
from pypsa_ward.adapters.pandapower.naming import element_names, listed
from pypsa_ward.adapters.pandapower.optional import Net
from pypsa_ward.adapters.pandapower.simbench import profile_series, profile_tables
from pypsa_ward.errors import WardError, WardWarning

TimeSeries = Mapping[str | tuple[str, str], pd.DataFrame] | Literal["profiles"]

_POWER = ("p_mw", "scaling", "min_p_mw", "max_p_mw")
MAY_VARY = {
    "load": _POWER,
    "sgen": _POWER,
    "gen": _POWER,
    "storage": _POWER,
    "ext_grid": ("min_p_mw", "max_p_mw"),
    "ward": ("ps_mw",),
    "xward": ("ps_mw",),
}
WITHOUT_EFFECT = ("q_mvar", "qs_mvar", "qz_mvar", "min_q_mvar", "max_q_mvar", "vm_pu")  # on a DC flow


@dataclass(frozen=True)
class Profiles:
    """The tables of a net, with time series laid over them."""

    net: Net
    snapshots: pd.Index | None  # None for a net without time series
    frames: dict[tuple[str, str], pd.DataFrame]

    def values(self, table: str, column: str, default: float = np.nan) -> NDArray[np.float64]:
        """Return a column with one row per snapshot, or a single row if it is constant."""
        elements = self.net[table]
        static = elements[column] if column in elements else pd.Series(default, index=elements.index)
        values = static.astype(float).fillna(default).to_numpy()[np.newaxis]
        if (frame := self.frames.get((table, column))) is not None:
            values = values.repeat(len(frame), axis=0)
            values[:, elements.index.get_indexer(frame.columns)] = frame.to_numpy()
        return values

    def varies(self, table: str, column: str) -> NDArray[np.bool_]:
        """Say which elements have a time series for a column."""
        return self.net[table].index.isin(self.frames.get((table, column), pd.DataFrame()).columns)


def read_profiles(net: Net, time_series: TimeSeries | None) -> Profiles:
    """Gather and check the series. Where two set the same value, `time_series` beats a controller."""
    snapshots = None
    frames: dict[tuple[str, str], pd.DataFrame] = {}
    for table, column, given in (*controller_series(net), *_from_argument(net, time_series)):
        if given.columns.empty:
            continue
        snapshots = given.index if snapshots is None else snapshots
        if column in WITHOUT_EFFECT:
            continue
        frame = _checked(net, table, column, given, snapshots)
        earlier = frames.get((table, column))
        frames[table, column] = frame if earlier is None else frame.combine_first(earlier).loc[snapshots]
    if snapshots is not None and (snapshots.empty or snapshots.has_duplicates):
        raise WardError("time series need at least one time step, and no time step twice")
    if getattr(snapshots, "tz", None) is not None:
        raise WardError("PyPSA takes no time zone in snapshots; call tz_convert(None) on the time series")
    return Profiles(net, snapshots, frames)


def _from_argument(net: Net, time_series: TimeSeries | None) -> Iterator[tuple[str, str, pd.DataFrame]]:
    example = "time_series must look like {('load', 'p_mw'): DataFrame} or {'load.p_mw': DataFrame}"
    if time_series is None:
        if profile_tables(net):
            warnings.warn(
                'net.profiles is not used; pass time_series="profiles" to make snapshots of it',
                WardWarning,
                stacklevel=2,
            )
        return
    if isinstance(time_series, str) and time_series == "profiles":
        yield from profile_series(net)
        return
    if not isinstance(time_series, Mapping):
        raise WardError(f"{example}, not be a {type(time_series).__name__}")
    for key, frame in time_series.items():
        parts = tuple(key.split(".")) if isinstance(key, str) else key
        if not (isinstance(parts, tuple) and len(parts) == 2 and isinstance(frame, pd.DataFrame)):
            raise WardError(f"{example}; found {key!r}: {type(frame).__name__}")
        yield parts[0], parts[1], frame


def _checked(net: Net, table: str, column: str, frame: pd.DataFrame, snapshots: pd.Index) -> pd.DataFrame:
    label = f"the time series for {table}.{column}"
    if column not in MAY_VARY.get(table, ()):
        allowed = ", ".join(MAY_VARY[table]) if table in MAY_VARY else f"those of {', '.join(MAY_VARY)}"
        raise WardError(f"{label} is not supported; the columns that may vary are {allowed}")
    if not frame.index.equals(snapshots):
        raise WardError(f"{label} has other time steps than the series before it; give all one index")
    strangers = frame.columns[~frame.columns.isin(net[table].index) | frame.columns.duplicated()]
    if not strangers.empty:
        raise WardError(
            f"{label} has the columns {listed(map(repr, strangers))}; "
            f"each must be an index of net.{table}, and appear once"
        )
    try:
        frame = frame.astype(float)
    except (TypeError, ValueError) as error:
        raise WardError(f"{label} is not numeric: {error}") from error
    if (gaps := frame.isna().any()).any():
        raise WardError(f"{label} has missing values for {listed(element_names(table, frame.columns[gaps]))}")
    return frame
