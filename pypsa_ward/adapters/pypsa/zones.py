"""The groups by which scripts select components: their carrier, and the zone that their bus lies in."""

import pandas as pd

from pypsa_ward.adapters.pypsa.tables import Tables


def zones(tables: Tables) -> pd.DataFrame:
    """Return each bus's zone, by the columns of the user's own that group buses, such as the country."""
    buses = _own_bus_columns(tables)
    found = pd.DataFrame({column: _shared(values) for column, values in buses.items()}, buses.index)
    return found.dropna(axis=1, how="all")


def groupings(tables: Tables, component: str) -> pd.DataFrame:
    """Return each component's carrier, and the values of the user's own columns at its first bus."""
    static = tables.static(component)
    sites = static.index if component == "Bus" else static[tables.bus_columns(component)[0]]
    found = _own_bus_columns(tables).reindex(sites).set_axis(static.index).add_prefix("bus ")
    return found.assign(carrier=static["carrier"]) if "carrier" in static else found


def _own_bus_columns(tables: Tables) -> pd.DataFrame:
    buses, declared = tables.static("Bus"), tables.network.c.buses.defaults.index.difference(["location"])
    return buses[buses.columns.difference(declared)]


def _shared(values: pd.Series) -> pd.Series:
    """The names and numbers that several buses share, and NaN for the others."""
    values = values.astype(object)
    values = values.where([type(value) in (str, int, float) and value != "" for value in values])
    return values.where(values.duplicated(keep=False))
