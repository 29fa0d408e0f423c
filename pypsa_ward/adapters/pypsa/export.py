"""What decides an optimum, and yet is missing from the files that PyPSA writes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables

if TYPE_CHECKING:
    from pypsa import Network

_OF_AN_IMPEDANCE = {
    "Bus": "v_nom",
    "Line": "x r num_parallel length",
    "Transformer": "x r num_parallel s_nom tap_ratio tap_position",
}


def unexported(network: Network) -> dict[str, Any]:
    """The values that no file can hold, by what a message calls them."""
    tables = Tables(network)
    found: dict[str, Any] = {}
    if network.has_risk_preference:
        found["the risk preference"] = dict(network.risk_preference)
    if tables.scenarios and has_other_impedances(tables, min(tables.scenarios)):  # a file sorts them
        found["the order of the scenarios, whose first gives the impedances"] = tables.scenarios
    for component in PASSIVE:
        standard = network.c[f"{component}Type"].standard_types.select_dtypes("number")
        types = tables.static(f"{component}Type")
        for name in standard.index.intersection(types.index).intersection(tables.static(component)["type"]):
            values = types.loc[name, standard.columns].to_numpy(dtype=float)
            given = standard.loc[name].to_numpy(dtype=float)
            if ((values != given) & ~np.isnan(given)).any():
                found[f"the changes to the standard type {name!r}"] = values.tolist()
    return found


def has_other_impedances(tables: Tables, scenario: str) -> bool:
    """Than the first scenario, from which PyPSA takes them for all."""
    rows = np.array([0, tables.scenarios.index(scenario)]) * len(tables.rows)
    pairs = (tables.dense(c, name)[rows] for c, names in _OF_AN_IMPEDANCE.items() for name in names.split())
    return not all(np.array_equal(first, other, equal_nan=True) for first, other in pairs)


def exportable(network: Network) -> Network:
    """`network` or a copy that means the same. PyPSA drops a series of defaults, whatever it overrides."""
    overridden = []
    for c in network.components:
        for attribute in c.static.columns.intersection(list(c.dynamic)).intersection(c.defaults.index):
            default = c.defaults.at[attribute, "default"]
            dropped = _is_default(c.dynamic[attribute], default).all()
            static = c.static[attribute]
            exposed = static.index.isin(dropped.index[dropped]) & ~_is_default(static, default)
            if exposed.any():
                overridden.append((c.name, attribute, exposed, default))
    if overridden:
        network = clone(network, share_series=True)
        for component, attribute, exposed, default in overridden:
            network.c[component].static.loc[exposed, attribute] = default
    return network


def _is_default(values: Any, default: Any) -> Any:
    return values.isna() if pd.isna(default) else values == default
