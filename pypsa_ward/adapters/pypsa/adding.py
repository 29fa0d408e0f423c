"""Add components from arrays that may or may not vary in time."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray


def add_components(network: pypsa.Network, kind: str, names: pd.Index, **attributes: Any) -> None:
    """Add components as `Network.add` does, and define their carriers.

    A two-dimensional array is shaped (snapshots, components). Only the columns that vary become
    time series; the others are stored as static values.
    """
    if names.empty:
        return
    tables = {key: value for key, value in attributes.items() if np.ndim(value) == 2}
    static = {key: np.asarray(value) if np.ndim(value) else value for key, value in attributes.items()}
    static |= {key: table[0] for key, table in tables.items()}
    network.add(kind, names, **{key: pd.Series(value, index=names) for key, value in static.items()})

    components = network.components[kind]
    for key, table in tables.items():
        varies = ((table != table[0]) & ~(np.isnan(table) & np.isnan(table[0]))).any(axis=0)
        if varies.any():
            series = pd.DataFrame(table[:, varies], network.snapshots, names[varies])
            known = components.dynamic[key]
            joined = series if known.empty else pd.concat([known, series], axis=1)
            components.dynamic[key] = joined.rename_axis(columns="name")
            components.static.loc[names[varies], key] = components.defaults.at[key, "default"]
    if "carrier" in attributes and attributes["carrier"] not in network.c.carriers.static.index:
        network.add("Carrier", attributes["carrier"])


def power_range(low: NDArray[np.float64], high: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
    """Turn bounds in MW, shaped (snapshots, components), into `p_nom`, `p_min_pu` and `p_max_pu`."""
    bounds = np.abs(np.vstack([low, high]))
    p_nom = np.where(np.isfinite(bounds), bounds, 1.0).max(axis=0)
    scale = np.where(p_nom > 0, p_nom, 1.0)
    return {"p_nom": p_nom, "p_min_pu": low / scale, "p_max_pu": np.where(p_nom > 0, high / scale, 1.0)}


def unused_names(wanted: Iterable[str], taken: Iterable[str]) -> pd.Index:
    """Return the wanted names, each with as many trailing underscores as make it new."""
    used, names = set(taken), []
    for name in wanted:
        while name in used:
            name += "_"
        used.add(name)
        names.append(name)
    return pd.Index(names, dtype=str)
