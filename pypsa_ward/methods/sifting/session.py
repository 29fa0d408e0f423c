"""The loop of the restricted master and pricing."""

from __future__ import annotations

import logging
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from pypsa_ward.grid import BoolArray, FloatArray
from pypsa_ward.methods.commitment.cuts.gomory import Basis
from pypsa_ward.methods.sifting.block_angular import BlockAngular, StalledError, optimal_vertex
from pypsa_ward.methods.sifting.forecast import with_offers
from pypsa_ward.methods.sifting.master import LinkingRows, Master
from pypsa_ward.methods.sifting.pricer import Pricer
from pypsa_ward.solvers.bounds import rows_as_bounds
from pypsa_ward.solvers.highs import HighsSession
from pypsa_ward.solvers.interrupts import interruptibly
from pypsa_ward.solvers.matrix_program import Outcome, Program, Rows
from pypsa_ward.solvers.settings import Goal, Settings
from pypsa_ward.solvers.simplex import Simplex, Vertex

_FIRST_RADIUS = 0.2  # of the usual price, at first
_GROWTH = 10.0
_MOST_ROUNDS = 60
_SETTLED = 3  # rounds without a move, after which a unit leaves the master
_ROUNDING = 1e-11  # of a unit's turnover


@dataclass(frozen=True)
class SiftingState:
    """The state that warm-starts another session."""

    vertex: Vertex
    state: LinkingRows
    in_master: BoolArray
    idle_rounds: FloatArray

    @property
    def x(self) -> FloatArray:
        return self.vertex.x


