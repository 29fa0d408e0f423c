"""Locational marginal prices from the duals of the balances and of the network constraints."""

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import FloatArray
from pypsa_ward.network.constraints import Constraints
from pypsa_ward.network.horizon import Horizon, Schedule
from pypsa_ward.network.topologies import Topologies


def bus_prices(
    topologies: Topologies, island_duals: FloatArray, constraints: Constraints, duals: FloatArray
) -> FloatArray:
    """Return (periods, buses): the island's dual, plus each constraint's times its shift factor."""
    periods, count = np.arange(len(island_duals)), len(constraints)
    weights = sp.csr_array((duals, (constraints.period, np.arange(count))), (len(periods), count))
    congestion = topologies.shift_factors(sp.csr_array(weights @ constraints.on_flows), periods)
    return np.take_along_axis(island_duals, topologies.island, axis=1) + congestion


def typical_price(horizon: Horizon, schedule: Schedule) -> float:
    """Return the mean size of the prices that the loads pay, as a scale for duals."""
    loads = abs(horizon.grid.fixed)
    paid = float(np.vdot(loads, abs(schedule.prices)) / loads.sum()) if loads.any() else 0.0
    costs = abs(horizon.program.cost[horizon.program.cost != 0])
    return max(paid, float(costs.min()) if len(costs) else 1.0)
