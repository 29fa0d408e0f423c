"""The loop of our own search: a sweep for a better schedule, and beside it a step for a better bound.

The two do not wait for each other, and run side by side if there is a second thread. So the result does not
depend on the number of threads, or on which of them is quicker.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pypsa_ward.grid import FloatArray
from pypsa_ward.methods.commitment.decisions import Decisions
from pypsa_ward.methods.commitment.neighbourhood import neighbourhood
from pypsa_ward.methods.commitment.nodes import rows_of
from pypsa_ward.methods.commitment.standing import LEAST_GAIN, Standing
from pypsa_ward.methods.commitment.tree import Leaf
from pypsa_ward.methods.commitment.windows import Sweep, Windows
from pypsa_ward.network.horizon import Schedule
from pypsa_ward.solvers.threads import Stop, side_by_side

_LONGEST = 48  # periods in a window
_BREADTHS = (3, 12, 50)  # for the first dive, as long as there is no schedule
_FIRST_BUDGET = 300  # linear solves
_FIRST_BUDGET_WITH_A_TREE = 40  # whose leaves are better places to try again
_FROM_A_LEAF = Sweep(_LONGEST, 80, 4, rounds=True)
_CYCLE = (Sweep(4, 150, 8), Sweep(_LONGEST, 1, 4), Sweep(2, 100, 16), Sweep(6, 200, 10), Sweep(12, 200, 6))
# In a small system one start-up is much of the gap, and it takes a long window to move it.
_CYCLE_WHEN_SMALL = (Sweep(12, 100, 6), Sweep(4, 150, 8), Sweep(16, 100, 8), Sweep(24, 100, 4))
_FEW_NODES = 10  # for HiGHS's try on a neighbourhood
_COLUMNS_PER_TRY = 40_000  # the larger the problem, the less there is to hope from the solver
_WIDE = 0.01  # of the cost: a larger gap may be all the bound's fault


class Sweeps:
    """Improves a `standing`. `relaxed` is the solution of the relaxation, or else the best there is."""

    def __init__(self, standing: Standing, decisions: Decisions, relaxed: Schedule) -> None:
        self._standing, self._decisions, self._relaxed = standing, decisions, relaxed
        self._best, self._dual, self._problem = standing.best, standing.dual, standing.problem

    def run(self, *, dive_first: bool) -> None:
        """Go on until the gap is closed, the time is up, or nothing gains any more."""
        standing, dual = self._standing, self._dual
        for number, (sweep, leaf) in enumerate(self._plan(dive_first=dive_first)):
            if standing.is_over():
                return
            rng = np.random.default_rng(number)
            self._step(windows := self._windows(sweep, leaf, rng, is_first=not number), sweep, rng)
            if sweep.rounds and dual.tree is not None:
                dual.tree.learn(windows.roundings)
            if not standing.is_closed():
                dual.publish()
            standing.log(sweep.name)
            if self._best.schedule is not None and not standing.is_over():
                turn = dual.move_on(
                    self._best.schedule, self._relaxed, standing.least_gain, standing.is_out_of_time
                )
                if turn is not None:
                    standing.log(turn)

    def _plan(self, *, dive_first: bool) -> Iterator[tuple[Sweep, Leaf | None]]:
        """Yield sweeps that grow broader and more thorough whenever a whole cycle gains little.

        Between them come dives from new leaves of the tree, if there has been one from the start.
        """
        standing, best, dual = self._standing, self._best, self._dual
        root = dual.tree.leaf_to_round() if dual.tree else None
        for breadth in _BREADTHS * dive_first:
            yield (
                Sweep(_LONGEST, _FIRST_BUDGET_WITH_A_TREE if root else _FIRST_BUDGET, breadth, rounds=True),
                root,
            )
            if best.schedule is not None:
                break
        failures, stalled = 0, False
        while best.schedule and failures <= self._problem.components.n_columns // _COLUMNS_PER_TRY:
            if stalled:
                yield Sweep(_LONGEST, _FEW_NODES, failures, by_highs=True), None
            before = best.cost
            for number, sweep in enumerate(_CYCLE_WHEN_SMALL if self._decisions.is_small else _CYCLE):
                leaf = dual.tree.leaf_to_round() if dual.tree and root and not number % 2 else None
                if leaf is not None and leaf.bound < best.cost:
                    yield _harder(_FROM_A_LEAF, failures), leaf
                yield _harder(sweep, failures), None
            left = min(before - standing.enough, _WIDE * abs(before))
            stalled = before - best.cost <= LEAST_GAIN * left and not dual.pays(standing.least_gain)
            failures += stalled

    def _windows(
        self, sweep: Sweep, leaf: Leaf | None, rng: np.random.Generator, *, is_first: bool
    ) -> Windows:
        """Return the neighbourhood of the incumbent, or of the root or a `leaf` for a sweep that rounds."""
        problem, best, points, relaxation = (
            self._problem,
            self._best.schedule,
            self._dual.points,
            self._dual.relaxation,
        )
        rows, others = relaxation.sparse_cuts, [*points[:1], *points[-2:]]
        if best is not None and not sweep.rounds:
            start, schedules = problem.columns_of(best), [best, self._relaxed]
        else:
            x, schedules = relaxation.points[-1], [self._relaxed]
            if leaf is not None and leaf.node.x is not None and leaf.branches:
                x, schedules = leaf.node.x, [leaf.node.schedule or self._relaxed]
                rows, others = [*rows, rows_of(leaf.branches, self._decisions.sums)], []
                problem.make_room_for(schedules[0])
            if best is not None and not is_first:  # until then it is from a priority list
                schedules, others = [*schedules, best], [*others, best.x]
            start = problem.columns_of(schedules[0])
            known = (
                len(x) if len(x) == len(start) else problem.components.n_columns
            )  # if shedding has opened since
            start[:known] = x[:known]
        moves = neighbourhood(problem, self._decisions, start, schedules, others, sweep.breadth, rng)
        return Windows(problem, rows, self._decisions, start, moves, self._standing.settings)

    def _step(self, windows: Windows, sweep: Sweep, rng: np.random.Generator) -> None:
        standing, settings, n_periods = self._standing, self._standing.settings, len(self._decisions.status)
        cost, enough, sufficient, threshold = (
            self._best.cost,
            standing.enough,
            standing.sufficient,
            standing.least_gain,
        )

        def find(periods: range, rng: np.random.Generator, stop: Stop) -> FloatArray | None:
            def halt() -> bool:
                return stop() or standing.is_out_of_time()

            if sweep.rounds:
                return windows.rounded(sweep, cost, enough, rng, halt)
            return windows.improved(periods, sweep, enough, rng, halt)

        def adopt(x: FloatArray | None, stop: Stop | None = None) -> None:
            if x is not None and (objective := windows.objective(x)) + 1e-9 * abs(objective) < cost:
                self._best.repair(windows.whole(x), stop)

        def prove(stop: Stop) -> None:
            self._dual.step(threshold, sufficient, lambda: stop() or standing.is_over())

        def whole_horizon(stop: Stop) -> None:
            adopt(find(range(n_periods), rng, stop), stop)

        if self._dual.pays(threshold):
            side_by_side(whole_horizon, prove, settings)
        elif sweep.rounds or sweep.by_highs or 2 * sweep.length > n_periods:
            side_by_side(whole_horizon, lambda stop: None, settings)
        else:
            middle, (one, other) = round(rng.uniform(0.4, 0.6) * n_periods), rng.spawn(2)
            early, late = side_by_side(
                lambda stop: find(range(middle), one, stop),
                lambda stop: find(range(middle, n_periods), other, stop),
                settings,
            )
            assert early is not None and late is not None
            adopt(windows.merged(early, late))


def _harder(sweep: Sweep, failures: int) -> Sweep:
    return replace(sweep, budget=sweep.budget * 2**failures, breadth=sweep.breadth * (1 + failures))
