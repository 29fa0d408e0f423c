"""Idle helpers whose only job is to show an edit that was meant for removed components.

``network.transformers.s_nom *= 0.8`` leaves no trace in an empty table, nor on an infinite rating. So each
kind of component that a reduction removes keeps at least one member with finite values. These values have
many digits, which tells a factor that was typed from a value that was typed.
"""

import numpy as np
import pandas as pd

from pypsa_ward.adapters.pypsa.shedding import shedding_of
from pypsa_ward.adapters.pypsa.study import CARRIER
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.adapters.pypsa.zones import groupings, zones
from pypsa_ward.full_grid.changes import is_named
from pypsa_ward.full_grid.rules import NO_COINCIDENCE

_ODD = np.pi / 3
UNLIMITED = _ODD * 1e8  # MW
_NO_LOAD = _ODD * 1e-12  # MW


def add_sentinels(reduced: Tables, full: Tables, prefix: str) -> None:
    """Add them to a reduced network whose helpers' names start with `prefix`."""
    _give_helpers_telling_values(reduced, full)
    if CARRIER not in reduced.names("Carrier") and len(reduced.buses) < len(full.buses):
        reduced.append("Carrier", pd.DataFrame(index=[CARRIER]))
    _add_branches(reduced, full, prefix)
    _add_loads(reduced, full, prefix)
    _add_shedding(reduced, full, prefix)


def _give_helpers_telling_values(reduced: Tables, full: Tables) -> None:
    lines, loads = reduced.network.c.lines, reduced.network.c.loads
    # A helper load's series overrides its static value.
    loads.static.loc[~is_named(loads.static.index, full.names("Load")), "p_set"] = _NO_LOAD
    helpers = ~is_named(lines.static.index, full.names("Line"))
    size = lines.static.loc[helpers, "s_nom"]
    lines.static.loc[helpers, "s_nom"] = (_ODD * size).where(np.isfinite(size), UNLIMITED)
    limits = lines.dynamic["s_max_pu"]
    if limits.size:
        lines.dynamic["s_max_pu"] = limits / np.where(is_named(limits.columns, full.names("Line")), 1.0, _ODD)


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
    """Scripts select loads by carrier, by zone and by having a series. Each such group gets a tiny load."""
    places = [f"bus {column}" for column in zones(full)]
    removed = groupings(full, "Load").loc[_removed(reduced, full, "Load"), ["carrier", *places]]
    removed["varies"] = removed.index.isin(full.network.c.loads.dynamic["p_set"].columns.get_level_values(-1))
    groups = removed.drop_duplicates()
    # A single load cannot show whether all were scaled by one factor, or each by its own.
    missing = NO_COINCIDENCE - len(reduced.names("Load")) if len(removed) > 1 else 0
    if len(groups) < 2 and not (groups["carrier"] != "").any() and missing <= 0:
        return  # the helper loads speak for all
    sites = groupings(full, "Bus").loc[reduced.buses.intersection(full.buses), places]
    inside = (sites.index[(sites == place).all(axis=1)] for _, place in groups[places].iterrows())
    elsewhere = _grid_bus(reduced, full)
    loads = groups[["carrier", "varies"]].assign(
        bus=[buses[0] if len(buses) else elsewhere for buses in inside]
    )
    loads = loads.drop_duplicates()
    loads = loads.iloc[np.arange(max(len(loads), missing)) % len(loads)]
    loads.index = pd.Index([f"{prefix}sentinel load {k}" for k in range(len(loads))], dtype=object)
    reduced.append("Load", loads[["bus", "carrier"]].assign(p_set=_NO_LOAD))
    if len(varying := loads.index[loads["varies"]]):
        reduced.write("Load", "p_set", np.full((reduced.n_periods, len(varying)), _NO_LOAD), varying)


def _add_shedding(reduced: Tables, full: Tables, prefix: str) -> None:
    removed = _removed(reduced, full, "Generator")
    if len(removed) and shedding_of(full).sum() == len(removed):
        like = full.static("Generator").loc[removed[:1], ["carrier", "marginal_cost", "sign", "p_nom"]]
        like = like.assign(bus=_grid_bus(reduced, full), active=False)
        reduced.append("Generator", like.set_axis([f"{prefix}sentinel generator"]))
