"""The order of the search. The solver gets the whole problem only if all that is cheaper leaves a gap.

Each step does two things that do not wait for each other, side by side if there is a second thread. So the
result does not depend on the number of threads, or on which of them is quicker.
"""

import logging
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.methods.commitment.decisions import Decisions
from pypsa_ward.methods.commitment.diving import WHOLE
from pypsa_ward.methods.commitment.dual_bound import DualBound
from pypsa_ward.methods.commitment.neighbourhood import neighbourhood
from pypsa_ward.methods.commitment.windows import Sweep, Windows
from pypsa_ward.methods.lazy_lp.loop import solve_lazily
from pypsa_ward.methods.lazy_lp.problem import Problem
from pypsa_ward.network.constraints import CASE, INTACT, NO_LIMITS
from pypsa_ward.network.horizon import Answer, Schedule
from pypsa_ward.solvers import Goal, Session, Settings
from pypsa_ward.solvers.matrix_program import Outcome, Program, Rows
from pypsa_ward.solvers.presolve import PresolvedSession
from pypsa_ward.solvers.sessions import open_session
from pypsa_ward.solvers.threads import Stop, side_by_side

_NEARLY_BINDING = 0.03  # of the limit
_ON_CONGESTED = 0.15  # the same for a branch that binds in some period
_NODES = 200  # for the solver's own try near the relaxation
_FEW_NODES = 10  # for its try on a neighbourhood
_BREADTHS = (3, 12, 50)  # for the first schedule, as long as there is none
_LONGEST = 36  # periods in a window
_SWEEPS = (Sweep(4, 150, 8), Sweep(_LONGEST, 1, 4), Sweep(2, 100, 16), Sweep(6, 200, 10), Sweep(12, 200, 6))
_LEAST_GAIN = 0.03  # of the gap that is left to close, for four rounds of cuts or for one of each sweep
_COLUMNS_PER_TRY = 40_000  # the larger the problem, the less there is to hope from the solver


