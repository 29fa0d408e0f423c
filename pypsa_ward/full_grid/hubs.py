"""Bring removed buses back into a reduced network, as hubs."""

import numpy as np
import pandas as pd

from pypsa_ward.adapters.pypsa.branches import read_branches
from pypsa_ward.adapters.pypsa.ports import MAX_PORTS, declare_ports
from pypsa_ward.adapters.pypsa.study import CARRIER, prepared_tables
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.full_grid.changes import copy_components
from pypsa_ward.grid import PowerFlow
from pypsa_ward.grid.arrays import NOISE


def bring_back_buses(reduced: Tables, full: Tables, prefix: str) -> None:
    """Add each removed bus that a component refers to, with a link that passes its power on."""
    used = [
        reduced.static(component)[column].to_numpy(dtype=object)
        for component in sorted(reduced.network.all_components - {"GlobalConstraint"})
        for column in reduced.bus_columns(component)
    ]
    removed = full.buses.difference(reduced.buses, sort=False)
    if not len(wanted := removed[removed.isin(np.concatenate(used))]):
        return
    links = {}
    for bus, shares in _split_factors(full, removed, wanted).iterrows():
        largest = shares[shares.abs().nlargest(MAX_PORTS).index]
        largest = largest[largest.abs() > NOISE]
        link = {"bus0": bus, "carrier": CARRIER, "p_nom": np.inf, "p_min_pu": -1.0}
        for port, (to, share) in enumerate((largest / largest.sum()).items(), start=1):
            link |= {f"bus{port}": to, f"efficiency{port if port > 1 else ''}": share}
        if len(largest):
            links[f"{prefix}link of {bus}"] = link
    copy_components(full.network, reduced.network, "Bus", wanted)
    if links:
        frame = pd.DataFrame(list(links.values()), list(links))
        declare_ports(reduced.network, [name[3:] for name in frame if name.startswith("bus")])
        reduced.append("Link", frame)


def _split_factors(full: Tables, removed: pd.Index, wanted: pd.Index) -> pd.DataFrame:
    """Return the share of each wanted bus's power that reaches each bus that is left."""
    branches = read_branches(prepared_tables(full.network, full.snapshots[:1]))
    grid = branches.grid.part(np.arange(len(full.buses)), np.flatnonzero(branches.active[0]))
    left = np.flatnonzero(~full.buses.isin(removed))
    first = np.unique(grid.island, return_index=True)[1]
    cut_off = first[~np.isin(grid.island[first], grid.island[left])]  # by an edit
    flows = PowerFlow(grid, np.union1d(left, cut_off)).ptdf_columns(full.buses.get_indexer(wanted))
    return pd.DataFrame(-grid.outflow(flows)[:, left], wanted, full.buses[left])
