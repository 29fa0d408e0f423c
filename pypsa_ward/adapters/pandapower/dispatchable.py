"""Add components whose attributes may or may not vary in time."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray

from pypsa_ward.adapters.pandapower.naming import listed
from pypsa_ward.errors import WardError


def add_components(
    network: pypsa.Network,
    component: str,
    names: pd.Index,
    power: dict[str, NDArray[np.float64]],
    **static: Any,
) -> None:
    """Add components, with a time series only for those whose `power` attributes do vary.

    Each array in `power` has a column per name, and a row per snapshot or a single row.
    """
    if names.empty:
        return
    for values in power.values():
        if (broken := ~np.isfinite(values).all(axis=0)).any():
            raise WardError(f"{listed(names[broken])}: the active power is missing or not finite")
    network.add(component, names, **static, **{attribute: values[0] for attribute, values in power.items()})
    dynamic = network.components[component].dynamic
    for attribute, values in power.items():
        if (varies := (values != values[0]).any(axis=0)).any():
            added = pd.DataFrame(values[:, varies], index=network.snapshots, columns=names[varies])
            both = pd.concat([dynamic[attribute], added], axis=1)
            dynamic[attribute] = both.rename_axis(columns=dynamic[attribute].columns.name)


def add_dispatchable(
    network: pypsa.Network,
    component: str,
    names: pd.Index,
    bounds: tuple[NDArray[np.float64], NDArray[np.float64]],
    **static: Any,
) -> None:
    """Add generators or links from their lower and upper bounds in MW."""
    lower, upper = bounds
    size = np.maximum(abs(lower).max(axis=0), abs(upper).max(axis=0))
    p_nom = np.where(size == 0, 1.0, size)
    per_unit = {"p_min_pu": lower / p_nom, "p_max_pu": upper / p_nom}
    add_components(network, component, names, per_unit, p_nom=p_nom, **static)
