"""The ports of links and processes whose power arrives later than it is sent."""

import numpy as np

from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.grid import BoolArray, FloatArray


def port_attributes(component: str, port: str) -> tuple[str, str, str]:
    """The names of a port's efficiency, its delay, and whether that wraps round."""
    suffix = "" if (component, port) == ("Link", "1") else port
    rate = "efficiency" if component == "Link" else "rate"
    return f"{rate}{suffix}", f"delay{suffix}", f"cyclic_delay{suffix}"


def port_power(tables: Tables, component: str, port: str) -> FloatArray:
    """(periods, names): what a port withdraws in PyPSA's balances.

    That is its stored power, unless it has both a delay and a varying efficiency. Then PyPSA's model takes
    the efficiency at arrival, while its table takes the one at departure.
    """
    stored = tables.dense(component, f"p{port}", 0.0)
    rate, delay, cyclic = port_attributes(component, port)
    if not (misreported := _is_misreported(tables, component, port)).any():
        return stored
    rates = tables.dense(component, rate)
    power = np.array(stored)
    sent = tables.dense(component, "p0" if component == "Link" else "p", 0.0)
    for k in np.flatnonzero(misreported):
        lag, wraps = tables.dense(component, delay)[0, k], tables.dense(component, cyclic, 1.0)[0, k] > 0
        by_scenario = sent[:, k].reshape(tables.n_scenarios, -1)
        power[:, k] = -arrivals(tables, by_scenario, int(lag), wraps=wraps).ravel() * rates[:, k]
    return power


def has_misreported_ports(tables: Tables) -> bool:
    """Whether the power at some port can be told only from the snapshots that were solved together."""
    return any(
        _is_misreported(tables, component, column.removeprefix("bus")).any()
        for component in ("Link", "Process")
        for column in tables.bus_columns(component)
    )


def _is_misreported(tables: Tables, component: str, port: str) -> BoolArray:
    rate, delay, _ = port_attributes(component, port)
    if not (delayed := tables.flag(component, delay)).any():
        return delayed
    rates = tables.dense(component, rate)
    return np.asarray(delayed & (rates != rates[0]).any(axis=0) & ~tables.piecewise(component, rate))


def arrivals(tables: Tables, sent: FloatArray, lag: int, *, wraps: bool) -> FloatArray:
    """(scenarios, snapshots, ...). Nothing crosses from one investment period into the next."""
    weights = tables.weighting("generators")[: len(tables.rows)]
    years = tables.snapshots.get_level_values(0) if tables.network.has_investment_periods else [0]
    arrived = np.zeros(sent.shape)
    for rows in np.split(np.arange(len(weights)), np.flatnonzero(np.diff(years)) + 1):
        clock = np.concatenate([[0.0], weights[rows][:-1].cumsum()])
        departure = (clock - lag) % weights[rows].sum() if wraps else clock - lag
        source = np.searchsorted(clock, departure, side="right") - 1
        arrived[:, rows[source >= 0]] = sent[:, rows[source[source >= 0]]]
    return arrived
