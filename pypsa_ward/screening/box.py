"""Box screening: the extreme flow over every dispatch within the injection ranges that meets the balance.

The test of Zhai, Guan, Cheng and Wu (IEEE Trans. Power Systems, 2010).
"""

from dataclasses import dataclass

import numpy as np

from pypsa_ward.grid import ActiveLimits, FloatArray, Grid, PowerFlow, chunks
from pypsa_ward.screening.knapsack import Knapsack
from pypsa_ward.screening.protocol import by_island, reaches


@dataclass(frozen=True)
class BoxScreener:
    """Drop each limit that no balanced dispatch reaches, whatever the other limits are."""

    def screen(self, grid: Grid) -> ActiveLimits:
        return by_island(grid, lambda island: Box(island).active_limits())


class Box:
    """The dispatches of one island, with the units of each bus added up."""

    def __init__(self, island: Grid) -> None:
        self.grid = island
        self.flow = PowerFlow(island)
        units = island.units.by_bus()
        self.buses = units.bus
        self.knapsack = Knapsack(units.lower, units.upper, -island.fixed.sum(axis=1))
        self.idle = self.flow.flows(island.fixed)

    def active_limits(self) -> ActiveLimits:
        grid = self.grid
        least, most = self.flow_bounds()
        active = ActiveLimits(reaches(-least, -grid.lower), reaches(most, grid.upper))
        for chunk in chunks(np.flatnonzero(active.branches), grid.n_buses):
            for branch, factors in zip(chunk, self.flow.ptdf_rows(chunk)[:, self.buses], strict=True):
                for sign, limit in ((1, grid.upper), (-1, grid.lower)):
                    periods = np.flatnonzero(active.side(sign)[:, branch])
                    if len(periods):
                        extreme = self.knapsack.largest(sign * factors, periods)
                        extreme += sign * self.idle[periods, branch]
                        active.side(sign)[periods, branch] = reaches(extreme, sign * limit[periods, branch])
        return active

    def flow_bounds(self) -> tuple[FloatArray, FloatArray]:
        """Bounds on every flow, (periods, branches), by matrix products alone. They settle most limits.

        Sharing the imbalance among the units by their width keeps the bounds close to the exact ones.
        """
        grid, knapsack = self.grid, self.knapsack
        middle, radius = knapsack.lower + knapsack.width / 2, knapsack.width / 2
        weight = radius.sum(axis=0) + 1e-9
        slack = np.zeros((1, grid.n_buses))
        slack[0, self.buses] = weight / weight.sum()
        shared = self.flow.flows_at(self.flow.solve(slack))
        centre = self.idle + knapsack.demand[:, None] * shared
        spread = np.zeros(centre.shape)
        for chunk in chunks(np.arange(len(self.buses)), grid.n_branches):
            factors = self.flow.ptdf_columns(self.buses[chunk]) - shared
            centre += middle[:, chunk] @ factors
            spread += radius[:, chunk] @ abs(factors)
        return centre - spread, centre + spread
