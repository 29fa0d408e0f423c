"""The problem of the first round: a formulation, with the limits and the shedding that a forecast expects."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_ward.elimination import ALL_STEPS
from pypsa_ward.elimination.engine import eliminate
from pypsa_ward.grid import BoolArray, Grid, IntArray
from pypsa_ward.methods.lazy_lp.formulation import Formulation
from pypsa_ward.methods.lazy_lp.problem import Problem
from pypsa_ward.network.horizon import Horizon
from pypsa_ward.network.monitor import Limit, Monitor
from pypsa_ward.screening import LPScreener
from pypsa_ward.screening.merit_order import merit_order
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError

_MOST_DENSE_ENTRIES = 20_000_000  # in the rows that define the flows which other rows use


@dataclass(frozen=True)
class Strategy:
    formulation: str  # "ptdf" or "btheta"
    reduce: bool
    pinned: BoolArray  # (branches,) whose ends the B-theta formulation keeps
    gap: float  # at which a linear problem may stop


def first_problem(horizon: Horizon, strategy: Strategy) -> Problem:
    grid, shedding, grounded = horizon.grid, horizon.shedding, horizon.power_flow.grounded
    if (
        strategy.formulation == "ptdf"
        and (horizon.flow_columns >= 0).sum() * len(grid.units) > _MOST_DENSE_ENTRIES
    ):
        raise UnsupportedError(Reason.MODEL_SIZE, "rows that refer to a great many flows")
    monitor = Monitor(grid, horizon.outages)
    forecast = merit_order(grid.with_units(grid.units + shedding))
    needed = forecast.wants(shedding)
    if strategy.formulation == "ptdf":
        kept, limits = grounded, Monitor(grid, None).near(forecast.flows, 0.0, set())
    else:
        kept, limits = _angles_and_limits(grid.with_units(grid.units + shedding[needed]), grounded, strategy)

    formulation = Formulation(horizon.power_flow, kept)
    problem = Problem(
        horizon.program,
        horizon.injection,
        horizon.flow_columns,
        formulation,
        monitor,
        shedding,
        horizon.overloads,
    )
    if needed.any():
        problem.open_shedding(np.broadcast_to(needed, shedding.upper.shape))
    problem.add(limits + [limit for limit in horizon.seeds if np.isfinite(monitor.bound(limit))])
    return problem


def _angles_and_limits(grid: Grid, grounded: IntArray, strategy: Strategy) -> tuple[IntArray, list[Limit]]:
    """The buses of the B-theta formulation and its possibly active limits, which are there from the start."""
    active = LPScreener().screen(grid)
    limits = [Limit(int(t), int(k), -1, sign) for sign in (1, -1) for t, k in np.argwhere(active.side(sign))]
    if not strategy.reduce:
        return np.arange(grid.n_buses), limits
    protected = np.isin(np.arange(grid.n_buses), grounded)
    return eliminate(
        grid, active.branches, ALL_STEPS, protected=protected, pinned=strategy.pinned
    ).kept, limits
