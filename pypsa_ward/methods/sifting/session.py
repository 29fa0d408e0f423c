"""The loop of master and pricer."""

from __future__ import annotations

import logging
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from pypsa_ward.grid import BoolArray, FloatArray
from pypsa_ward.methods.commitment.cuts.gomory import Basis
from pypsa_ward.methods.sifting.forecast import with_offers
from pypsa_ward.methods.sifting.layout import Layout, StuckError, optimal_vertex
from pypsa_ward.methods.sifting.master import Master, SharedState
from pypsa_ward.methods.sifting.pricer import Pricer
from pypsa_ward.solvers.bounds import RowsAsBounds
from pypsa_ward.solvers.highs import HighsSession
from pypsa_ward.solvers.interrupts import interruptibly
from pypsa_ward.solvers.matrix_program import Outcome, Program, Rows
from pypsa_ward.solvers.settings import Goal, Settings
from pypsa_ward.solvers.simplex import Simplex, Vertex

_TRUST = 0.2  # of the usual price, at first
_GROWTH = 10.0
_MOST_ROUNDS = 60
_SETTLED = 3  # rounds without a move, after which a block leaves the core
_ROUNDING = 1e-11  # of a block's turnover


@dataclass(frozen=True)
class Position:
    """Where a session stands, for another to go on from."""

    vertex: Vertex
    state: SharedState
    core: BoolArray
    still: FloatArray

    @property
    def x(self) -> FloatArray:
        return self.vertex.x


