"""A reduced PyPSA network, in one snapshot, as a native pandapower net."""

import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_ward.adapters.pandapower.bus_branch import UNLIMITED_RATING
from pypsa_ward.adapters.pandapower.injections import bus_injections, has_results, value_at
from pypsa_ward.adapters.pandapower.naming import listed
from pypsa_ward.adapters.pandapower.optional import Net, require_pandapower, with_plain_tables
from pypsa_ward.adapters.pypsa.compat import SHIFTS_PHASE
from pypsa_ward.errors import WardError, WardWarning

BALANCE_TOLERANCE = 1e-6  # relative to the power fed into an island


@with_plain_tables
def to_pandapower(network: pypsa.Network, *, snapshot: Hashable | None = None) -> Net:
    """Return a net of impedances and injections on which ``rundcpp`` gives the flows of `network`.

    Parameters
    ----------
    network
        Usually a reduced one; it is not changed. Its results are used if it has any, else its set-points.
    snapshot
        May be left out if there is only one.

    Returns
    -------
    pandapower.pandapowerNet
        An ``impedance`` per branch, or a ``trafo`` if it shifts the phase; an ``sgen`` per bus with its net
        injection; an ``ext_grid`` per island. The ``name`` columns hold the PyPSA names. Buses without a
        branch are left out.
    """
    pandapower = require_pandapower()
    if not isinstance(network, pypsa.Network):
        raise WardError(f"expected a pypsa.Network, not {type(network).__name__}")
    snapshot = _one_snapshot(network, snapshot)
    branches = _branches(network, snapshot)
    buses = network.buses[network.buses.index.isin([*branches.bus0, *branches.bus1])]
    branches[["bus0", "bus1"]] = branches[["bus0", "bus1"]].apply(buses.index.get_indexer)
    injections = bus_injections(network, snapshot, buses.index)

    net = pandapower.create_empty_network(name=network.name, sn_mva=1.0, add_stdtypes=False)
    places = list(zip(buses.x, buses.y, strict=True))
    pandapower.create_buses(net, len(buses), buses.v_nom.to_numpy(), name=buses.index, geodata=places)
    _add_impedances(net, branches[branches.degrees == 0])
    _add_phase_shifters(net, branches[branches.degrees != 0])
    if (fed := np.flatnonzero(injections)).size:
        pandapower.create_sgens(net, fed, injections.to_numpy()[fed], name=buses.index[fed])
    for bus in _slack_buses(network, branches, injections):
        pandapower.create_ext_grid(net, bus, name=buses.index[bus])
    return net


def _one_snapshot(network: pypsa.Network, snapshot: Hashable | None) -> Hashable:
    snapshots = network.snapshots
    if snapshot is None and len(snapshots) == 1:
        return snapshots[0]
    if snapshot is None or snapshot not in snapshots or not np.isscalar(snapshots.get_loc(snapshot)):
        raise WardError(f"snapshot={snapshot!r} does not pick one snapshot out of {listed(snapshots, 3)}")
    return snapshot


def _branches(network: pypsa.Network, snapshot: Hashable) -> pd.DataFrame:
    """Return the active lines and transformers, with impedances per unit of 1 MVA."""
    scratch = pypsa.Network()  # calculate_dependent_values writes into the tables
    for component in ("Bus", "LineType", "TransformerType", "Line", "Transformer"):
        scratch.components[component].static = network.components[component].static.copy()
    scratch.calculate_dependent_values()

    parts = []
    for component in ("Line", "Transformer"):
        static = scratch.components[component].static.query("active")
        on_dc_bus = static.bus0.map(network.buses.carrier) == "DC"
        s_nom = static.s_nom.where(~static.s_nom_extendable, static.s_nom_opt)
        columns = {
            "r": static.r_pu_eff,
            "x": static.x_pu_eff.where(~on_dc_bus, static.r_pu_eff),
            "degrees": static.get("phase_shift", 0.0),
            "limit": s_nom * value_at(network, component, "s_max_pu", snapshot),
        }
        parts.append(static[["bus0", "bus1"]].assign(**columns))
    if network.is_solved and not SHIFTS_PHASE:
        parts[1]["degrees"] = 0.0  # the flows to reproduce were found without them
    for attribute in ("phase_shift", "phase_shift_opt"):  # series from PyPSA 1.3
        if attribute in network.transformers_t:
            parts[1].update(network.transformers_t[attribute].loc[snapshot].rename("degrees"))
    if all(part.empty for part in parts):
        raise WardError("the network has no branches; reduce it with shape='mesh' or keep=[...]")
    branches = pd.concat([part for part in parts if not part.empty])
    # sn_mva is both the limit and the base of the impedance.
    branches["sn_mva"] = branches.limit.where(branches.limit > 0, UNLIMITED_RATING).clip(
        upper=UNLIMITED_RATING
    )
    return branches


def _add_impedances(net: Net, branches: pd.DataFrame) -> None:
    if branches.empty:
        return
    from pandapower import create_impedances

    sn_mva = branches.sn_mva.to_numpy()
    r, x = branches.r.to_numpy() * sn_mva, branches.x.to_numpy() * sn_mva
    create_impedances(net, branches.bus0.to_numpy(), branches.bus1.to_numpy(), r, x, sn_mva)
    net.impedance["name"] = branches.index.to_numpy()


def _add_phase_shifters(net: Net, branches: pd.DataFrame) -> None:
    if branches.empty:
        return
    from pandapower import create_transformers_from_parameters

    percent = 100 * branches.sn_mva.to_numpy()
    r, x, vn_kv = branches.r.to_numpy(), branches.x.to_numpy(), net.bus.vn_kv.to_numpy()
    create_transformers_from_parameters(
        net,
        branches.bus0.to_numpy(),
        branches.bus1.to_numpy(),
        sn_mva=branches.sn_mva.to_numpy(),
        vn_hv_kv=vn_kv[branches.bus0],
        vn_lv_kv=vn_kv[branches.bus1],
        vkr_percent=r * percent,
        vk_percent=np.copysign(np.hypot(r, x), x) * percent,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=branches.degrees.to_numpy(),
        max_loading_percent=100.0,
        name=branches.index.to_numpy(),
    )


def _slack_buses(network: pypsa.Network, branches: pd.DataFrame, injections: pd.Series) -> list[int]:
    """Return a bus for each island: that of its slack generator, or else its first."""
    buses = injections.index
    edges = np.ones(len(branches)), (branches.bus0, branches.bus1)
    count, island = connected_components(sparse.coo_array(edges, shape=(len(buses),) * 2), directed=False)
    generators = network.generators.query("active and control == 'Slack'")
    preferred = buses.get_indexer(generators.bus[generators.bus.isin(buses)])

    slacks = []
    for number in range(count):
        members, own = np.flatnonzero(island == number), preferred[island[preferred] == number]
        slacks.append(int(own[0] if own.size else members[0]))
        power = injections.to_numpy()[members]
        expects_rest = own.size and not has_results(network)
        if not expects_rest and abs(power.sum()) > BALANCE_TOLERANCE * max(abs(power).sum(), 1.0):
            message = (
                f"the injections are {power.sum():+.6g} MW out of balance, which the ext_grid at "
                f"{buses[slacks[-1]]} takes up; solve the network first, or keep the bus of its slack"
            )
            warnings.warn(message, WardWarning, stacklevel=3)
    return slacks
