"""The results of a reduced network's helpers, which follow from those of its other components."""

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pypsa_ward.adapters.pypsa.branches import read_branches
from pypsa_ward.adapters.pypsa.delays import port_attributes
from pypsa_ward.adapters.pypsa.solution import bus_injection, run_power_flow, solved_snapshots
from pypsa_ward.adapters.pypsa.study import prepared_tables
from pypsa_ward.adapters.pypsa.tables import NOMINAL, PASSIVE, Tables
from pypsa_ward.grid import FloatArray


def write_helper_results(reduced: Tables, full: Tables) -> None:
    """Fill in the power of the helper branches and loads, and the prices and angles of helper buses."""
    snapshots = solved_snapshots(full.network)
    if not len(snapshots):
        return
    reduced, full = Tables(reduced.network, snapshots), Tables(full.network, snapshots)
    helpers = {
        c: ~reduced.names(c).isin(full.names(c)) for c in ("Bus", "Link", "Load", "Generator", *PASSIVE)
    }

    def write(component: str, attribute: str, values: FloatArray) -> None:
        if helpers[component].any():
            reduced.write(component, attribute, values, reduced.names(component)[helpers[component]])

    write("Generator", "p", np.zeros((reduced.n_periods, helpers["Generator"].sum())))
    write("Load", "p", _moved_loads(reduced, full, helpers["Load"]))
    if helpers["Link"].any():
        ports = [column.removeprefix("bus") for column in reduced.bus_columns("Link")]
        shares = {port: _efficiency(reduced, port)[helpers["Link"]] for port in ports}
        for port in ports:
            write("Link", f"p{port}", np.zeros((reduced.n_periods, helpers["Link"].sum())))
        power = _link_power(reduced, helpers["Link"], shares)
        write("Link", "p", power)
        for port, share in shares.items():
            write("Link", f"p{port}", -power * share)

    prepared = prepared_tables(reduced.network, snapshots)
    branches = read_branches(prepared, solved=True)
    flows = run_power_flow(prepared, branches)
    for component in PASSIVE:
        own = flows.flows[:, branches.of(component)][:, helpers[component]]
        write(component, "p0", own)
        write(component, "p1", -own)
    # PyPSA counts what the links deliver, so the injections differ from the full grid's at every bus.
    reduced.write("Bus", "p", flows.injection)
    near = _nearest_real_buses(reduced, helpers["Bus"])
    for attribute in ("marginal_price", "v_ang"):
        if reduced.network.c.buses.dynamic[attribute].size:
            write("Bus", attribute, reduced.dense("Bus", attribute)[:, near])
    for component in ("Link", "Generator", *PASSIVE):
        static, nominal = reduced.network.c[component].static, NOMINAL[component]
        which = ~static.index.isin(full.network.c[component].static.index)
        static.loc[which, f"{nominal}_opt"] = static.loc[which, nominal]


def _moved_loads(reduced: Tables, full: Tables, helpers: np.ndarray) -> FloatArray:
    """Return the helper loads' set-points, scaled so that they add up to the removed loads."""
    power = reduced.dense("Load", "p_set")[:, helpers]
    removed = ~full.names("Load").isin(reduced.names("Load"))
    demand = -np.nan_to_num(full.dense("Load", "p_set") * full.dense("Load", "sign")) * full.active("Load")
    size = abs(power).sum(axis=1, keepdims=True)
    missing = demand[:, removed].sum(axis=1, keepdims=True) - power.sum(axis=1, keepdims=True)
    return np.asarray(
        power + missing * np.divide(abs(power), size, out=np.zeros(power.shape), where=size > 0)
    )


def _efficiency(reduced: Tables, port: str) -> FloatArray:
    """(links,): what arrives at a port for each MW that the link takes in."""
    if port == "0":
        return np.full(len(reduced.names("Link")), -1.0)
    share = reduced.static("Link")[port_attributes("Link", port)[0]].to_numpy(dtype=float)
    return np.where(reduced.bus_numbers("Link", f"bus{port}") >= 0, share, 0.0)


def _link_power(reduced: Tables, helpers: np.ndarray, shares: dict[str, FloatArray]) -> FloatArray:
    """A helper link takes away all that reaches its bus, from the units there and from other helper links."""
    count, n_buses = int(helpers.sum()), len(reduced.buses)
    buses = np.concatenate([reduced.bus_numbers("Link", f"bus{port}")[helpers] for port in shares])
    links = np.tile(np.arange(count), len(shares))
    delivered = sp.csr_array(
        (np.concatenate(list(shares.values())), (buses.clip(min=0), links)), (n_buses, count)
    )
    hubs = reduced.bus_numbers("Link", "bus0")[helpers]
    return np.asarray(splu(sp.csc_array(-delivered[hubs])).solve(bus_injection(reduced)[:, hubs].T).T)


def _nearest_real_buses(reduced: Tables, helpers: np.ndarray) -> np.ndarray:
    """Return for each helper bus the number of an original bus that its branches lead to."""
    pairs = [reduced.static(c)[["bus0", "bus1"]].to_numpy(dtype=object) for c in ("Link", *PASSIVE)]
    ends = np.vstack([*pairs, *(pair[:, ::-1] for pair in pairs)])
    source = pd.Series(np.arange(len(helpers)), reduced.buses).where(~helpers)
    for _ in range(int(helpers.sum())):
        offers = pd.Series(source.reindex(ends[:, 1]).to_numpy(), ends[:, 0]).dropna()
        source = source.fillna(offers[~offers.index.duplicated()])
        if source.notna().all():
            break
    return np.asarray(source[helpers].fillna(0), dtype=np.intp)
