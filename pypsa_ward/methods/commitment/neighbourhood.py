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

_DISPATCHED = 5  # units whose output is free, for each whose status is


def neighbourhood(
    problem: Problem,
    decisions: Decisions,
    schedules: list[Schedule],
    points: list[FloatArray],
    breadth: int,
    rng: np.random.Generator,
) -> BoolArray:
    """Return which columns are free: where a unit is fractional, nearly marginal, or the solutions differ.

    The search starts from the first of the `schedules`. `points` are solutions of the relaxation.
    """
    program, status, period = problem.components, decisions.status, problem.horizon.period
    assert program.units is not None
    owner = program.units.owner
    timed = (owner >= 0) & (period != TIMELESS)

    def cells(columns: BoolArray) -> BoolArray:
        found = np.zeros((len(status), owner.max() + 1), dtype=bool)
        found[period[columns & timed], owner[columns & timed]] = True
        return found

    values = np.array([x[: program.n_columns] for x in (schedules[0].x, points[0], *points[-2:])])
    undecided = np.ptp(values, axis=0) > WHOLE
    undecided |= program.integer & (abs(values - values.round()) > WHOLE).any(axis=0)
    is_status = np.isin(np.arange(program.n_columns), status)
    switching, running = _ranks(problem, decisions, schedules, rng)
    switchable = maximum_filter1d(cells(undecided & is_status), 3, axis=0) | (switching < breadth)
    movable = maximum_filter1d(switchable, 5, axis=0) | cells(undecided) | (running < _DISPATCHED * breadth)

    moves = np.ones(problem.n_columns, dtype=bool)
    moves[: program.n_columns] = ~timed | np.where(
        is_status, switchable[period, owner], movable[period, owner]
    )
    moves[_far_from_use(problem, schedules, _DISPATCHED * breadth)] = False
    return moves


def _far_from_use(problem: Problem, schedules: list[Schedule], spared: int) -> IntArray:
    """Return the idle columns of shedding and the like, but for each period's likeliest to be used."""
    assert problem.components.units is not None
    owner = problem.components.units.owner
    earned = np.array([problem.earnings(schedule) for schedule in schedules])
    idle = (problem.columns_of(schedules[0]) == 0) & (problem.cost > 0) & earned.any(axis=0)
    idle[: len(owner)] &= (owner < 0) & ~problem.components.integer
    columns = np.flatnonzero(idle)
    period, covered = (problem.periods()[columns], earned.max(axis=0)[columns] / problem.cost[columns])
    order = np.lexsort((-covered, period))
    return columns[order[rank_within(period[order]) >= spared]]


def _ranks(
    problem: Problem, decisions: Decisions, schedules: list[Schedule], rng: np.random.Generator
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

    return among(program.lower[status] < program.upper[status]), among(schedules[0].x[status] > WHOLE)
