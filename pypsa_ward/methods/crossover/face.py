"""The optimal face of a horizon, as a horizon of its own."""

from dataclasses import replace

import numpy as np

from pypsa_ward.grid import BoolArray, FloatArray, Units
from pypsa_ward.network.constraints import CASE, ELEMENT, NO_LIMITS, STATED, TIMELESS
from pypsa_ward.network.horizon import Horizon, Schedule
from pypsa_ward.network.monitor import Monitor
from pypsa_ward.network.prices import bus_prices, typical_price
from pypsa_ward.solvers.bounds import rows_as_bounds
from pypsa_ward.solvers.matrix_program import Rows, used_columns, widened

_TIE = 1e-6  # of the typical price; costs that differ by less count as equal
_NEAR = 1e-4  # MW around the value of a column with a quadratic cost, which is the same in all optima


def optimal_face(horizon: Horizon, schedule: Schedule, reach: float) -> Horizon:
    """Fix what the duals hold at a bound. One as large as the typical price does so from `reach` MW away.

    The shedding is among the face's columns. Its costs are the reduced costs, which leave the optimum where
    it is, and then a tie-breaker for the least power moved and the least capacity built.
    """
    (whole, injection, period), grid = horizon.with_shedding(), horizon.grid
    (program, bounds), price = rows_as_bounds(whole), typical_price(horizon, schedule)
    x, per_dual = np.append(schedule.x, schedule.shed), reach / price

    rows, duals = program.rows, schedule.row_duals[~bounds.single]
    lower, upper, held = _held(rows.lower, rows.upper, rows.matrix @ x, duals * per_dual)
    rows, reduced = Rows(rows.matrix, lower, upper), program.gradient(x) - rows.matrix.T @ (duals * held)

    limits, duals = Monitor(horizon).constraints(schedule.limits), schedule.limit_duals
    level = limits.flow_terms(schedule.flows) + limits.own.matrix @ schedule.x
    lower, upper, binds = _held(limits.own.lower, limits.own.upper, level, duals * per_dual)
    no_balances = np.zeros((grid.n_periods, horizon.topologies.n_islands))
    prices = schedule.prices - bus_prices(horizon.topologies, no_balances, limits, duals * ~binds)
    reduced -= injection.T @ prices.ravel() + widened(limits.own.matrix, len(x)).T @ (duals * binds)
    equations = replace(limits, own=Rows(limits.own.matrix, lower, upper))[np.flatnonzero(binds)]
    replaced = schedule.limits[binds & (schedule.limits[:, CASE] == STATED), ELEMENT]
    stated = horizon.stated[np.delete(np.arange(len(horizon.stated)), replaced)] + equations

    lower, upper, _ = _held(program.lower, program.upper, x, reduced * per_dual)
    if program.hessian is not None:
        curved = program.hessian.diagonal() > 0
        lower, upper = (
            np.where(curved, np.clip(x + way, lower, upper), end)
            for way, end in ((-_NEAR, lower), (_NEAR, upper))
        )
    free = lower < upper
    counts = (lower >= 0) & ((period == TIMELESS) | used_columns(injection))
    cost = np.where(free, reduced / (_TIE * price) + counts, 0.0)
    fixed = grid.fixed + (injection @ np.where(free, 0.0, lower)).reshape(grid.fixed.shape)
    injection = injection.multiply(free).tocsr()
    injection.eliminate_zeros()
    return Horizon(
        replace(program, cost=cost, lower=lower, upper=upper, rows=rows, hessian=None, units=None),
        injection,
        period,
        replace(horizon.topologies, grid=replace(grid, fixed=fixed)),
        Units.none(grid.n_periods),
        replace(stated, own=replace(stated.own, matrix=widened(stated.own.matrix, len(x)))),
        horizon.overloads,
        NO_LIMITS,
    )


def _held(
    lower: FloatArray, upper: FloatArray, level: FloatArray, pull: FloatArray
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Close the bounds that lie within the `pull` of their dual. Returns them, and which are closed."""
    at_lower, at_upper = (pull > 0) & (level - lower < pull), (pull < 0) & (upper - level < -pull)
    lower, upper = np.where(at_upper, upper, lower), np.where(at_lower, lower, upper)
    return lower, upper, lower == upper
