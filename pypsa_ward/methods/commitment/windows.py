"""Schedules from a sweep over windows of time, in each of which only a neighbourhood is free."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.methods.commitment.decisions import Decisions
from pypsa_ward.methods.commitment.diving import WHOLE, Dive, Rounding
from pypsa_ward.methods.lazy_lp.problem import Problem
from pypsa_ward.network.constraints import TIMELESS
from pypsa_ward.solvers import Goal, Settings
from pypsa_ward.solvers.highs import HighsSession
from pypsa_ward.solvers.matrix_program import Program, Rows, widened
from pypsa_ward.solvers.presolve import Presolve

_LOOK_AHEAD = 8  # periods
_LONG = 10  # periods, from which on a unit that is evenly fractional is rounded in one go
_MOST_COLUMNS = 40_000  # in a window with its look-ahead; a solve takes time with about their square
_SHORTEST = 3  # periods, to which that may cut a window
_FORGIVEN = 1e-3  # MW
_SMALLEST_GAIN = 2e-3  # of the gap


@dataclass(frozen=True)
class Sweep:
    length: int  # periods in a window
    budget: int  # linear solves for each, or the nodes of HiGHS
    breadth: int  # the units in each period whose status is freed because they are nearly marginal
    by_highs: bool = False  # whose cuts take long, but get over what traps a dive
    rounds: bool = False  # whether it starts from a solution of the relaxation, and not from the incumbent

    @property
    def name(self) -> str:
        return "dive" if self.rounds else "neighbourhood" if self.by_highs else f"windows of {self.length}"


class Windows:
    """The problem around the solution `x`, with the columns that `move`."""

    def __init__(
        self,
        problem: Problem,
        cuts: list[Rows],
        decisions: Decisions,
        x: FloatArray,
        moves: BoolArray,
        settings: Settings,
    ) -> None:
        self._settings, self._n_periods = settings, len(decisions.status)
        self.roundings: list[Rounding] = []  # of all dives, whose families are the series of the sums
        held = np.flatnonzero(~moves)
        program, x = _forgiving(problem.program().with_rows(*cuts), x)
        self._presolve = Presolve(program.fixing(held, x[held]), primal_only=True)
        columns, sums = self._presolve.columns, decisions.sums
        terms = widened(sums.matrix, len(x))[:, columns]
        row, counted = np.full(len(columns), -1), np.flatnonzero(np.diff(terms.indptr) > 1)
        statuses = sp.coo_array(terms[: decisions.status.size])
        row[statuses.col] = statuses.row
        row, self._program = np.append(row, counted), _with_counts(self._presolve.program, terms[counted])
        self._series, self._is_status = row // self._n_periods, row >= 0
        self._period: IntArray = np.append(problem.periods()[columns], counted % self._n_periods)
        weight = np.pad(decisions.weight, (0, len(x) - len(decisions.weight)))
        self._weight = np.append(weight[columns], sums.weight[counted])
        self.start = np.append(x[columns], terms[counted] @ x[columns])
        self._affordable = max(_MOST_COLUMNS * self._n_periods // max(len(columns), 1), 2 * _SHORTEST)
        self._step = _SMALLEST_GAIN * max(settings.gap, 1e-5) * abs(self.objective(self.start))

    def objective(self, x: FloatArray) -> float:
        return self._program.value(x) + self._presolve.offset

    def whole(self, x: FloatArray) -> FloatArray:
        return self._presolve.primal(x[: len(self._presolve.columns)])

    def rounded(
        self, sweep: Sweep, cutoff: float, enough: float, rng: np.random.Generator, stop: Callable[[], bool]
    ) -> FloatArray | None:
        """Make a fractional start whole from left to right. A window that fails is tried again, wider.

        Where one window covers the horizon, only an objective below `cutoff` counts.
        """
        x, first, length, look_ahead = self.start, 0, sweep.length, _LOOK_AHEAD
        if self._affordable < min(length, self._n_periods):
            length = look_ahead = self._affordable // 4 + 1
        if length >= self._n_periods:
            offset = self._presolve.offset
            return self._solve(x, 0, length, 0, sweep.budget, cutoff - offset, rng, stop, enough - offset)
        while first < self._n_periods:
            last, margin = first + length, 0
            while (
                found := self._solve(
                    x, first - margin, last, look_ahead + 2 * margin, sweep.budget, np.inf, rng, stop
                )
            ) is None:
                if margin >= self._n_periods or stop():
                    return None
                margin = 3 * margin or 3
            x, first = found, last
        return x

    def improved(
        self, periods: range, sweep: Sweep, enough: float, rng: np.random.Generator, stop: Callable[[], bool]
    ) -> FloatArray:
        """Return the start, improved window by window until its objective is low `enough`."""
        if sweep.by_highs:
            return self._by_highs(sweep.budget, enough, stop)
        x, length = self.start, min(sweep.length, self._affordable)
        shift = int(rng.integers(length)) if length < len(periods) else 0
        for first in range(periods.start - shift, periods.stop, length):
            if stop() or self.objective(x) <= enough:
                break
            window = max(first, periods.start), min(first + length, periods.stop)
            found = self._solve(x, *window, 0, sweep.budget, self._program.value(x), rng, stop)
            x = x if found is None else found
        return x

    def merged(self, x: FloatArray, other: FloatArray) -> FloatArray:
        """Return the start with the changes of both, or the better one if they clash."""
        program, both = self._program, x + other - self.start
        level = program.rows.matrix @ both
        excess = (
            program.rows.lower - level,
            level - program.rows.upper,
            program.lower - both,
            both - program.upper,
        )
        fits = all((part <= 10 * WHOLE).all() for part in excess)
        return both if fits else min(x, other, key=self.objective)

    def _by_highs(self, nodes: int, enough: float, stop: Callable[[], bool]) -> FloatArray:
        """Let HiGHS search all periods at once."""
        program, settings = self._program, self._settings
        if program.n_columns > _MOST_COLUMNS or not program.integer.any():
            return self.start
        gap = settings.gap / 4 * abs(self.objective(self.start)) / max(abs(program.value(self.start)), 1.0)
        goal = Goal(settings.remaining, gap, enough - self._presolve.offset, nodes, self.start, stop=stop)
        found = HighsSession(program, settings).solve(goal).x
        return self.start if found is None else found

    def _solve(
        self,
        x: FloatArray,
        first: int,
        last: int,
        look_ahead: int,
        budget: int,
        cutoff: float,
        rng: np.random.Generator,
        stop: Callable[[], bool],
        enough: float = -np.inf,
    ) -> FloatArray | None:
        """Dive in one window. Outputs and switches may change one period further out than statuses."""
        period, rim = self._period, ~self._is_status
        free = (period == TIMELESS) | ((period >= first - rim) & (period < last + look_ahead + rim))
        held = np.flatnonzero(~free)
        weight = self._weight * ((period < last) | (look_ahead == 0))
        window = Presolve(self._program.relaxed().fixing(held, x[held]), primal_only=True)
        if not window.feasible:
            return None
        if not len(window.columns):
            found = window.primal(np.zeros(0))
        else:
            shaken = weight[window.columns] * rng.uniform(0.5, 1.5, len(window.columns))
            together = self._is_status[window.columns] & (last - first >= _LONG)
            family = np.where(together, self._series[window.columns], -1 - np.arange(len(together)))
            dive = Dive(window.program, shaken, family, self._settings, stop)
            best = dive.best(cutoff - window.offset, self._step, budget, enough - window.offset)
            self.roundings += dive.roundings
            if best is None:
                return None
            found = window.primal(best)
        decided = found[weight > 0]
        return found if (abs(decided - decided.round()) <= 10 * WHOLE).all() else None


def _with_counts(program: Program, terms: sp.csr_array) -> Program:
    """Return the program with a column for each of these sums of its statuses."""
    zeros = np.zeros(terms.shape[0])
    matrix = sp.csr_array(sp.hstack([terms, -sp.eye_array(len(zeros))], format="csr"))
    counted = program.with_columns(zeros, terms @ program.lower, terms @ program.upper)
    return counted.with_rows(Rows(matrix, zeros, zeros))


def _forgiving(program: Program, x: FloatArray) -> tuple[Program, FloatArray]:
    """Snap `x` to whole numbers, and widen each row that it misses by a solver's tolerance.

    What a search finds is dispatched again under the true rows.
    """
    x = np.where(program.integer & (abs(x - x.round()) <= WHOLE), x.round(), x)
    rows, level = program.rows, program.rows.matrix @ x
    lower = np.where(rows.lower - level < _FORGIVEN, np.minimum(rows.lower, level), rows.lower)
    upper = np.where(level - rows.upper < _FORGIVEN, np.maximum(rows.upper, level), rows.upper)
    return replace(program, rows=Rows(rows.matrix, lower, upper)), x
