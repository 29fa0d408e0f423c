"""Add a net's elements from their power in MW, which must be known."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray

from pypsa_ward.adapters.pandapower.naming import listed
from pypsa_ward.adapters.pypsa.adding import add_components
from pypsa_ward.errors import WardError


def add_with_power(
    network: pypsa.Network,
    component: str,
    names: pd.Index,
    power: dict[str, NDArray[np.float64]],
    *,
    carrier: Any,
    **static: Any,
) -> None:
    """Add components, and refuse by name those whose `power` attributes are not finite.

    Each array in `power` has a column per name, and a row per snapshot or a single row.
    """
    if names.empty:
        return
    for values in power.values():
        if (broken := ~np.isfinite(values).all(axis=0)).any():
            raise WardError(f"{listed(names[broken])}: the active power is missing or not finite")
    add_components(network, component, names, **static, **power)
    # Set apart, since `from_pandapower` defines all carriers at its end.
    network.components[component].static.loc[names, "carrier"] = carrier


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
    add_with_power(network, component, names, per_unit, p_nom=p_nom, **static)