class IntegerSearch:
    """A search for the integer optimum. Without `own_heuristics`, the solver finds the incumbents."""

    def __init__(
        self, problem: Problem, settings: Settings, decisions: Decisions, *, own_heuristics: bool
    ) -> None:
        self.problem, self.settings, self.decisions = problem, settings, decisions
        self.integers, self._own_heuristics = np.flatnonzero(problem.components.integer), own_heuristics
        self.dual = DualBound(problem, settings, decisions)
        self.relaxation = self.dual.relaxation
        self.incumbent: Schedule | None = None
        self.round = 0
        self.reserve = 0.0  # seconds set aside to repair a schedule

    def run(self, known: Answer | None = None, last: Schedule | None = None) -> Answer:
        """Return the best schedule with its bound.

        `known` is the answer to the relaxation, if another method has found it. `last` is the schedule of a
        similar problem, whose commitment is tried first.
        """
        problem, settings, relaxation = self.problem, self.settings, self.relaxation
        known = relaxation.solve(sift=self._own_heuristics) if known is None else relaxation.adopt(known)
        if (relaxed := known.schedule) is None:
            return Answer(known.condition)
        self.dual.bound = relaxation.bounds[0]
        self.reserve = min(settings.elapsed / 2, settings.remaining / 4)
        self._seed_limits(relaxed)
        if last is not None and len(last.x) == len(relaxed.x):
            self._dispatch(last.x)
            self._log("last commitment")
        if self._own_heuristics:
            self._sweep_and_cut(relaxed)
        if self.incumbent is None:
            self._by_the_solver("near the relaxation", self._decided(relaxed), relaxed.x.round())
        condition, changed = "optimal", True
        while changed and not self._closed():
            outcome, changed = self._by_the_solver("whole problem", self.integers[:0], relaxed.x)
            condition = outcome.condition
        bound, warm_start = min(self.dual.bound, self._primal_bound), problem.warm_start()
        return Answer(
            self._final(condition), self.incumbent, bound, len(problem.limits), warm_start=warm_start
        )

    def _final(self, condition: str) -> str:
        if self._closed():
            return "optimal"
        if self._out_of_time():
            return "time_limit"
        if condition == "infeasible_or_unbounded":  # the relaxation was bounded
            condition = "infeasible"
        if condition == "optimal" and not self._closed(slack=1e-6):
            return "suboptimal" if self.incumbent else "unknown"
        if self.incumbent and condition != "optimal" and not condition.endswith("limit"):
            return "suboptimal"  # whatever stopped the solver, the schedule stands
        return condition

    @property
    def _primal_bound(self) -> float:
        return self.incumbent.objective if self.incumbent else np.inf

    @property
    def _target(self) -> float:
        """An objective that is within the gap."""
        return self.dual.bound + 0.999 * self.settings.gap * abs(self.dual.bound)

    @property
    def _least_gain(self) -> float:
        return _LEAST_GAIN * (self._primal_bound - self._target) if self.incumbent else 0.0

    def _closed(self, slack: float = 1e-10) -> bool:
        allowed = max(self.settings.absolute_gap, (self.settings.gap + slack) * abs(self._primal_bound))
        return self.incumbent is not None and self._primal_bound - self.dual.bound <= allowed

    def _out_of_time(self) -> bool:
        return self.settings.remaining <= self.reserve

    def _seed_limits(self, relaxed: Schedule) -> None:
        """Drop the slack rows, and add those that a rounded schedule is likely to run into."""
        problem = self.problem
        reading = problem.monitor.read(relaxed.flows, relaxed.x)
        share, congested = (
            np.full(len(reading.size), _NEARLY_BINDING),
            np.nan_to_num(relaxed.branch_duals).any(axis=0),
        )
        share[: relaxed.flows.size].reshape(relaxed.flows.shape)[:, congested] = _ON_CONGESTED
        others = problem.limits[problem.limits[:, CASE] != INTACT]
        problem.keep_only(np.concatenate([problem.monitor.near(reading, share), others]))

    def _sweep_and_cut(self, relaxed: Schedule) -> None:
        dual, relaxation = self.dual, self.relaxation
        dual.cut_sparsely(self._out_of_time)
        for number, sweep in enumerate(self._sweeps()):
            if self._closed() or self._out_of_time():
                return
            rng, schedules = (
                np.random.default_rng(number),
                [self.incumbent, relaxed] if self.incumbent else [relaxed],
            )
            moves = neighbourhood(self.problem, self.decisions, schedules, dual.points, sweep.breadth, rng)
            around = self.problem.columns_of(schedules[0])
            if self.incumbent is None and len(relaxation.points[-1]) == len(around):
                around = relaxation.points[-1]
            self._step(
                Windows(self.problem, relaxation.sparse_cuts, self.decisions, around, moves, self.settings),
                sweep,
                rng,
            )
            if not self._closed():
                dual.publish()
            self._log("neighbourhood" if sweep.by_highs else f"windows of {sweep.length}")
            unproven = None if self._closed() else self.incumbent
            if unproven and dual.move_on(unproven, relaxed, self._least_gain, self._out_of_time):
                self._log("key units")

    def _sweeps(self) -> Iterator[Sweep]:
        """Yield sweeps that grow broader and more thorough whenever a whole cycle gains little."""
        for breadth in _BREADTHS:
            if self.incumbent is None:
                yield Sweep(_LONGEST, 300, breadth)
        failures, stalled = 0, False
        while self.incumbent and failures <= self.problem.components.n_columns // _COLUMNS_PER_TRY:
            if stalled:
                self.relaxation.seek_basis()
                yield Sweep(_LONGEST, _FEW_NODES, failures, by_highs=True)
            before = self._primal_bound
            for sweep in _SWEEPS:
                yield Sweep(sweep.length, sweep.budget * 2**failures, sweep.breadth * (1 + failures))
            rising = self.dual.pays(self._least_gain)
            stalled = before - self._primal_bound <= _LEAST_GAIN * (before - self._target) and not rising
            failures += stalled

    def _step(self, windows: Windows, sweep: Sweep, rng: np.random.Generator) -> None:
        n_periods, enough, first = len(self.decisions.status), self._target, self.incumbent is None
        sufficient = self._primal_bound - 0.999 * self.settings.gap * abs(self._primal_bound)  # as a bound
        threshold = self._least_gain

        def find(periods: range, rng: np.random.Generator, stop: Stop) -> FloatArray | None:
            def halt() -> bool:
                return stop() or self._out_of_time()

            return (
                windows.rounded(sweep, rng, halt)
                if first
                else windows.improved(periods, sweep, enough, rng, halt)
            )

        def adopt(x: FloatArray | None, stop: Stop | None = None) -> None:
            if x is not None and windows.objective(x) < self._primal_bound - 1e-9 * abs(self.dual.bound):
                self._repair(windows.whole(x), stop)

        def prove(stop: Stop) -> None:
            self.dual.step(threshold, sufficient, lambda: stop() or self._closed() or self._out_of_time())

        def whole_horizon(stop: Stop) -> None:
            adopt(find(range(n_periods), rng, stop), stop)

        if self.dual.pays(threshold):
            side_by_side(whole_horizon, prove, self.settings)
        elif first or sweep.by_highs or 2 * sweep.length > n_periods:
            side_by_side(whole_horizon, lambda stop: None, self.settings)
        else:
            middle, (one, other) = round(rng.uniform(0.4, 0.6) * n_periods), rng.spawn(2)
            early, late = side_by_side(
                lambda stop: find(range(middle), one, stop),
                lambda stop: find(range(middle, n_periods), other, stop),
                self.settings,
            )
            assert early is not None and late is not None
            adopt(windows.merged(early, late))

    def _decided(self, relaxed: Schedule) -> IntArray:
        """Return the statuses that are whole, and not next to one that is not."""
        status = self.decisions.status
        undecided = maximum_filter1d(self.decisions.fractions(relaxed.x) > WHOLE, 3, axis=0)
        return np.asarray(status[(status >= 0) & ~undecided])

    def _by_the_solver(self, name: str, fixed: IntArray, values: FloatArray) -> tuple[Outcome, bool]:
        """Let the solver do one round, and tell whether the program lacked a limit or some shedding."""
        problem, settings = self.problem, self.settings
        seconds = settings.remaining - self.reserve
        if seconds <= 0:
            return Outcome("time_limit"), False
        found_lazily = [NO_LIMITS]

        def lazy(x: FloatArray) -> Rows:
            found_lazily.append(violated := problem.violated(problem.read(x)))
            return problem.rows_of(violated)

        start = None if self.incumbent is None else problem.columns_of(self.incumbent)
        goal = Goal(seconds, settings.gap, self._target, None, start, lazy)
        if len(fixed):
            goal = Goal(seconds / 2, settings.gap / 4, self._target, _NODES, start, lazy)
        outcome = open_session(
            problem.program().with_rows(*self.relaxation.sparse_cuts).fixing(fixed, values[fixed]), settings
        ).solve(goal)
        if not len(fixed) and outcome.condition != "infeasible":
            self.dual.bound = max(self.dual.bound, outcome.bound)
        problem.add(np.concatenate(found_lazily))
        changed = outcome.x is not None and self._repair(outcome.x)
        self._log(name)
        return outcome, changed

    def _repair(self, x: FloatArray, stop: Stop | None = None) -> bool:
        """Dispatch the commitment of `x`, and tell whether `x` violated a limit or used a pool."""
        problem = self.problem
        reading, wanted = problem.read(x), problem.pooled_in_use(x)
        changed = bool(wanted.any() or len(problem.violated(reading)))
        problem.add(problem.monitor.near(reading, _NEARLY_BINDING))
        if wanted.any():
            problem.open_shedding(wanted)
        self._dispatch(x, stop)
        return changed

    def _dispatch(self, x: FloatArray, stop: Stop | None = None) -> None:
        """Solve on the full grid with the integers fixed as in `x`, and keep the result if it is the best."""
        program, values = self.problem.components, x[self.integers].round()
        values = values.clip(
            np.ceil(program.lower[self.integers] - WHOLE), np.floor(program.upper[self.integers] + WHOLE)
        )

        def fixed(program: Program, settings: Settings) -> Session:
            return PresolvedSession(program.fixing(self.integers, values), settings)

        found = solve_lazily(
            self.problem, self.settings, fixed, stage="Repair", level=logging.DEBUG, stop=stop
        )
        if found.schedule is not None and found.schedule.objective < self._primal_bound:
            self.incumbent = found.schedule

    def _log(self, name: str) -> None:
        self.round += 1
        facts = (
            self.round,
            name,
            len(self.problem.limits),
            self.dual.bound,
            self._primal_bound,
            self.settings.elapsed,
        )
        self.settings.log(
            logging.INFO, "Integer round %d (%s): %d limits, bound %.10g, incumbent %.10g, %.1f s", *facts
        )
