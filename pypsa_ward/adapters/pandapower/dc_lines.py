"""DC lines as ``rundcopp`` models them: one direction each, with fixed and proportional losses."""

import warnings

import numpy as np
import pypsa

from pypsa_ward.adapters.pandapower.bus_branch import BusBranchModel
from pypsa_ward.adapters.pandapower.costs import has_costs, read_costs
from pypsa_ward.adapters.pandapower.dispatchable import add_dispatchable, add_with_power
from pypsa_ward.adapters.pandapower.naming import element_names, listed
from pypsa_ward.adapters.pandapower.units import NO_LIMIT
from pypsa_ward.errors import WardError, WardWarning


def add_dc_lines(network: pypsa.Network, model: BusBranchModel) -> float:
    """Add a link and a load for the fixed loss, and return the cost per snapshot that is constant."""
    lines = model.net.dcline[model.net.dcline.in_service.astype(bool)]
    live = np.maximum(model.positions(lines.from_bus), model.positions(lines.to_bus)) < len(model.buses)
    if not live.all():
        message = f"{listed(element_names('dcline', lines.index[~live]))}: an end is dead, so left out"
        warnings.warn(message, WardWarning, stacklevel=3)
    lines = lines[live]
    if lines.empty:
        return 0.0

    # With p0 taken at from_bus, to_bus receives (p0 - loss_mw) * efficiency. Both ends respect max_p_mw.
    names = element_names("dcline", lines.index)
    efficiency, loss = 1 / (1 + lines.loss_percent.to_numpy() / 100), lines.loss_mw.to_numpy()
    most, forward = lines.max_p_mw.fillna(NO_LIMIT).to_numpy(), lines.p_mw.to_numpy() > 0
    lower = np.where(forward, loss, np.maximum(-most, loss - most / efficiency))
    upper = np.where(forward, most, 0.0)
    if (gains := (efficiency < 1) & (lower < 0)).any():
        message = (
            f"{listed(names[gains])}: as in rundcopp, a lossy DC line whose p_mw is not above zero runs "
            "backwards and delivers more than it takes, so the cost is too low; swap its ends and make "
            "p_mw positive"
        )
        warnings.warn(message, WardWarning, stacklevel=3)

    costs = read_costs(model.net, "dcline", lines.index.tolist())
    if kinked := [name for name, cost in zip(names, costs, strict=True) if cost.kinks]:
        raise WardError(f"{listed(kinked)}: the cost of a DC line cannot have several slopes; use poly_cost")
    slope = -np.array([cost.slopes[0] for cost in costs])  # costs are on the power fed in at from_bus
    constant = sum(cost.constant for cost in costs)
    if not has_costs(model.net):  # the power fed in at to_bus counts as generated too
        slope, constant = slope + efficiency, constant - loss @ efficiency

    to_buses = model.bus_names(lines.to_bus)
    add_dispatchable(
        network,
        "Link",
        names,
        (lower[np.newaxis], upper[np.newaxis]),
        bus0=model.bus_names(lines.from_bus),
        bus1=to_buses,
        efficiency=efficiency,
        marginal_cost=slope,
        marginal_cost_quadratic=[cost.quadratic for cost in costs],
        carrier="dcline",
    )
    lossy = loss != 0
    if lossy.any() and model.net.sn_mva != 1:
        message = (
            f"{listed(names[lossy])}: loss_mw is taken in MW, whereas rundcopp multiplies it by net.sn_mva"
        )
        warnings.warn(message, WardWarning, stacklevel=3)
    power = {"p_set": (loss * efficiency)[np.newaxis, lossy]}
    add_with_power(network, "Load", names[lossy] + "_loss", power, bus=to_buses[lossy], carrier="dcline")
    return float(constant)
