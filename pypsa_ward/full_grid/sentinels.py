"""Idle helpers whose only job is to show an edit that was meant for removed components.

``network.transformers.s_nom *= 0.8`` leaves no trace in an empty table, nor on an infinite rating. So each
kind of component that a reduction removes keeps at least one member with finite values. These values have many
digits, which tells a factor that was typed from a value that was typed.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_ward.adapters.pypsa.shedding import shedding_of
from pypsa_ward.adapters.pypsa.study import CARRIER
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.adapters.pypsa.zones import groupings, zones

_ODD = np.pi / 3
UNLIMITED = _ODD * 1e8  # MW
_NO_LOAD = _ODD * 1e-12  # MW


def add_sentinels(reduced: Tables, full: Tables, prefix: str) -> None:
    """Add them to a reduced network whose helpers' names start with `prefix`."""
    for component, attribute, value in (("Line", "s_nom", UNLIMITED), ("Load", "p_set", _NO_LOAD)):
        static = reduced.network.c[component].static  # a helper load's series overrides its static value
        helpers = ~static.index.get_level_values(-1).isin(full.names(component))
        static.loc[helpers, attribute] = np.where(static.loc[helpers, attribute] == 1, 1.0, value)
    if CARRIER not in reduced.names("Carrier") and len(reduced.buses) < len(full.buses):
        reduced.append("Carrier", pd.DataFrame(index=[CARRIER]))
    _add_branches(reduced, full, prefix)
    _add_loads(reduced, full, prefix)
    _add_shedding(reduced, full, prefix)


def _removed(reduced: Tables, full: Tables, component: str) -> pd.Index:
    return full.names(component).difference(reduced.names(component), sort=False)


def _grid_bus(reduced: Tables, full: Tables) -> str:
    """Return an original bus that is no hub, of the AC grid if there is one."""
    links = reduced.static("Link")
    hubs = links["bus0"][~links.index.isin(full.names("Link"))]
    buses = reduced.static("Bus")[reduced.buses.isin(full.buses) & ~reduced.buses.isin(hubs)]
    return str((buses["carrier"] == "AC").idxmax())


def _add_branches(reduced: Tables, full: Tables, prefix: str) -> None:
    """Each leads to a bus of its own, so it carries nothing."""
    for component in ("Line", "Transformer"):
        if len(_removed(reduced, full, component)) and not len(reduced.names(component)):
            near, name = _grid_bus(reduced, full), f"{prefix}sentinel {component.lower()}"
            reduced.append(
                "Bus", reduced.static("Bus").loc[[near], ["v_nom", "x", "y", "carrier"]].set_axis([name])
            )
            branch = {"bus0": near, "bus1": name, "x": 0.1 * _ODD, "r": 0.01 * _ODD, "s_nom": 1e3 * _ODD}
            reduced.append(component, pd.DataFrame(branch | {"carrier": CARRIER}, [name]))


def _add_loads(reduced: Tables, full: Tables, prefix: str) -> None:
    """Scripts select loads by carrier and by zone, so each such group gets a load of next to nothing."""
    keys = ["carrier", *(f"bus {column}" for column in zones(full))]
    groups = groupings(full, "Load").loc[_removed(reduced, full, "Load"), keys].drop_duplicates()
    sites = groupings(full, "Bus").loc[reduced.buses.intersection(full.buses), keys[1:]]
    rows = []
    for _, group in groups.iterrows():
        inside = sites.index[(sites == group[keys[1:]]).all(axis=1)]
        if len(keys) > 1 or group["carrier"]:
            bus = inside[0] if len(inside) else _grid_bus(reduced, full)
            rows.append({"bus": bus, "carrier": group["carrier"], "p_set": _NO_LOAD})
    if rows:
        loads = pd.DataFrame(rows).drop_duplicates()
        loads.index = pd.Index([f"{prefix}sentinel load {k}" for k in range(len(loads))], dtype=object)
        reduced.append("Load", loads)
        reduced.write("Load", "p_set", np.full((reduced.n_periods, len(loads)), _NO_LOAD), loads.index)


def _add_shedding(reduced: Tables, full: Tables, prefix: str) -> None:
    removed = _removed(reduced, full, "Generator")
    if len(removed) and shedding_of(full).sum() == len(removed):
        like = full.static("Generator").loc[removed[:1], ["carrier", "marginal_cost", "sign", "p_nom"]]
        like = like.assign(bus=_grid_bus(reduced, full), active=False)
        reduced.append("Generator", like.set_axis([f"{prefix}sentinel generator"]))
