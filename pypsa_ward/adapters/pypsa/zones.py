"""The groups by which scripts select components: their carrier, and the zone that their bus lies in."""

import pandas as pd

from pypsa_ward.adapters.pypsa.tables import Tables


def zones(tables: Tables) -> pd.DataFrame:
    """Return each bus's zone, by the columns of the user's own that group buses, such as the country."""
    buses = tables.static("Bus")
    declared = tables.network.c.buses.defaults.index.difference(["location"])
    found = pd.DataFrame(
        {column: _shared(buses[column]) for column in buses.columns.difference(declared)}, buses.index
    )
    return found.dropna(axis=1, how="all")


def groupings(tables: Tables, component: str) -> pd.DataFrame:
    """Return each component's carrier, and the values of the user's own columns at its first bus."""
    static, buses = tables.static(component), tables.static("Bus")
    own = buses.columns.difference(tables.network.c.buses.defaults.index.difference(["location"]))
    sites = static.index if component == "Bus" else static[tables.bus_columns(component)[0]]
    found = buses[own].reindex(sites).set_axis(static.index).add_prefix("bus ")
    return found.assign(carrier=static["carrier"]) if "carrier" in static else found


def _shared(values: pd.Series) -> pd.Series:
    """The names and numbers that several buses share, and NaN for the others."""
    values = values.astype(object)
    values = values.where([type(value) in (str, int, float) and value != "" for value in values])
    return values.where(values.duplicated(keep=False))
