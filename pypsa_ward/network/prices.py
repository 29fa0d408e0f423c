"""Locational marginal prices from the duals of the balances and of the network constraints."""

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import FloatArray
from pypsa_ward.network.constraints import Constraints
from pypsa_ward.network.topologies import Topologies


def bus_prices(
    topologies: Topologies, island_duals: FloatArray, constraints: Constraints, duals: FloatArray
) -> FloatArray:
    """Return (periods, buses): the island's dual, plus each constraint's times its shift factor."""
    periods, count = np.arange(len(island_duals)), len(constraints)
    weights = sp.csr_array((duals, (constraints.period, np.arange(count))), (len(periods), count))
    congestion = topologies.shift_factors(sp.csr_array(weights @ constraints.on_flows), periods)
    return np.take_along_axis(island_duals, topologies.island, axis=1) + congestion
