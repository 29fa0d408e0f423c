"""Cost-driven screening: drop a limit that no schedule at most as dear as a known one can reach.

After Porras, Pineda, Morales and Jiménez-Cordero (IEEE Trans. Power Systems, 2022).
"""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_ward.grid import ActiveLimits, FloatArray, Grid
from pypsa_ward.screening.box import Box
from pypsa_ward.screening.merit_order import merit_order
from pypsa_ward.screening.polytope import Polytope
from pypsa_ward.screening.protocol import by_island
from pypsa_ward.screening.umbrella import tighten


@dataclass(frozen=True)
class CostScreener:
    """Keeps the optimum of one objective: the one under which a feasible schedule costs `cost`.

    The objective must be at least the sum of the units' linear costs.
    """

    cost: float
    effort: float = 1.0

    def screen(self, grid: Grid) -> ActiveLimits:
        alone = grid.units[~np.isin(grid.units.bus, [*grid.bus0, *grid.bus1])]
        priced = alone.cost != 0
        least = alone.cost[priced] @ np.where(alone.cost > 0, alone.lower, alone.upper)[priced]
        # All that the known schedule costs beyond every floor could be spent in one island and period.
        spare = self.cost + 1e-6 * abs(self.cost) - least - merit_order(grid).cost.sum()
        return by_island(grid, lambda island: self._screen_island(island, spare))

    def _screen_island(self, island: Grid, spare: float) -> ActiveLimits:
        active = Box(island).active_limits()
        polytope = Polytope.of(island, island.units, active)
        if np.isfinite(spare) and island.units.cost.any():
            polytope = _capped(polytope, island.units.cost, merit_order(island).cost + spare)
        return tighten(active, polytope, self.effort, island.n_buses)


def _capped(polytope: Polytope, cost: FloatArray, cap: FloatArray) -> Polytope:
    """Add ``cost @ dispatch <= cap`` as one row for all periods, relaxed where costs change their order."""
    scale = abs(cost).max(axis=1, keepdims=True)
    scale[scale == 0] = 1.0
    common = (cost / scale).min(axis=0)
    upper = cap / scale[:, 0] - ((cost / scale - common) * polytope.box.lower).sum(axis=1)
    return replace(
        polytope,
        factors=np.vstack([polytope.factors, common]),
        lower=np.column_stack([polytope.lower, np.full(len(cap), -np.inf)]),
        upper=np.column_stack([polytope.upper, upper]),
        branch=np.append(polytope.branch, -1),
    )
