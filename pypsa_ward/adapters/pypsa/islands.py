"""PyPSA's sub-networks, without the cycles and dense matrices that make them slow to find."""

import numpy as np
import pandas as pd
from pypsa import SubNetwork

from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.grid.model import connected_parts


def describe_islands(tables: Tables) -> None:
    """Fill in the sub-networks and the bus controls, as the build of PyPSA's own model does."""
    network = tables.network
    present = {component: tables.active(component)[-1] for component in PASSIVE}
    ends = (
        np.concatenate([tables.bus_numbers(component, end)[present[component]] for component in PASSIVE])
        for end in ("bus0", "bus1")
    )
    island = connected_parts(len(tables.buses), *ends)
    label = pd.Series(island.astype(str), tables.buses, dtype=object)
    numbers, first, sizes = np.unique(island, return_index=True, return_counts=True)
    listed = sizes > 1 if (sizes > 1).any() else sizes > 0

    subs = network.c.sub_networks
    subs.static = subs.static.iloc[:0].drop(columns="obj", errors="ignore")
    carriers = tables.static("Bus")["carrier"].to_numpy(dtype=object)[first[listed]]
    network.add("SubNetwork", numbers[listed].astype(str).tolist(), carrier=carriers.tolist())
    subs.static["obj"] = [SubNetwork(network, name) for name in subs.static.index]
    buses = network.c.buses.static
    buses["sub_network"] = label.reindex(buses.index.get_level_values(-1)).to_numpy()
    for component in PASSIVE:
        static = network.c[component].static
        static["sub_network"] = static["bus0"].map(label)
    for sub in subs.static["obj"]:
        sub.find_bus_controls()