class SiftingSession:
    """A `Session` that sifts. If that stalls, as on an infeasible program, HiGHS solves the whole."""

    def __init__(self, program: Program, settings: Settings) -> None:
        assert program.units is not None
        self._settings, self._given, self._offers = settings, program, program.units.offers
        bounded, self._bounds = rows_as_bounds(program)
        self._form = form = BlockAngular.of(bounded, program.units.owner)
        self._n_first = len(form.linking)
        self._pricer = Pricer(form, settings)
        self._vertex, self._state = form.zeros(), LinkingRows.slack(self._radius(form.linking))
        self._in_master, self._idle_rounds = np.zeros(form.n_units, dtype=bool), np.zeros(form.n_units)
        self._started, self._deadline, self._bound = False, np.inf, -np.inf
        self._running: Simplex | None = None
        self._whole: HighsSession | None = None

    @property
    def added(self) -> Rows:
        return self._form.linking[np.arange(self._n_first, len(self._form.linking))]

    def add(self, rows: Rows) -> None:
        form = self._form
        form.linking = Rows.stack([form.linking, rows], form.own.n_columns)
        self._state += LinkingRows.slack(self._radius(rows))
        if self._whole is not None:
            self._whole.add(rows)

    def drop_slack(self, candidates: BoolArray) -> BoolArray:
        """Of the `added` rows, drop those `candidates` that are slack. Returns which rows stay."""
        stays = ~candidates | self._state.tight[self._n_first :]
        kept = np.flatnonzero(np.concatenate([np.ones(self._n_first, dtype=bool), stays]))
        self._form.linking, self._state = self._form.linking[kept], self._state[kept]
        return stays

    @property
    def saved(self) -> SiftingState:
        return deepcopy(SiftingState(self._vertex, self._state, self._in_master, self._idle_rounds))

    def fork(self, saved: SiftingState, rows: Rows) -> SiftingSession:
        """Return a session with more `rows`, of which `saved` may know the first. Run one at a time."""
        other = copy(self)
        other._resume(deepcopy(saved), rows)
        return other

    def _resume(self, saved: SiftingState, rows: Rows) -> None:
        form = self._form
        unknown = rows[np.arange(len(saved.state.duals) - len(form.linking), len(rows))]
        self._form = replace(form, linking=Rows.stack([form.linking, rows], form.own.n_columns))
        self._vertex, self._in_master, self._idle_rounds = saved.vertex, saved.in_master, saved.idle_rounds
        self._state = saved.state + LinkingRows.slack(self._radius(unknown))

    @property
    def is_sifting(self) -> bool:
        return self._whole is None

    def basis(self) -> Basis:
        vertex, state = self._vertex, self._state
        tight = np.concatenate([vertex.tight, state.tight & ~state.anchored])
        program = self._form.own.with_rows(self._form.linking)
        return Basis(program, vertex.x.copy(), np.flatnonzero(vertex.basic), np.flatnonzero(tight))

    def solve(self, goal: Goal) -> Outcome:
        deadline = perf_counter() + goal.seconds
        if self._whole is None:
            if (outcome := self.try_to_sift(goal)) is not None:
                return outcome
            if perf_counter() >= self._deadline:
                return Outcome("time_limit", bound=self._bound)
            self._settings.log(logging.DEBUG, "Solving all units together.")
            self._whole = HighsSession(self._given.with_rows(self.added), self._settings)
        return self._whole.solve(replace(goal, seconds=deadline - perf_counter()))

    def try_to_sift(self, goal: Goal, enough: float = np.inf) -> Outcome | None:
        """Return the outcome of sifting, or None if it stalls.

        With a `goal.gap`, rows may still be violated, and only the bound is exact. It also ends at a bound
        that is `enough`, which that of an infeasible program soon is.
        """
        self._deadline = perf_counter() + goal.seconds
        try:
            return interruptibly(lambda: self._sift(goal.gap, enough), self._cancel, goal.stop)
        except StalledError:
            return None

    def _sift(self, gap: float, enough: float) -> Outcome:
        form, vertex, own = self._form, self._vertex, self._form.own
        if not self._started:
            self._start()
        self._shrink_master()
        for _ in range(_MOST_ROUNDS):
            state = self._state
            master = Master(form, self._in_master, vertex, state)
            simplex, before = Simplex(master.program, self._settings), vertex.x.copy()
            master.start(simplex)
            paid = master.take(self._run(simplex))
            self._idle_rounds = np.where(self._differ(before, vertex.x), 0, self._idle_rounds + 1)

            cost = form.prices(state.duals)
            best = self._pricer.best(cost, lambda: self._deadline)
            gain = form.per_unit(cost * (vertex.x - best.x)) * ~self._in_master
            wanted = gain > 1e-7 + _ROUNDING * form.per_unit(abs(cost * vertex.x))
            waiting = (form.owner < 0) & ~master.inside & (cost < -1e-7) & (own.lower < own.upper)
            objective = own.value(vertex.x)
            bound = objective + paid - gain.sum() + cost[waiting] @ (own.upper - own.lower)[waiting]
            self._bound = max(self._bound, bound)
            facts = self._in_master.sum(), len(gain), wanted.sum(), state.violated.sum(), bound
            self._settings.log(
                logging.DEBUG,
                "Sifting: %d of %d units, %d wanted, %d constraints violated, bound %.10g",
                *facts,
            )
            resting = ~self._in_master & ~wanted
            vertex.duals[resting[form.row_owner]] = best.duals[resting[form.row_owner]]
            if not (wanted.any() or waiting.any() or state.violated.any()):
                return Outcome("optimal", vertex.x.copy(), objective, objective, self._duals())
            error = objective + paid - bound + self._cost_of_violations()  # infinite for an unbounded column
            if bound >= enough or (gap and error < gap * abs(bound)):
                return Outcome("suboptimal", vertex.x.copy(), objective, bound)
            form.move(vertex, wanted | (resting & ~self._differ(best.x, vertex.x)), best)
            self._in_master |= wanted
            self._idle_rounds[wanted] = 0
            state.radius[state.violated] *= _GROWTH
        raise StalledError

    def _cost_of_violations(self) -> float:
        """Return what the violated rows would add to the objective at the edge of their trust regions."""
        linking, state = self._form.linking, self._state
        level = linking.matrix @ self._vertex.x
        excess = np.maximum(linking.lower - level, level - linking.upper)
        return float(excess[state.violated] @ state.radius[state.violated])

    def _start(self) -> None:
        """Guess the duals from the offers. The units that would not follow the guess form the master."""
        form, vertex, state = self._form, self._vertex, self._state
        program, rows, adds_to = with_offers(form, self._offers)
        guess = self._run(Simplex(program, self._settings))
        state.duals[rows], x = guess.duals, adds_to @ guess.x
        state.tight = (state.duals != 0) | (form.linking.lower == form.linking.upper)
        state.anchored = state.tight.copy()
        best = self._pricer.best(form.prices(state.duals), lambda: self._deadline)
        vertex.x[:] = x
        form.move(vertex, np.ones(form.n_units, dtype=bool), best)
        offered = np.isin(np.arange(len(x)), self._offers.column)
        self._in_master = self._differ(x * offered, best.x * offered)
        self._started = True

    def _shrink_master(self) -> None:
        """Take out the idle units that have a basis of their own: as many basic columns as tight rows."""
        form, vertex = self._form, self._vertex
        square = form.per_unit(vertex.basic) == np.bincount(form.row_owner, vertex.tight, form.n_units)
        self._in_master &= ~square | (self._idle_rounds < _SETTLED)

    def _differ(self, x: FloatArray, other: FloatArray) -> BoolArray:
        return self._form.per_unit(abs(x - other) > 1e-7) > 0

    def _radius(self, rows: Rows) -> FloatArray:
        """Return each row's first radius: a share of the largest unit's earnings, over its effect."""
        own, offers = self._form.own, self._offers
        largest, price = offers.upper.max(initial=1.0), abs(offers.cost[offers.cost != 0])
        span = np.where(self._form.owner >= 0, np.minimum(own.upper - own.lower, largest), 0.0)
        effect = (
            abs(rows.matrix).multiply(span).tocsr().max(axis=1).toarray().ravel() if len(rows) else span[:0]
        )
        earnings = largest * (np.median(price) if len(price) else 1.0)
        return np.divide(_FIRST_RADIUS * earnings, effect, out=np.full(len(rows), np.inf), where=effect > 0)

    def _duals(self) -> FloatArray:
        form, vertex, linking = self._form, self._vertex, self._state.duals
        is_own = np.concatenate([form.is_own, np.zeros(len(linking) - self._n_first, dtype=bool)])
        duals = np.zeros(len(is_own))
        duals[is_own], duals[~is_own] = vertex.duals, linking
        reduced = form.prices(linking) - form.own.rows.matrix.T @ vertex.duals
        return self._bounds.duals(duals, np.where(abs(reduced) > 1e-9, reduced, 0.0))

    def _run(self, simplex: Simplex) -> Vertex:
        simplex.highs.HandleUserInterrupt, self._running = True, simplex
        try:
            return optimal_vertex(simplex, self._deadline)
        finally:
            simplex.highs.HandleUserInterrupt, self._running = False, None

    def _cancel(self) -> None:
        self._deadline = -np.inf
        if (running := self._running) is not None:
            running.highs.cancelSolve()
