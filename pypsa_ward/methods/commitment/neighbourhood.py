"""Which columns a search for schedules may move. The fewer they are, the quicker each of its solves."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.grid.arrays import rank_within
from pypsa_ward.methods.commitment.decisions import Decisions
from pypsa_ward.methods.commitment.diving import WHOLE
from pypsa_ward.methods.lazy_lp.problem import Problem
from pypsa_ward.network.constraints import TIMELESS
from pypsa_ward.network.horizon import Schedule
from pypsa_ward.solvers.bounds import rows_as_bounds

_DISPATCHED = 5  # units whose output is free, for each whose status is
_SMALL_UNITS = 4  # the same for small units that may start, which fill in where a large one is rounded down
_AT_A_BOUND = 1e-4  # MW
_OTHERS = 40  # the same for the columns of wind, sun, storage and the like


def neighbourhood(
    problem: Problem,
    decisions: Decisions,
    start: FloatArray,
    schedules: list[Schedule],
    points: list[FloatArray],
    breadth: int,
    rng: np.random.Generator,
) -> BoolArray:
    """Return which columns may leave `start`: those that are fractional, nearly marginal, or in dispute.

    The `schedules` give the prices, and `points` are other solutions, such as those of the relaxation.
    """
    program, status, period = problem.components, decisions.status, problem.horizon.period
    assert program.units is not None
    owner = program.units.owner
    timed = (owner >= 0) & (period != TIMELESS)

    def cells(columns: BoolArray) -> BoolArray:
        found = np.zeros((len(status), owner.max() + 1), dtype=bool)
        found[period[columns & timed], owner[columns & timed]] = True
        return found

    values = np.array([x[: program.n_columns] for x in (start, *points)])
    undecided = np.ptp(values, axis=0) > WHOLE
    undecided |= program.integer & (abs(values - values.round()) > WHOLE).any(axis=0)
    is_status = np.isin(np.arange(program.n_columns), status)
    switching, running = _ranks(problem, decisions, start, schedules, rng)
    unsettled = maximum_filter1d(cells(undecided & is_status), 3, axis=0)
    idle = np.flatnonzero(is_status & (values[0] < program.upper - WHOLE) & timed)
    small = idle[
        _rank_in_period(period[idle], decisions.weight[idle]) < _SMALL_UNITS * breadth * decisions.is_small
    ]
    fills_in = cells(np.isin(np.arange(program.n_columns), small)) & unsettled.any(axis=1, keepdims=True)
    switchable = unsettled | fills_in | (switching < breadth)
    movable = maximum_filter1d(switchable, 5, axis=0) | cells(undecided) | (running < _DISPATCHED * breadth)

    moves = np.ones(problem.n_columns, dtype=bool)
    moves[: program.n_columns] = ~timed | np.where(
        is_status, switchable[period, owner], movable[period, owner]
    )
    moves[_far_from_use(problem, start, schedules, _DISPATCHED * breadth)] = False
    moves[_far_from_the_margin(problem, start, schedules, ~undecided, _OTHERS * breadth)] = False
    return moves


def _rank_in_period(period: IntArray, key: FloatArray) -> IntArray:
    order = np.lexsort((key, period))
    return np.asarray(rank_within(period[order])[order.argsort()])


def _far_from_the_margin(
    problem: Problem, start: FloatArray, schedules: list[Schedule], settled: BoolArray, spared: int
) -> IntArray:
    """Return the `settled` injections at a bound that are no unit's, but for those likeliest to move.

    Each is a term in every limit of its period.
    """
    program, bounds = rows_as_bounds(problem.components)
    horizon, x = problem.horizon, start[: program.n_columns]
    assert program.units is not None
    effect = abs(horizon.injection).sum(axis=0)
    at_a_bound = (np.minimum(x - program.lower, program.upper - x) < _AT_A_BOUND) & ~program.integer
    columns = np.flatnonzero(settled & at_a_bound & (effect > 0) & (program.units.owner < 0))
    duals = (np.nan_to_num(one.row_duals[: len(bounds.single)][~bounds.single]) for one in schedules)
    reduced = [
        program.cost - program.rows.matrix.T @ own - problem.earnings(one)[: len(x)]
        for one, own in zip(schedules, duals, strict=True)
    ]
    distance = np.abs(reduced).min(axis=0)[columns] / effect[columns]
    # A large plant helps more than a small one at the same price.
    reach = np.sqrt(((program.upper - program.lower)[columns] * effect[columns]).clip(1e-9, 1e3))
    return columns[_rank_in_period(horizon.period[columns], (distance + 1e-6) / reach) >= spared]


def _far_from_use(problem: Problem, start: FloatArray, schedules: list[Schedule], spared: int) -> IntArray:
    """Return the idle columns of shedding and the like, but for each period's likeliest to be used."""
    assert problem.components.units is not None
    owner = problem.components.units.owner
    earned = np.array([problem.earnings(schedule) for schedule in schedules])
    idle = (start == 0) & (problem.cost > 0) & earned.any(axis=0)
    idle[: len(owner)] &= (owner < 0) & ~problem.components.integer
    columns = np.flatnonzero(idle)
    covered = earned.max(axis=0)[columns] / problem.cost[columns]
    return columns[_rank_in_period(problem.periods()[columns], -covered) >= spared]


def _ranks(
    problem: Problem,
    decisions: Decisions,
    start: FloatArray,
    schedules: list[Schedule],
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    """Return (periods, units) ranks by distance from the margin, among those that can switch and that run."""
    program, period, status = (
        problem.components,
        problem.horizon.period,
        decisions.status[decisions.status >= 0],
    )
    assert program.units is not None
    owner, offers = program.units
    profit = np.array([problem.earnings(schedule)[offers.column] - offers.cost for schedule in schedules])
    # Where a schedule's prices leap past an offer, that unit can replace what made them leap.
    distance = abs(profit).min(axis=0) * np.where(profit.min(axis=0) * profit.max(axis=0) < 0, 0.1, 1.0)
    margin = np.full((len(decisions.status), owner.max() + 1), np.inf)
    distance = np.where(offers.upper > offers.lower, distance, np.inf)
    np.minimum.at(margin, (period[offers.column], owner[offers.column]), distance)
    margin *= rng.lognormal(0.0, 0.5, margin.shape[1])

    def among(columns: BoolArray) -> FloatArray:
        chosen = np.full(margin.shape, np.inf)
        at = period[status[columns]], owner[status[columns]]
        chosen[at] = margin[at]
        return np.where(np.isfinite(chosen), chosen.argsort(axis=1).argsort(axis=1), np.inf)

    return among(program.lower[status] < program.upper[status]), among(start[status] > WHOLE)
