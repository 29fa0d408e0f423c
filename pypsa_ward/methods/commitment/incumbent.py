"""The best schedule so far. A commitment becomes one by its dispatch on the full grid."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pypsa_ward.grid import FloatArray
from pypsa_ward.methods.commitment.diving import WHOLE
from pypsa_ward.methods.lazy_lp.loop import solve_lazily
from pypsa_ward.methods.lazy_lp.problem import Problem
from pypsa_ward.network.horizon import Answer, Schedule
from pypsa_ward.solvers import Session, Settings
from pypsa_ward.solvers.matrix_program import Program
from pypsa_ward.solvers.presolve import PresolvedSession
from pypsa_ward.solvers.threads import Stop

NEARLY_BINDING = 0.03  # of the limit
_COLUMNS_PER_SECOND = 3_000  # at which even a slow machine gets to a first schedule

Dispatcher = Callable[[Program, Settings], Answer]  # solves the components' linear program on the grid


class Incumbent:
    """The best `schedule` of a problem. A `dispatcher` stands in for the simplex method."""

    def __init__(self, problem: Problem, settings: Settings, dispatcher: Dispatcher | None) -> None:
        self._problem, self._settings, self._dispatcher = problem, settings, dispatcher
        self._integers = np.flatnonzero(problem.components.integer)
        n_free = (problem.components.lower < problem.components.upper).sum()
        self.longest_wait = float(n_free / _COLUMNS_PER_SECOND)  # seconds, for a first schedule
        self._grace = settings.elapsed + self.longest_wait
        self.schedule: Schedule | None = None
        self.slowest = 0.0  # the seconds of a dispatch

    @property
    def settings(self) -> Settings:
        """The user's, but a time limit that is too short for any schedule waits for the first."""
        if self.schedule is None and self._grace > self._settings.time_limit:
            return replace(self._settings, time_limit=self._grace)
        return self._settings

    @property
    def cost(self) -> float:
        return self.schedule.objective if self.schedule else np.inf

    def offer(self, schedule: Schedule | None) -> None:
        if schedule is not None and schedule.objective < self.cost:
            self._problem.make_room_for(schedule)
            self.schedule = schedule

    def repair(self, x: FloatArray, stop: Stop | None = None) -> bool:
        """Dispatch a solution of the problem, and tell whether it violated a limit or used a pool."""
        problem = self._problem
        reading, wanted = problem.read(x), problem.pooled_in_use(x)
        changed = bool(wanted.any() or len(problem.violated(reading)))
        problem.add(problem.monitor.near(reading, NEARLY_BINDING))
        if wanted.any():
            problem.open_shedding(wanted)
        self.dispatch(x, stop)
        return changed

    def dispatch(self, x: FloatArray, stop: Stop | None = None) -> bool:
        """Solve with the integers of `x`, keep the schedule if it is the best, and tell if there is one."""
        program, integers, settings = self._problem.components, self._integers, self.settings
        ends = np.ceil(program.lower[integers] - WHOLE), np.floor(program.upper[integers] + WHOLE)
        values, started = x[integers].round().clip(*ends), settings.elapsed

        def fixed(program: Program, settings: Settings) -> Session:
            return PresolvedSession(program.fixing(integers, values), settings)

        found = Answer("unknown")
        if self._dispatcher is not None:
            patient = replace(settings, cancelled=stop or settings.cancelled)
            found = self._dispatcher(program.relaxed().fixing(integers, values), patient)
        if found.condition == "unknown":
            found = solve_lazily(
                self._problem, settings, fixed, stage="Repair", level=logging.DEBUG, stop=stop
            )
        self.offer(found.schedule)
        self.slowest = max(self.slowest, settings.elapsed - started)
        return found.schedule is not None
