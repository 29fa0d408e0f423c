"""The cheapest dispatch of each period on its own: a floor on cost, and a forecast of where load is shed."""

from dataclasses import dataclass

import numpy as np

from pypsa_ward.grid import BoolArray, FloatArray, Grid, PowerFlow, Units
from pypsa_ward.screening.dispatch_lp import DispatchLP
from pypsa_ward.screening.knapsack import Knapsack

# Ramps and commitment raise prices beyond the forecast, so shedding stays well before it would pay.
_NEAR_PENALTY = 0.5


@dataclass(frozen=True)
class MeritOrder:
    cost: FloatArray  # (periods,) minus infinity where there is no dispatch
    prices: FloatArray  # (periods, buses) infinity where there is no dispatch
    flows: FloatArray  # (periods, branches)

    def wants(self, shedding: Units) -> BoolArray:
        """Which `shedding` units are forced to run, or see a price near their penalty, in some period."""
        return near_penalty(self.prices, shedding)


def near_penalty(prices: FloatArray, shedding: Units) -> BoolArray:
    """Which `shedding` units see one of the (periods, buses) `prices` come near their penalty."""
    dear = prices[:, shedding.bus] >= _NEAR_PENALTY * shedding.cost
    return np.asarray((dear & (shedding.upper > 0)).any(axis=0))


def merit_order(grid: Grid, known: PowerFlow | None = None) -> MeritOrder:
    """Dispatch each period within the units' ranges and the branch limits, ignoring all else."""
    cost, prices = np.zeros(grid.n_periods), np.zeros(grid.fixed.shape)
    flows = np.zeros(grid.upper.shape)
    for island, buses, branches in grid.islands():
        found = _solve_island(PowerFlow.of(island, known))
        cost += found.cost
        prices[:, buses], flows[:, branches] = found.prices, found.flows
    return MeritOrder(cost, prices, flows)


def needed_shedding(grid: Grid, shedding: Units) -> BoolArray:
    """Which of the `shedding` units must not be left out of `grid`."""
    if not len(shedding):
        return np.zeros(0, dtype=bool)
    return merit_order(grid.with_units(grid.units + shedding)).wants(shedding)


def _solve_island(flow: PowerFlow) -> MeritOrder:
    island, units = flow.grid, flow.grid.units
    cost, prices = np.full(island.n_periods, -np.inf), np.full(island.fixed.shape, np.inf)
    idle = flow.flows(island.fixed)
    flows = np.zeros(idle.shape)
    box = Knapsack(units.lower, units.upper, -island.fixed.sum(axis=1))
    lp = DispatchLP(box, island.lower - idle, island.upper - idle)
    for period in range(island.n_periods):
        lp.start(period, units.cost[period])
        while (dispatch := lp.solve()) is not None:
            injection = np.bincount(units.bus, dispatch, island.n_buses).astype(float)
            driven = flow.flows_at(flow.solve(injection[None]))[0]
            violated = lp.most_violated(driven, 50)
            if not len(violated):
                cost[period] = units.cost[period] @ dispatch
                flows[period] = idle[period] + driven
                congestion = np.bincount(lp.rows, lp.duals[1:], island.n_branches)
                prices[period] = lp.duals[0] + flow.solve((flow.branch_matrix.T @ congestion)[None])[0]
                break
            lp.add(violated, flow.ptdf_rows(violated)[:, units.bus])
    return MeritOrder(cost, prices, flows)