class SiftedSession:
    """Where the parts get stuck, as on an infeasible program, the whole is solved in one piece."""

    def __init__(self, program: Program, settings: Settings) -> None:
        assert program.blocks is not None
        self._settings, self._given, self._offers = settings, program, program.blocks.offers
        self._bounds = RowsAsBounds(program)
        self._layout = layout = Layout.of(self._bounds.program, program.blocks.owner)
        self._n_first = len(layout.shared)
        self._pricer = Pricer(layout, settings)
        self._vertex, self._state = layout.nowhere(), SharedState.slack(self._trust(layout.shared))
        self._core, self._still = np.zeros(layout.n_blocks, dtype=bool), np.zeros(layout.n_blocks)
        self._started, self._deadline = False, np.inf
        self._running: Simplex | None = None
        self._whole: HighsSession | None = None

    @property
    def added(self) -> Rows:
        return self._layout.shared[np.arange(self._n_first, len(self._layout.shared))]

    def add(self, rows: Rows) -> None:
        layout = self._layout
        layout.shared = Rows.stack([layout.shared, rows], layout.own.n_columns)
        self._state += SharedState.slack(self._trust(rows))
        if self._whole is not None:
            self._whole.add(rows)

    def drop_slack(self, candidates: BoolArray) -> BoolArray:
        """Of the `added` rows, drop those `candidates` that are slack. Returns which rows stay."""
        stays = ~candidates | self._state.tight[self._n_first :]
        kept = np.flatnonzero(np.concatenate([np.ones(self._n_first, dtype=bool), stays]))
        self._layout.shared, self._state = self._layout.shared[kept], self._state[kept]
        return stays

    @property
    def position(self) -> Position:
        return deepcopy(Position(self._vertex, self._state, self._core, self._still))

    def fork(self, position: Position, rows: Rows) -> SiftedSession:
        """A session with more `rows`, of which `position` may know the first. The two cannot run at once."""
        other = copy(self)
        other._resume(deepcopy(position), rows)
        return other

    def _resume(self, position: Position, rows: Rows) -> None:
        layout = self._layout
        unknown = rows[np.arange(len(position.state.duals) - len(layout.shared), len(rows))]
        self._layout = replace(layout, shared=Rows.stack([layout.shared, rows], layout.own.n_columns))
        self._vertex, self._core, self._still = position.vertex, position.core, position.still
        self._state = position.state + SharedState.slack(self._trust(unknown))

    @property
    def is_sifting(self) -> bool:
        return self._whole is None

    def basis(self) -> Basis:
        vertex, state = self._vertex, self._state
        tight = np.concatenate([vertex.tight, state.tight & ~state.anchored])
        program = self._layout.own.with_rows(self._layout.shared)
        return Basis(program, vertex.x.copy(), np.flatnonzero(vertex.basic), np.flatnonzero(tight))

    def solve(self, goal: Goal) -> Outcome:
        deadline = perf_counter() + goal.seconds
        if self._whole is None:
            if (outcome := self.try_to_sift(goal)) is not None:
                return outcome
            if perf_counter() >= self._deadline:
                return Outcome("time_limit")
            self._settings.log(logging.DEBUG, "Solving all blocks together.")
            self._whole = HighsSession(self._given.with_rows(self.added), self._settings)
        return self._whole.solve(replace(goal, seconds=deadline - perf_counter()))

    def try_to_sift(self, goal: Goal, enough: float = np.inf) -> Outcome | None:
        """With a `goal.gap`, rows may still give way by as much: only the bound of the outcome is exact.

        It also ends at a bound that is `enough`, which that of an infeasible program soon is.
        """
        self._deadline = perf_counter() + goal.seconds
        try:
            return interruptibly(lambda: self._sift(goal.gap, enough), self._cancel, goal.stop)
        except StuckError:
            return None

    def _sift(self, gap: float, enough: float) -> Outcome:
        layout, vertex, own = self._layout, self._vertex, self._layout.own
        if not self._started:
            self._start()
        self._shrink_core()
        for _ in range(_MOST_ROUNDS):
            state = self._state
            master = Master(layout, self._core, vertex, state)
            simplex, before = Simplex(master.program, self._settings), vertex.x.copy()
            master.start(simplex)
            paid = master.take(self._run(simplex))
            self._still = np.where(self._differ(before, vertex.x), 0, self._still + 1)

            cost = layout.prices(state.duals)
            best = self._pricer.best(cost, lambda: self._deadline)
            gain = layout.per_block(cost * (vertex.x - best.x)) * ~self._core
            wanted = gain > 1e-7 + _ROUNDING * layout.per_block(abs(cost * vertex.x))
            waiting = (layout.owner < 0) & ~master.inside & (cost < -1e-7) & (own.lower < own.upper)
            objective = own.value(vertex.x)
            bound = objective + paid - gain.sum() + cost[waiting] @ (own.upper - own.lower)[waiting]
            facts = self._core.sum(), len(gain), wanted.sum(), state.gives_way.sum(), bound
            self._settings.log(
                logging.DEBUG, "Sifting: %d of %d blocks, %d wanted, %d rows give way, bound %.10g", *facts
            )
            resting = ~self._core & ~wanted
            vertex.duals[resting[layout.row_owner]] = best.duals[resting[layout.row_owner]]
            if not (wanted.any() or waiting.any() or state.gives_way.any()):
                return Outcome("optimal", vertex.x.copy(), objective, objective, self._duals())
            doubt = objective + paid - bound + self._at_stake()  # infinite while an unlimited column waits
            if bound >= enough or (gap and doubt < gap * abs(bound)):
                return Outcome("suboptimal", vertex.x.copy(), objective, bound)
            layout.move(vertex, wanted | (resting & ~self._differ(best.x, vertex.x)), best)
            self._core |= wanted
            self._still[wanted] = 0
            state.trust[state.gives_way] *= _GROWTH
        raise StuckError

    def _at_stake(self) -> float:
        """What the rows that give way would add to the objective at the edge of their trust regions."""
        shared, state = self._layout.shared, self._state
        level = shared.matrix @ self._vertex.x
        excess = np.maximum(shared.lower - level, level - shared.upper)
        return float(excess[state.gives_way] @ state.trust[state.gives_way])

    def _start(self) -> None:
        """The first core is the blocks that would not do what their offers did."""
        layout, vertex, state = self._layout, self._vertex, self._state
        program, rows, adds_to = with_offers(layout, self._offers)
        guess = self._run(Simplex(program, self._settings))
        state.duals[rows], x = guess.duals, adds_to @ guess.x
        state.tight = (state.duals != 0) | (layout.shared.lower == layout.shared.upper)
        state.anchored = state.tight.copy()
        best = self._pricer.best(layout.prices(state.duals), lambda: self._deadline)
        vertex.x[:] = x
        layout.move(vertex, np.ones(layout.n_blocks, dtype=bool), best)
        offered = np.isin(np.arange(len(x)), self._offers.column)
        self._core = self._differ(x * offered, best.x * offered)
        self._started = True

    def _shrink_core(self) -> None:
        """A block can rest if it has a basis of its own, with as many basic columns as tight rows."""
        layout, vertex = self._layout, self._vertex
        square = layout.per_block(vertex.basic) == np.bincount(
            layout.row_owner, vertex.tight, layout.n_blocks
        )
        self._core &= ~square | (self._still < _SETTLED)

    def _differ(self, x: FloatArray, other: FloatArray) -> BoolArray:
        return self._layout.per_block(abs(x - other) > 1e-7) > 0

    def _trust(self, rows: Rows) -> FloatArray:
        """A share of what the largest block earns, divided by the largest effect of a block on each row."""
        own, offers = self._layout.own, self._offers
        largest, price = offers.upper.max(initial=1.0), abs(offers.cost[offers.cost != 0])
        span = np.where(self._layout.owner >= 0, np.minimum(own.upper - own.lower, largest), 0.0)
        effect = (
            abs(rows.matrix).multiply(span).tocsr().max(axis=1).toarray().ravel() if len(rows) else span[:0]
        )
        earnings = largest * (np.median(price) if len(price) else 1.0)
        return np.divide(_TRUST * earnings, effect, out=np.full(len(rows), np.inf), where=effect > 0)

    def _duals(self) -> FloatArray:
        layout, vertex, shared = self._layout, self._vertex, self._state.duals
        is_own = np.concatenate([layout.is_own, np.zeros(len(shared) - self._n_first, dtype=bool)])
        duals = np.zeros(len(is_own))
        duals[is_own], duals[~is_own] = vertex.duals, shared
        reduced = layout.prices(shared) - layout.own.rows.matrix.T @ vertex.duals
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
