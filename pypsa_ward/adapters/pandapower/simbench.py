"""The profiles that a SimBench net carries in ``net.profiles``, as time series."""

from collections.abc import Iterator

import pandas as pd

from pypsa_ward.adapters.pandapower.naming import listed
from pypsa_ward.adapters.pandapower.optional import Net
from pypsa_ward.errors import WardError

# For each table of elements: the tables that hold its profiles, and the ending of their columns.
_SOURCES = {
    "load": (("load",), "_pload"),
    "sgen": (("powerplants", "renewables"), ""),
    "gen": (("powerplants", "renewables"), ""),
    "storage": (("storage",), ""),
}


def profile_tables(net: Net) -> dict[str, pd.DataFrame]:
    """Return the net's tables of profiles that hold any."""
    tables = net.get("profiles")
    found = tables.items() if isinstance(tables, dict) else ()
    return {name: table for name, table in found if isinstance(table, pd.DataFrame) and not table.empty}


def profile_series(net: Net) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Yield table, column and values: each element's `p_mw` times its profile. One without stays constant."""
    tables = profile_tables(net)
    if not tables:
        raise WardError('time_series="profiles" needs a net with SimBench\'s net.profiles, and this has none')
    snapshots = _snapshots(next(iter(tables.values())))
    if any(len(table) != len(snapshots) for table in tables.values()):
        raise WardError("the tables of net.profiles differ in length; give all the same time steps")
    for element, (sources, ending) in _SOURCES.items():
        if "profile" not in net[element]:
            continue
        wanted = net[element]["profile"].dropna().astype(str) + ending
        known = {name: column for source in sources for name, column in tables.get(source, {}).items()}
        if missing := sorted(set(wanted) - set(known)):
            raise WardError(f"net.{element} uses the profiles {listed(missing)}, which net.profiles lacks")
        shares = pd.DataFrame({index: known[name].to_numpy() for index, name in wanted.items()}, snapshots)
        yield element, "p_mw", shares * net[element]["p_mw"][wanted.index]


def _snapshots(table: pd.DataFrame) -> pd.Index:
    """Return the times. SimBench's follow daylight saving and so repeat; those become standard time."""
    if "time" not in table:
        return table.index
    times = pd.DatetimeIndex(pd.to_datetime(table["time"], format="%d.%m.%Y %H:%M", errors="coerce"))
    if times.hasnans:
        return table.index
    if len(times) > 2:
        even = pd.date_range(times[0], periods=len(times), freq=times.to_series().diff().median())
        if abs(even - times).max() <= pd.Timedelta(hours=1):
            return even
    return times
