"""The problem of the first round: a formulation, with the limits and the shedding that are likely needed."""

from dataclasses import replace

import numpy as np

from pypsa_ward.elimination import ALL_STEPS
from pypsa_ward.elimination.engine import eliminate
from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.methods.lazy_lp.formulation import BTheta, Ptdf
from pypsa_ward.methods.lazy_lp.problem import Problem
from pypsa_ward.methods.options import Options
from pypsa_ward.network.constraints import CASE, INTACT
from pypsa_ward.network.horizon import Horizon, WarmStart
from pypsa_ward.screening import LPScreener
from pypsa_ward.screening.merit_order import merit_order


def first_problem(horizon: Horizon, options: Options, warm_start: WarmStart | None = None) -> Problem:
    """Return the problem as an earlier solve left it, or else as a dispatch of each period alone suggests."""
    if options.formulation == "btheta":
        needed = forecast(horizon)[0]
        kept, limits = _screened(horizon, needed, options)
        problem = Problem(horizon, BTheta(horizon.topologies, kept))
    else:
        problem = Problem(horizon, Ptdf(horizon.topologies))
        if warm_start is not None and warm_start.shedding.shape == horizon.shedding.upper.shape:
            needed, limits = warm_start.shedding, problem.monitor.existing(warm_start.limits)
        else:
            needed, flows = forecast(horizon)
            reading = problem.monitor.read(flows, np.zeros(horizon.program.n_columns))
            limits = problem.monitor.near(reading, 0.0, outages=False)
            limits = limits[limits[:, CASE] == INTACT]
    if needed.any():
        problem.open_shedding(np.broadcast_to(needed, horizon.shedding.upper.shape))
    problem.add(np.concatenate([limits, problem.monitor.existing(horizon.seeds)]))
    return problem


def forecast(horizon: Horizon) -> tuple[BoolArray, FloatArray]:
    """Return the shedding units that a merit-order dispatch comes near to using, and its flows."""
    shedding = horizon.shedding
    needed, flows = np.zeros(len(shedding), dtype=bool), np.zeros(horizon.grid.upper.shape)
    for (power_flow, _), periods in horizon.topologies.each():
        grid = power_flow.grid
        grid = replace(grid, units=grid.units + shedding).during(periods)
        dispatch = merit_order(grid, power_flow)
        needed |= dispatch.wants(shedding.during(periods))
        flows[periods] = dispatch.flows
    return needed, flows


def _screened(horizon: Horizon, needed: BoolArray, options: Options) -> tuple[IntArray, IntArray]:
    """Return the buses that the B-theta formulation keeps, and the limits that may bind."""
    grid = horizon.grid.with_units(horizon.grid.units + horizon.shedding[needed])
    active = LPScreener().screen(grid)
    side, period, branch = np.nonzero([active.upper, active.lower])
    limits = np.column_stack([period, branch, np.full(len(side), INTACT), 1 - 2 * side])
    if not options.reduce:
        return np.arange(grid.n_buses), limits
    protected = np.isin(np.arange(grid.n_buses), horizon.topologies.members[0].power_flow.grounded)
    in_stated = np.isin(np.arange(grid.n_branches), horizon.stated.on_flows.indices)
    return eliminate(grid, active.branches, ALL_STEPS, protected=protected, pinned=in_stated).kept, limits
