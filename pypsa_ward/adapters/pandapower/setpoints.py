"""Generators and DC lines held where ``rundcpp`` holds them."""

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray

from pypsa_ward.adapters.pandapower import compat
from pypsa_ward.adapters.pandapower.bus_branch import BusBranchModel
from pypsa_ward.adapters.pandapower.dispatchable import add_with_power
from pypsa_ward.adapters.pandapower.naming import element_names
from pypsa_ward.adapters.pandapower.time_series import Profiles
from pypsa_ward.adapters.pandapower.units import NO_LIMIT


def add_setpoints(network: pypsa.Network, model: BusBranchModel, profiles: Profiles) -> None:
    """Add DC lines as a load at each end, and generators with a ``p_set`` that balances the loads."""
    _add_dc_line_ends(network, model)

    has_grid, has_gen = model.is_live("ext_grid"), model.is_live("gen")
    grids, gens = model.net.ext_grid[has_grid], model.net.gen[has_gen]
    names = element_names("ext_grid", grids.index).append(element_names("gen", gens.index))
    buses = np.r_[model.positions(grids.bus), model.positions(gens.bus)]
    is_slack = np.r_[np.full(len(grids), True), gens.slack.to_numpy(bool)]
    p_set = np.zeros((len(network.snapshots), len(names)))
    p_set[:, len(grids) :] = (profiles.values("gen", "p_mw") * profiles.values("gen", "scaling"))[:, has_gen]

    # PyPSA has one slack per island and rundcpp any number, so each is given its share beforehand.
    slacks = buses[is_slack]
    p_set[:, is_slack] += _shortfall(network, model, buses, p_set)[:, slacks] / np.bincount(slacks)[slacks]
    add_with_power(
        network,
        "Generator",
        names,
        {"p_set": p_set},
        bus=model.buses.index.to_numpy()[buses],
        control=np.where(is_slack, "Slack", "PQ").tolist(),
        p_nom=NO_LIMIT,
        p_min_pu=-1.0,
        carrier=["ext_grid"] * len(grids) + ["gen"] * len(gens),
    )


def _add_dc_line_ends(network: pypsa.Network, model: BusBranchModel) -> None:
    net = model.net
    ends = compat.dc_line_ends(net)
    live = compat.is_live(net, "gen")[len(net.gen) :]
    names = pd.Index([f"dcline_{line}_{end}" for line in net.dcline.index for end in ("to", "from")])
    power = {"p_set": -ends.p_mw.to_numpy()[np.newaxis, live]}
    add_with_power(network, "Load", names[live], power, bus=model.bus_names(ends.bus[live]), carrier="dcline")


def _shortfall(
    network: pypsa.Network, model: BusBranchModel, buses: NDArray[np.intp], p_set: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return the power that each bus lacks when every slack bus is held at its angle."""
    demand = network.get_switchable_as_dense("Load", "p_set")[network.loads.index].to_numpy(float)
    injections = np.zeros((len(network.snapshots), len(model.buses)))
    np.add.at(injections.T, buses, np.nan_to_num(p_set).T)  # a missing set-point is refused by name later
    np.subtract.at(injections.T, model.buses.index.get_indexer(network.loads.bus), demand.T)
    _, flows = model.power_flow(injections, np.flatnonzero(model.buses.is_slack))
    return flows @ model.incidence() - injections
