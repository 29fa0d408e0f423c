"""The order of the search. The solver gets the whole problem only if all that is cheaper leaves a gap."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.methods.commitment.decisions import Decisions
from pypsa_ward.methods.commitment.diving import WHOLE
from pypsa_ward.methods.commitment.dual_bound import DualBound
from pypsa_ward.methods.commitment.incumbent import NEARLY_BINDING, Dispatcher, Incumbent
from pypsa_ward.methods.commitment.nodes import Guide
from pypsa_ward.methods.commitment.priority_list import PriorityList, SolveLinear
from pypsa_ward.methods.commitment.standing import Standing
from pypsa_ward.methods.commitment.sweeps import Sweeps
from pypsa_ward.methods.lazy_lp.problem import Problem
from pypsa_ward.network.constraints import CASE, INTACT, NO_LIMITS
from pypsa_ward.network.horizon import Answer, Schedule
from pypsa_ward.solvers import Goal, Settings
from pypsa_ward.solvers.bounds import rows_as_bounds
from pypsa_ward.solvers.matrix_program import Outcome, Rows
from pypsa_ward.solvers.sessions import open_session
from pypsa_ward.solvers.threads import Stop, side_by_side

_ON_CONGESTED = 0.15  # of the limit: nearly binding, for a branch that binds in some period
_NODES = 200  # for the solver's own try near the relaxation
_FOR_THE_RELAXATION = 0.7  # of the time; the rest is for a schedule from wherever it has got to


@dataclass(frozen=True)
class LinearMethods:
    """How the search solves linear programs on the grid. Without the last two it uses the simplex method."""

    plain: SolveLinear  # for a horizon without committable units
    guide: Guide | None = None  # for the relaxation
    dispatcher: Dispatcher | None = None  # for a fixed commitment


class IntegerSearch:
    """A search for the integer optimum. Without `own_heuristics`, the solver finds the incumbents."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        decisions: Decisions,
        linear: LinearMethods,
        *,
        own_heuristics: bool,
    ) -> None:
        self.problem, self.settings, self._decisions = problem, settings, decisions
        self._linear, self._own_heuristics = linear, own_heuristics
        self.best = Incumbent(problem, settings, linear.dispatcher)
        self._dual = DualBound(problem, settings, decisions)
        self._standing = Standing(problem, settings, self.best, self._dual)

    def run(
        self, start: FloatArray | None = None, bound: float = -np.inf, *, only_start: bool = False
    ) -> Answer:
        """Return the best schedule with its bound. The commitment of `start` is tried first."""
        problem, best, dual = self.problem, self.best, self._dual
        dual.bound = max(bound, rows_as_bounds(problem.program())[0].least_value())
        if start is not None:
            best.dispatch(start)
            self._standing.log("given commitment")
        is_done = self._standing.is_closed() or (only_start and best.schedule is not None)
        condition = self._final("time_limit" if is_done else self._search())
        bound = min(dual.bound, best.cost)
        return Answer(condition, best.schedule, bound, len(problem.limits), warm_start=problem.warm_start())

    def _search(self) -> str:
        standing, best, dual, guide = self._standing, self.best, self._dual, self._linear.guide
        if self.settings.remaining <= 0:
            return "time_limit"
        is_hurried = best.settings.time_limit > self.settings.time_limit
        known = self._relax(with_a_spare=is_hurried)
        if known.schedule is None and known.condition != "time_limit":
            return known.condition
        dual.bound, is_rough = max(dual.bound, known.bound), known.condition != "optimal"
        if known.schedule is not None:
            self._seed_limits(known.schedule)
            self._continue_the_guess(known.schedule)
            # On a congested grid a dive takes long, and probing needs a schedule before it.
            is_urgent = is_hurried and best.schedule is None
            if (is_urgent or is_rough or self._linear.dispatcher) and not standing.is_closed():
                self._by_priority(best, known.schedule)
        elif best.schedule is None:
            self._by_priority(best, None)
        if (relaxed := known.schedule or best.schedule) is None:
            return known.condition
        if self._own_heuristics and not standing.is_over():
            if not is_rough:
                dual.start(guide, relaxed, best.cost, standing.is_out_of_time)
            Sweeps(standing, self._decisions, relaxed).run(dive_first=not is_rough)
        if best.schedule is None:
            self._by_the_solver("near the relaxation", self._decided(relaxed), relaxed.x.round())
        condition, changed = "optimal", True
        while changed and not standing.is_closed():
            outcome, changed = self._by_the_solver("whole problem", np.zeros(0, dtype=int), relaxed.x)
            condition = outcome.condition
        if best.schedule is None and condition == "time_limit":
            self._by_priority(best, relaxed)
        return condition

    def _relax(self, *, with_a_spare: bool) -> Answer:
        """Solve the relaxation, and meanwhile make a schedule from a priority list if that is wanted."""
        settings, guide, relaxation = self.settings, self._linear.guide, self._dual.relaxation
        deadline = settings.elapsed + _FOR_THE_RELAXATION * settings.remaining

        def relax(stop: Stop | None = None) -> Answer:
            limited = replace(settings, time_limit=deadline, cancelled=stop or settings.cancelled)
            if guide and (answer := guide(Rows.stack([], 0), limited, np.inf)).condition != "unknown":
                return relaxation.adopt(answer)
            return relaxation.solve(limited, sift=self._own_heuristics)

        def by_priority(stop: Stop) -> Schedule | None:
            self._by_priority(
                spare := Incumbent(problem, replace(settings, cancelled=stop), self._linear.dispatcher), None
            )
            return spare.schedule

        if not with_a_spare:
            return relax()
        problem = copy(self.problem)
        spare, answer = side_by_side(by_priority, relax, settings)
        self.best.offer(spare)
        return answer

    def _continue_the_guess(self, relaxed: Schedule) -> None:
        """Try the commitment of an earlier solve, such as the window before."""
        units = self._priority_list(self.settings) if len(self._decisions.guess) else None
        if units and (x := units.continuation(relaxed)) is not None and self.best.dispatch(x):
            self._standing.log("earlier commitment")

    def _by_priority(self, best: Incumbent, relaxed: Schedule | None) -> None:
        """Commit units by a priority list, from the relaxation or else from a plain dispatch."""
        if (units := self._priority_list(best.settings)) and any(
            map(best.dispatch, units.commitments(relaxed))
        ):
            self._standing.log("priority list", best)

    def _priority_list(self, settings: Settings) -> PriorityList | None:
        horizon = self.problem.horizon
        if horizon.program.units is None or not self._decisions.status.size or settings.remaining <= 0:
            return None
        return PriorityList(horizon, self._decisions, settings, self._linear.plain)

    def _final(self, condition: str) -> str:
        standing, has_a_schedule = self._standing, self.best.schedule is not None
        if standing.is_closed():
            return "optimal"
        if condition == "infeasible_or_unbounded" and self._dual.relaxation.bounds:  # so it is bounded
            condition = "infeasible"
        if standing.is_out_of_time() and (has_a_schedule or condition != "infeasible"):
            return "time_limit"
        if condition == "optimal" and not standing.is_closed(slack=1e-6):
            return "suboptimal" if has_a_schedule else "unknown"
        if has_a_schedule and condition != "optimal" and not condition.endswith("limit"):
            return "suboptimal"  # whatever stopped the solver, the schedule stands
        return condition

    def _seed_limits(self, relaxed: Schedule) -> None:
        """Drop the slack rows, and add those that a rounded schedule is likely to run into."""
        problem = self.problem
        reading = problem.monitor.read(relaxed.flows, relaxed.x)
        share = np.full(len(reading.size), NEARLY_BINDING)
        congested = np.nan_to_num(relaxed.branch_duals).any(axis=0)
        share[: relaxed.flows.size].reshape(relaxed.flows.shape)[:, congested] = _ON_CONGESTED
        others = problem.limits[problem.limits[:, CASE] != INTACT]
        problem.keep_only(np.concatenate([problem.monitor.near(reading, share), others]))

    def _decided(self, relaxed: Schedule) -> IntArray:
        """Return the statuses that are whole, and not next to one that is not."""
        status = self._decisions.status
        undecided = maximum_filter1d(self._decisions.fractions(relaxed.x) > WHOLE, 3, axis=0)
        return np.asarray(status[(status >= 0) & ~undecided])

    def _by_the_solver(self, name: str, fixed: IntArray, values: FloatArray) -> tuple[Outcome, bool]:
        """Let the solver do one round, and tell whether the program lacked a limit or some shedding."""
        problem, settings, best, dual, standing = (
            self.problem,
            self.settings,
            self.best,
            self._dual,
            self._standing,
        )
        if (seconds := standing.seconds) <= 0:
            return Outcome("time_limit"), False
        found_lazily = [NO_LIMITS]

        def lazy(x: FloatArray) -> Rows:
            found_lazily.append(violated := problem.violated(problem.read(x)))
            return problem.rows_of(violated)

        start = None if best.schedule is None else problem.columns_of(best.schedule)
        goal = Goal(seconds, settings.gap, standing.enough, None, start, lazy)
        if len(fixed):
            goal = Goal(seconds / 2, settings.gap / 4, standing.enough, _NODES, start, lazy)
        program = problem.program().with_rows(*dual.relaxation.sparse_cuts).fixing(fixed, values[fixed])
        outcome = open_session(program, settings).solve(goal)
        if not len(fixed) and outcome.condition != "infeasible":
            dual.bound = max(dual.bound, outcome.bound)
        problem.add(np.concatenate(found_lazily))
        changed = outcome.x is not None and best.repair(outcome.x)
        standing.log(name)
        return outcome, changed
