"""The integer problem, with as few solves as possible.

The relaxation collects the limits and gives a bound. Neighbourhoods of it, and then of the best schedule,
give schedules, each repaired on the full grid. The whole problem is solved only if none is within the gap.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.model.horizon import Answer, Schedule
from pypsa_ward.model.lazy_problem import Problem
from pypsa_ward.solve.lazy_loop import solve_linear
from pypsa_ward.solve.sessions import open_session
from pypsa_ward.solvers import Goal, Settings
from pypsa_ward.solvers.matrix_program import Outcome, Rows

logger = logging.getLogger("pypsa_ward")

_NEARLY_BINDING = 0.03  # of the limit
_ON_CONGESTED = 0.15  # the same for a branch that binds in some period
_NODES = 200  # per neighbourhood
_PATIENCE = 15  # times what the relaxation took, per neighbourhood
_PUSHES = 2  # in each direction
_PRICED_UNITS = 20  # freed at a time, for the whole horizon
_PRICED_ROUNDS = 4
_TRIES = 3  # per neighbourhood, while its schedules keep turning up new limits


@dataclass(frozen=True)
class Switches:
    status: IntArray  # (periods, units) the columns of the on/off decisions, or -1
    buses: IntArray  # (units,)


class IntegerSearch:
    def __init__(self, problem: Problem, settings: Settings, switches: Switches) -> None:
        self.problem, self.settings = problem, settings
        self.status, self.buses = switches.status, switches.buses
        self.integers = np.flatnonzero(problem.components.integer)
        self.best: Schedule | None = None
        self.bound = -np.inf
        self.round = 0
        self.patience = 0.0  # seconds for one neighbourhood
        self.reserve = 0.0  # seconds set aside to repair a schedule

    def run(self) -> Answer:
        condition, relaxation = solve_linear(self.problem, self.settings)
        if relaxation is None:
            return Answer(condition, None, -np.inf)
        self.bound, self.reserve = (
            relaxation.objective,
            min(self.settings.elapsed, self.settings.remaining / 4),
        )
        self.patience = _PATIENCE * max(self.settings.elapsed, 5.0)
        self._seed_limits(relaxation)
        for name, columns, values in self._neighbourhoods(relaxation):
            for _ in range(_TRIES):
                if self._closed() or not len(columns):
                    break
                outcome, changed = self._solve(name, columns, values[columns])
                repaired_cheaply = self._incumbent - outcome.objective <= self.settings.gap / 4 * abs(
                    outcome.objective
                )
                if not changed or repaired_cheaply or outcome.condition == "time_limit":
                    break
        condition, changed = "optimal", True
        while changed and not self._closed():
            outcome, changed = self._solve("whole problem", self.integers[:0], np.zeros(0))
            condition = outcome.condition
        if self._closed():
            condition = "optimal"
        elif self.settings.remaining <= self.reserve:
            condition = "time_limit"
        elif condition == "infeasible_or_unbounded":  # the relaxation was bounded
            condition = "infeasible"
        elif condition == "optimal" and not self._closed(slack=1e-6):
            condition = "suboptimal" if self.best else "unknown"
        elif self.best and condition != "optimal" and not condition.endswith("limit"):
            condition = "suboptimal"  # whatever stopped the solver, the schedule stands
        return self.problem.answer(condition, self.best, min(self.bound, self._incumbent))

    @property
    def _incumbent(self) -> float:
        return self.best.objective if self.best else np.inf

    def _closed(self, slack: float = 1e-10) -> bool:
        allowed = max(self.settings.absolute_gap, (self.settings.gap + slack) * abs(self._incumbent))
        return self.best is not None and self._incumbent - self.bound <= allowed

    def _seed_limits(self, relaxation: Schedule) -> None:
        """Drop the slack rows, and add those that a rounded schedule is likely to run into."""
        problem = self.problem
        share = np.where(np.nan_to_num(relaxation.branch_duals).any(axis=0), _ON_CONGESTED, _NEARLY_BINDING)
        near = problem.monitor.near(relaxation.flows, share, set())
        problem.keep_only(near + [limit for limit in problem.limits if limit.outage >= 0])

    def _neighbourhoods(self, relaxation: Schedule) -> Iterator[tuple[str, IntArray, FloatArray]]:
        """Each neighbourhood: its name, the status columns to fix, and the solution to fix them at."""
        exists = self.status >= 0
        relaxed = np.where(exists, relaxation.x[self.status], 0.0)
        undecided = abs(relaxed - np.round(relaxed)) > 1e-6
        switches = np.diff(np.round(relaxed), axis=0, prepend=np.round(relaxed[:1])) != 0
        yield (
            "near fractional decisions",
            self.status[exists & ~maximum_filter1d(undecided, 3, axis=0)],
            np.round(relaxation.x),
        )

        if self.best is not None and not self._closed():
            solutions = np.array([self.best.x, relaxation.x, *self._pushed(relaxation)])
            agreed = np.flatnonzero(np.ptp(solutions[:, : self.problem.components.n_columns], axis=0) < 1e-6)
            yield "units that stand in", agreed, self.best.x

        # With the commitment fixed, prices leap where the schedule is poor. Those units are planned afresh.
        tried = ~exists.any(axis=0)
        for _ in range(_PRICED_ROUNDS):
            if self.best is None or (~tried).sum() <= _PRICED_UNITS:
                break
            leap = np.nan_to_num(self.best.prices - relaxation.prices)[:, self.buses]
            leap = abs(leap - np.median(leap, axis=1, keepdims=True)).sum(axis=0) * ~tried
            chosen = np.isin(np.arange(len(leap)), np.argsort(-leap, kind="stable")[:_PRICED_UNITS])
            tried |= chosen
            free = chosen | (abs(self.best.x[self.status] - relaxed) > 1e-6)
            incumbent = self._incumbent
            yield "where prices leap", self.status[exists & ~free], self.best.x
            if self._incumbent >= incumbent:
                break

        free = maximum_filter1d(undecided | switches, 5, axis=0) | undecided.any(axis=0)
        if self.best is not None:
            free |= abs(self.best.x[self.status] - relaxed) > 1e-6
        yield "near all switches", self.status[exists & ~free], np.round(relaxation.x)

    def _pushed(self, relaxation: Schedule) -> Iterator[FloatArray]:
        """The relaxation with its fractional units pushed off, or on. Those that then move can stand in."""
        program, status = self.problem.program().relaxed(), self.status[self.status >= 0]
        force = abs(relaxation.objective) / len(self.status)
        for push in (force, -force):
            cost, x = program.cost.copy(), relaxation.x
            for _ in range(_PUSHES):
                cost[status[abs(x[status] - np.round(x[status])) > 1e-6]] += push
                session = open_session(replace(program, cost=cost), self.settings)
                if (pushed := session.solve(Goal(self.settings.remaining - self.reserve)).x) is None:
                    return
                yield (x := pushed[: len(x)])

    def _solve(self, name: str, fixed: IntArray, values: FloatArray) -> tuple[Outcome, bool]:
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
        goal = Goal(
            seconds, settings.gap, self.bound + 0.999 * settings.gap * abs(self.bound), None, start, lazy
        )
        program = problem.program().fixing(fixed, values)
        if len(fixed):
            goal = replace(goal, gap=settings.gap / 4, nodes=_NODES, seconds=min(seconds / 2, self.patience))
            if self.best is not None:
                # Idle shedding is thousands of dense columns, on which a solver spends its time making cuts.
                program = program.fixing(problem.idle_shedding(self.best), np.zeros(1))
        outcome = open_session(program, settings).solve(goal)
        if not len(fixed) and outcome.condition != "infeasible":
            self.bound = max(self.bound, outcome.bound)

        known, changed = len(problem.limits), False
        problem.add(found_lazily)
        if outcome.x is not None:
            flows, wanted = problem.flows(outcome.x), problem.pooled_in_use(outcome.x)
            changed = bool(wanted.any() or problem.monitor.violated(flows, set(problem.limits)))
            problem.add(problem.monitor.near(flows, _NEARLY_BINDING, set()))
            if wanted.any():
                problem.open_shedding(wanted)
            _, repaired = solve_linear(
                problem, settings, (self.integers, np.round(outcome.x[self.integers])), level=logging.DEBUG
            )
            if repaired is not None and repaired.objective < self._incumbent:
                self.best = repaired
        self.round += 1
        logger.info(
            "Integer round %d (%s): %d limits added, bound %.10g, incumbent %.10g, %.1f s",
            *(self.round, name, len(problem.limits) - known, self.bound, self._incumbent, settings.elapsed),
        )
        return outcome, changed
