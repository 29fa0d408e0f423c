"""What decides an optimum, and yet is missing from the files that PyPSA writes."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.pypsa.adding import unused_names
from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables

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
    """`network`, or a copy that means the same and still does after PyPSA has written and read it."""
    return _with_plain_series(_without_overridden_values(network))


def _with_plain_series(network: Network) -> Network:
    """A dual can have a column for each piece of a curve or each outage, which a file takes for scenarios.

    So each piece or outage gets a series of its own, with its label at the end of the name.
    """
    nested = [
        (c.name, attribute)
        for c in network.components
        for attribute, frame in c.dynamic.items()
        if frame.columns.nlevels > 1 and not network.has_scenarios  # beside those, PyPSA assigns no such dual
    ]
    network = clone(network, share_series=True) if nested else network
    for component, attribute in nested:
        series = network.c[component].dynamic
        frame = series.pop(attribute)
        codes, labels = frame.columns.droplevel(0).to_flat_index().factorize()
        frame = frame.set_axis(frame.columns.get_level_values(0).rename("name"), axis=1)
        names = (re.sub(r"\W+", "_", f"{attribute}_{label}").rstrip("_") for label in labels)
        for code, name in enumerate(unused_names(names, series)):
            series[name] = frame.loc[:, codes == code]
    return network


def _without_overridden_values(network: Network) -> Network:
    """PyPSA drops a series of defaults, whatever it overrides."""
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
