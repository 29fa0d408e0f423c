"""Buses, lines and transformers."""

import json

import numpy as np
import pypsa
from numpy.typing import NDArray

from pypsa_ward.adapters.pandapower.bus_branch import BusBranchModel


def add_buses(network: pypsa.Network, model: BusBranchModel) -> None:
    """Add the energised buses."""
    x, y = _coordinates(model).T
    network.add("Bus", model.buses.index, v_nom=model.buses.v_nom, x=x, y=y, carrier="AC")


def add_branches(network: pypsa.Network, model: BusBranchModel) -> None:
    """Add transformer windings as transformers, and every other branch as a line."""
    names, v_nom = model.buses.index.to_numpy(), model.buses.v_nom.to_numpy()
    # A branch that closed switches short out exchanges nothing with the rest of the grid.
    branches = model.branches.query("bus0 != bus1")
    is_winding = branches.table.isin(["trafo", "trafo3w"])

    lines = branches[~is_winding]
    ohm = v_nom[lines.bus0] ** 2
    network.add(
        "Line",
        lines.index,
        bus0=names[lines.bus0],
        bus1=names[lines.bus1],
        r=lines.r * ohm,
        x=lines.x * ohm,
        s_nom=lines.limit,
        carrier="AC",
    )

    windings = branches[is_winding]
    # s_nom is also the base of the impedance, so it must stay finite where there is no limit.
    s_nom = windings.limit.replace(np.inf, float(model.net.sn_mva))
    network.add(
        "Transformer",
        windings.index,
        bus0=names[windings.bus0],
        bus1=names[windings.bus1],
        r=windings.r * s_nom,
        x=windings.x * s_nom,
        s_nom=s_nom,
        s_max_pu=windings.limit / s_nom,
        tap_ratio=windings.tap,
        phase_shift=windings.degrees,
    )


def _coordinates(model: BusBranchModel) -> NDArray[np.float64]:
    """Return x and y of each bus. One that pandapower added sits on a neighbour."""
    points = np.full((len(model.buses), 2), np.nan)
    buses = model.net.bus
    for position, geo in zip(model.positions(buses.index), buses.get("geo", ()), strict=False):
        if position < len(points) and isinstance(geo, str):
            shape = json.loads(geo) or {}
            if shape.get("type") == "Point":
                points[position] = shape["coordinates"][:2]
    ends = model.branches.bus0.to_numpy(), model.branches.bus1.to_numpy()
    for here, there in (ends, ends[::-1]):
        adopts = np.isnan(points[here, 0]) & ~np.isnan(points[there, 0])
        points[here[adopts]] = points[there[adopts]]
    return np.nan_to_num(points)
