"""What the one-ports and links of a PyPSA network feed into each bus in one snapshot."""

import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pypsa_ward.adapters.pandapower.naming import listed
from pypsa_ward.adapters.pypsa.phase_shift import HELPER_CARRIER
from pypsa_ward.errors import WardError, WardWarning

ONE_PORTS = ("Generator", "Load", "StorageUnit", "Store")


def value_at(network: pypsa.Network, component: str, attribute: str, snapshot: Hashable) -> pd.Series:
    """Return a static or varying attribute of the active components, with NaN where it has no value."""
    static, dynamic = network.components[component].static, network.components[component].dynamic
    values = pd.Series(static.get(attribute, np.nan), index=static.index, dtype=float)
    if attribute in dynamic:
        values.update(dynamic[attribute].loc[snapshot].astype(float))
    return values[static.active]


def has_results(network: pypsa.Network) -> bool:
    """Say whether an optimisation or a power flow has left a dispatch."""
    return not (network.generators_t.p.empty and network.loads_t.p.empty)


def bus_injections(network: pypsa.Network, snapshot: Hashable, wired: pd.Index) -> pd.Series:
    """Return MW fed into the `wired` buses: from the results if there are any, else from set-points."""
    buses = network.buses.index
    if network.processes.active.any():
        raise WardError(f"{listed(network.processes.index)}: processes cannot be converted; use links")
    injections = np.zeros(len(buses))
    for component in ONE_PORTS:
        power = _dispatch(network, component, "p", snapshot)
        static = network.components[component].static.loc[power.index]
        np.add.at(injections, buses.get_indexer(static.bus), (power * static.sign).to_numpy(float))

    ports, p0 = _ports(network, snapshot), _dispatch(network, "Link", "p0", snapshot).to_numpy(copy=True)
    if not has_results(network):
        links = network.links[network.links.active]
        passes_on = ((links.carrier == HELPER_CARRIER) & ~links.bus0.isin(wired)).to_numpy()
        hubs = buses.get_indexer(links.bus0[passes_on])
        if len(set(hubs)) < len(hubs):
            raise WardError("the set-points do not decide the flows of the links; solve the network first")
        if hubs.size:  # each such link carries whatever balances its hub
            p0[passes_on] = 0.0
            p0[passes_on] = spsolve(ports[hubs][:, passes_on].tocsc(), -(injections + ports @ p0)[hubs])
    return pd.Series(injections + ports @ p0, index=buses)[wired]


def _dispatch(network: pypsa.Network, component: str, result: str, snapshot: Hashable) -> pd.Series:
    if has_results(network) and component != "Load":
        return value_at(network, component, result, snapshot).fillna(0.0)
    p_set = value_at(network, component, "p_set", snapshot)
    static = network.components[component].static.loc[p_set.index]
    if component in ("Generator", "Link"):
        lower, upper = (value_at(network, component, f"p_{end}_pu", snapshot) for end in ("min", "max"))
        p_set = p_set.fillna((lower * static.p_nom).where(lower == upper))
    follows = (static.carrier == HELPER_CARRIER) | (static.get("control", "") == "Slack")
    if (unset := p_set.isna() & ~follows).any():
        message = (
            f"{listed(p_set.index[unset])}: no result and no p_set, so taken as 0 MW; "
            "solve the network first, or convert it with from_pandapower(net, setpoints=True)"
        )
        warnings.warn(message, WardWarning, stacklevel=4)
    return p_set.fillna(0.0)


def _ports(network: pypsa.Network, snapshot: Hashable) -> sparse.csr_array:
    """Return the bus-by-link matrix of MW fed in for each MW that a link takes at ``bus0``."""
    links = network.links[network.links.active]
    rows, columns, shares = [], [], []
    for port in links.filter(regex=r"^bus\d+$"):
        attribute = "efficiency" if port == "bus1" else port.replace("bus", "efficiency")
        share = -np.ones(len(links)) if port == "bus0" else value_at(network, "Link", attribute, snapshot)
        buses = network.buses.index.get_indexer(links[port])
        used = np.flatnonzero(buses >= 0)
        rows.append(buses[used])
        columns.append(used)
        shares.append(np.asarray(share)[used])
    entries = np.concatenate(shares), (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array(entries, shape=(len(network.buses), len(links)))
