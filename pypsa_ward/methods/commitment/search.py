"""The order of the work. The solver gets the whole problem only if all that is cheaper leaves a gap.

Each step does two things that do not wait for each other, side by side if there is a second thread. So the
result does not depend on the number of threads, or on which of them is quicker.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.methods.commitment.decisions import Decisions
from pypsa_ward.methods.commitment.diving import WHOLE
from pypsa_ward.methods.commitment.neighbourhood import doubtful
from pypsa_ward.methods.commitment.prover import Prover
from pypsa_ward.methods.commitment.windows import Sweep, Windows
from pypsa_ward.methods.lazy_lp.loop import solve_linear
from pypsa_ward.methods.lazy_lp.problem import Problem
from pypsa_ward.methods.sessions import has_many_blocks, open_session
from pypsa_ward.network.horizon import Answer, Schedule
from pypsa_ward.solvers import Goal, Settings
from pypsa_ward.solvers.fixed import WithoutFixed
from pypsa_ward.solvers.matrix_program import Outcome, Rows
from pypsa_ward.solvers.threads import Stop, side_by_side

_NEARLY_BINDING = 0.03  # of the limit
_ON_CONGESTED = 0.15  # the same for a branch that binds in some period
_NODES = 200  # for the solver's own try near the relaxation
_FEW_NODES = 10  # for its try on the doubtful units
_BREADTHS = (3, 12, 50)  # for the first schedule, as long as there is none
_LONGEST = 36  # periods in a window
_SWEEPS = (Sweep(4, 150, 8), Sweep(_LONGEST, 1, 4), Sweep(2, 100, 16), Sweep(6, 200, 10), Sweep(12, 200, 6))
_WORTHWHILE = 0.03  # of the gap that is left to close, for four rounds of cuts or for one of each sweep
_COLUMNS_PER_TRY = 40_000  # the larger the problem, the less there is to hope from the solver


class IntegerSearch:
    def __init__(self, problem: Problem, settings: Settings, decisions: Decisions) -> None:
        self.problem, self.settings, self.decisions = problem, settings, decisions
        self.integers = np.flatnonzero(problem.components.integer)
        self.prover = Prover(problem, settings, decisions)
        self.relaxation = self.prover.relaxation
        self.best: Schedule | None = None
        self.round = 0
        self.reserve = 0.0  # seconds set aside to repair a schedule

    def run(self, known: Answer | None = None, *, to_the_end: bool = True) -> Answer:
        """`known` is the answer to the relaxation, if another method has found it.

        Unless it is to go on `to_the_end`, the solver never gets the whole problem.
        """
        settings = self.settings
        condition, relaxed = self.relaxation.solve() if known is None else self.relaxation.adopt(known)
        if relaxed is None:
            return Answer(condition, None, -np.inf)
        self.prover.bound = self.relaxation.bounds[0]
        self.reserve = min(settings.elapsed / 2, settings.remaining / 4)
        self._seed_limits(relaxed)
        if has_many_blocks(self.problem.components.relaxed(), settings):
            self._sweep_and_cut(relaxed)
        if self.best is None:
            self._by_the_solver("near the relaxation", self._decided(relaxed), relaxed.x.round())
        condition, changed = "optimal", to_the_end
        while changed and not self._closed():
            outcome, changed = self._by_the_solver("whole problem", self.integers[:0], relaxed.x)
            condition = outcome.condition
        return self.problem.answer(self._final(condition), self.best, min(self.prover.bound, self._incumbent))

    def _final(self, condition: str) -> str:
        if self._closed():
            return "optimal"
        if self._out_of_time():
            return "time_limit"
        if condition == "infeasible_or_unbounded":  # the relaxation was bounded
            condition = "infeasible"
        if condition == "optimal" and not self._closed(slack=1e-6):
            return "suboptimal" if self.best else "unknown"
        if self.best and condition != "optimal" and not condition.endswith("limit"):
            return "suboptimal"  # whatever stopped the solver, the schedule stands
        return condition

    @property
    def _incumbent(self) -> float:
        return self.best.objective if self.best else np.inf

    @property
    def _enough(self) -> float:
        """An objective that is within the gap."""
        return self.prover.bound + 0.999 * self.settings.gap * abs(self.prover.bound)

    @property
    def _worthwhile(self) -> float:
        return _WORTHWHILE * (self._incumbent - self._enough) if self.best else 0.0

    def _closed(self, slack: float = 1e-10) -> bool:
        allowed = max(self.settings.absolute_gap, (self.settings.gap + slack) * abs(self._incumbent))
        return self.best is not None and self._incumbent - self.prover.bound <= allowed

    def _out_of_time(self) -> bool:
        return self.settings.remaining <= self.reserve

    def _seed_limits(self, relaxed: Schedule) -> None:
        """Drop the slack rows, and add those that a rounded schedule is likely to run into."""
        problem = self.problem
        share = np.where(np.nan_to_num(relaxed.branch_duals).any(axis=0), _ON_CONGESTED, _NEARLY_BINDING)
        near = problem.monitor.near(relaxed.flows, share, set())
        problem.keep_only(near + [limit for limit in problem.limits if limit.outage >= 0])

    def _sweep_and_cut(self, relaxed: Schedule) -> None:
        prover, relaxation = self.prover, self.relaxation
        prover.cut_sparsely(self._out_of_time)
        for number, sweep in enumerate(self._sweeps()):
            if self._closed() or self._out_of_time():
                return
            rng, schedules = np.random.default_rng(number), [self.best, relaxed] if self.best else [relaxed]
            moves = doubtful(self.problem, self.decisions, schedules, prover.points, sweep.breadth, rng)
            around = self.problem.columns_of(schedules[0])
            if self.best is None and len(relaxation.points[-1]) == len(around):
                around = relaxation.points[-1]
            self._step(
                Windows(self.problem, relaxation.sparse_cuts, self.decisions, around, moves, self.settings),
                sweep,
                rng,
            )
            if not self._closed():
                prover.publish()
            self._log("doubtful units" if sweep.by_highs else f"windows of {sweep.length}")
            unproven = None if self._closed() else self.best
            if unproven and prover.move_on(unproven, relaxed, self._worthwhile, self._out_of_time):
                self._log("key units")

    def _sweeps(self) -> Iterator[Sweep]:
        """They grow broader and more thorough each time that a whole cycle of them gains little."""
        for breadth in _BREADTHS:
            if self.best is None:
                yield Sweep(_LONGEST, 300, breadth)
        failures, trapped = 0, False
        while self.best and failures <= self.problem.components.n_columns // _COLUMNS_PER_TRY:
            if trapped:
                self.relaxation.seek_basis()
                yield Sweep(_LONGEST, _FEW_NODES, failures, by_highs=True)
            before = self._incumbent
            for sweep in _SWEEPS:
                yield Sweep(sweep.length, sweep.budget * 2**failures, sweep.breadth * (1 + failures))
            rising = self.prover.pays(self._worthwhile)
            trapped = before - self._incumbent <= _WORTHWHILE * (before - self._enough) and not rising
            failures += trapped

    def _step(self, windows: Windows, sweep: Sweep, rng: np.random.Generator) -> None:
        n_periods, enough, first = len(self.decisions.status), self._enough, self.best is None
        sufficient = self._incumbent - 0.999 * self.settings.gap * abs(self._incumbent)  # as a bound
        worthwhile = self._worthwhile

        def find(periods: range, rng: np.random.Generator, stop: Stop) -> FloatArray | None:
            def halt() -> bool:
                return stop() or self._out_of_time()

            return (
                windows.rounded(sweep, rng, halt)
                if first
                else windows.improved(periods, sweep, enough, rng, halt)
            )

        def adopt(x: FloatArray | None, stop: Stop | None = None) -> None:
            if x is not None and windows.objective(x) < self._incumbent - 1e-9 * abs(self.prover.bound):
                self._repair(windows.whole(x), stop)

        def prove(stop: Stop) -> None:
            self.prover.step(worthwhile, sufficient, lambda: stop() or self._closed() or self._out_of_time())

        def whole_horizon(stop: Stop) -> None:
            adopt(find(range(n_periods), rng, stop), stop)

        if self.prover.pays(worthwhile):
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
        """The statuses that are whole, and not next to one that is not."""
        status = self.decisions.status
        unsure = maximum_filter1d(self.decisions.fractions(relaxed.x) > WHOLE, 3, axis=0)
        return np.asarray(status[(status >= 0) & ~unsure])

    def _by_the_solver(self, name: str, fixed: IntArray, values: FloatArray) -> tuple[Outcome, bool]:
        """One round, and whether it showed that the program lacked a limit or some shedding."""
        problem, settings = self.problem, self.settings
        seconds = settings.remaining - self.reserve
        if seconds <= 0:
            return Outcome("time_limit"), False
        found_lazily = []

        def lazy(x: FloatArray) -> Rows:
            violated = problem.monitor.violated(problem.flows(x), set(problem.limits))
            found_lazily.extend(violated)
            return problem.rows_of(violated)

        start = None if self.best is None else problem.columns_of(self.best)
        goal = Goal(seconds, settings.gap, self._enough, None, start, lazy)
        if len(fixed):
            goal = Goal(seconds / 2, settings.gap / 4, self._enough, _NODES, start, lazy)
        outcome = open_session(
            problem.program().with_rows(*self.relaxation.sparse_cuts).fixing(fixed, values[fixed]), settings
        ).solve(goal)
        if not len(fixed) and outcome.condition != "infeasible":
            self.prover.bound = max(self.prover.bound, outcome.bound)
        problem.add(found_lazily)
        changed = outcome.x is not None and self._repair(outcome.x)
        self._log(name)
        return outcome, changed

    def _repair(self, x: FloatArray, stop: Stop | None = None) -> bool:
        """Dispatch the commitment of `x` on the full grid. Says whether `x` broke a limit or used a pool."""
        problem, settings = self.problem, self.settings
        flows, wanted = problem.flows(x), problem.pooled_in_use(x)
        changed = bool(wanted.any() or problem.monitor.violated(flows, set(problem.limits)))
        problem.add(problem.monitor.near(flows, _NEARLY_BINDING, set()))
        if wanted.any():
            problem.open_shedding(wanted)
        _, repaired = solve_linear(
            problem,
            settings,
            opener=lambda program: WithoutFixed(
                program.fixing(self.integers, x[self.integers].round()),
                lambda free: open_session(free, settings),
            ),
            stage="Repair",
            level=logging.DEBUG,
            stop=stop,
        )
        if repaired is not None and repaired.objective < self._incumbent:
            self.best = repaired
        return changed

    def _log(self, name: str) -> None:
        self.round += 1
        self.settings.log(
            logging.INFO,
            "Integer round %d (%s): %d limits, bound %.10g, incumbent %.10g, %.1f s",
            *(
                self.round,
                name,
                len(self.problem.limits),
                self.prover.bound,
                self._incumbent,
                self.settings.elapsed,
            ),
        )
