"""Make fixed phase shifts count in the optimiser of every supported PyPSA version.

PyPSA 1.2 honours ``Transformer.phase_shift`` in its power flows and ignores it in its optimiser.
"""

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from pypsa_ward.adapters.pypsa.compat import SHIFTS_PHASE

HELPER_CARRIER = "ward"
NEGLIGIBLE_DEGREES = 1e-11  # rounding left when shifts are summed round a cycle


def make_phase_shifts_count(network: pypsa.Network) -> None:
    """Rewrite the phase shifts that move power so that ``optimize`` and ``lpf`` both see them.

    Such a transformer keeps its name, rating and flow, and half of its reactance. The other half
    becomes an unlimited line behind it, round which two fixed loads drive the current that
    opens the same angle as the shift. Shifts on radial branches, and shifts that cancel round every
    cycle, move no power and cost no helper. Every ``phase_shift`` is zero afterwards, because a part
    of the grid could keep only some of those that cancel. Nothing changes on PyPSA 1.3 and later.

    Parameters
    ----------
    network
        Changed in place. The added buses, lines and loads have the carrier ``"ward"``.
    """
    transformers = network.transformers
    if SHIFTS_PHASE or not (transformers.phase_shift.any() or transformers.type.ne("").any()):
        return
    network.calculate_dependent_values()  # fills in the shift and reactance of standard types
    degrees = _uncancelled_shifts(network)
    shifting = network.transformers.phase_shift != 0
    # A standard type would bring the shift back.
    network.transformers.loc[shifting, ["type", "phase_shift"]] = "", 0.0
    if not degrees.empty:
        _replace_by_injections(network, degrees)


def _uncancelled_shifts(network: pypsa.Network) -> pd.Series:
    """Return the degrees by which transformers fail to close their cycles, one transformer a cycle."""
    transformers = network.transformers.query("active")
    shifting = transformers[transformers.phase_shift != 0]
    zones = nx.utils.UnionFind()  # of buses joined without any shift
    for plain in (network.lines.query("active"), transformers[transformers.phase_shift == 0]):
        for bus0, bus1 in zip(plain.bus0, plain.bus1, strict=True):
            zones.union(bus0, bus1)

    ends = [(zones[bus0], zones[bus1]) for bus0, bus1 in zip(shifting.bus0, shifting.bus1, strict=True)]
    drops = nx.DiGraph()
    for (zone0, zone1), shift in zip(ends, shifting.phase_shift, strict=True):
        if not drops.has_edge(zone0, zone1):
            drops.add_edge(zone0, zone1, degrees=shift)
            drops.add_edge(zone1, zone0, degrees=-shift)

    angle: dict[str, float] = {}  # of each zone when no power flows on a spanning tree
    for root in drops:
        if root not in angle:
            angle[root] = 0.0
            for parent, child in nx.bfs_edges(drops, root):
                angle[child] = angle[parent] - drops[parent][child]["degrees"]
    left = shifting.phase_shift - np.array([angle[zone0] - angle[zone1] for zone0, zone1 in ends])
    return left[left.abs() > NEGLIGIBLE_DEGREES]


def _replace_by_injections(network: pypsa.Network, degrees: pd.Series) -> None:
    """Open an angle of `degrees` on a new line in series with each named transformer."""
    names = degrees.index
    before = network.transformers.loc[names]
    far, helper = before.bus1.to_numpy(), names + "_shift"
    far_buses = network.buses.loc[far]
    x_pu = before.x_pu_eff.to_numpy() / 2
    circulating = np.deg2rad(degrees.to_numpy()) / x_pu  # MW

    network.transformers.loc[names, ["x", "x_pu", "x_pu_eff"]] /= 2
    network.transformers.loc[names, "bus1"] = helper

    if HELPER_CARRIER not in network.carriers.index:
        network.add("Carrier", HELPER_CARRIER)
    site = {column: far_buses[column].to_numpy() for column in ("v_nom", "x", "y")}
    ohm = x_pu * site["v_nom"] ** 2
    network.add("Bus", helper, carrier=HELPER_CARRIER, **site)
    network.add("Line", helper, bus0=helper.to_numpy(), bus1=far, x=ohm, s_nom=np.inf, carrier=HELPER_CARRIER)
    network.add("Load", helper + "_in", bus=helper.to_numpy(), p_set=-circulating, carrier=HELPER_CARRIER)
    network.add("Load", helper + "_out", bus=far, p_set=circulating, carrier=HELPER_CARRIER)
