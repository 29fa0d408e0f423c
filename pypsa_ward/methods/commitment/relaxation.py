"""The bound: the relaxation, then rounds of cuts on it."""

import logging
from collections.abc import Callable
from copy import copy

import numpy as np

from pypsa_ward.grid import BoolArray, FloatArray
from pypsa_ward.methods.commitment.cuts.cleaning import FRACTIONAL
from pypsa_ward.methods.commitment.cuts.gomory import Basis, Gomory
from pypsa_ward.methods.commitment.cuts.rounding import rounding_cuts
from pypsa_ward.methods.commitment.decisions import Decisions
from pypsa_ward.methods.commitment.nodes import Node, SiftingNodes, goal_for_a_bound
from pypsa_ward.methods.commitment.tree import Tree
from pypsa_ward.methods.lazy_lp.loop import solve_lazily
from pypsa_ward.methods.lazy_lp.problem import Problem
from pypsa_ward.methods.sifting import SiftingSession
from pypsa_ward.network.constraints import NO_LIMITS
from pypsa_ward.network.horizon import Answer
from pypsa_ward.solvers import Session, Settings
from pypsa_ward.solvers.matrix_program import Program, Rows
from pypsa_ward.solvers.sessions import open_session

_CUTS_PER_PERIOD = 2.5  # in a round
_TERMS_PER_PERIOD = 25_000  # in a round: dense cuts slow every pivot
_SPARSE = 40  # terms


class Relaxation:
    """The linear relaxation. `points` are its solutions so far, and `bounds` the best bound after each."""

    def __init__(self, problem: Problem, settings: Settings, decisions: Decisions) -> None:
        self._problem, self._settings, self._decisions = problem, settings, decisions
        self._session: SiftingSession | None = None
        self._may_go = np.zeros(0, dtype=bool)  # of the rows that the session got later, once slack
        self.points: list[FloatArray] = []
        self.bounds: list[float] = []
        self.new_limits = NO_LIMITS
        self.sparse_cuts: list[Rows] = []  # on the components alone, and cheap enough to keep
        self.can_cut = False

    def solve(self, settings: Settings, *, sift: bool) -> Answer:
        """Solve it. Afterwards it works on a copy of the problem, whose columns no longer change."""
        answer = solve_lazily(self._problem, settings, self._sift if sift else open_session)
        self._problem = copy(self._problem)
        if (schedule := answer.schedule) is not None:
            self.points, self.bounds = [schedule.x], [schedule.objective]
            if self._session is not None and self._session.is_sifting:
                self._may_go, self.can_cut = np.zeros(len(self._session.added), dtype=bool), True
        return answer

    def adopt(self, answer: Answer) -> Answer:
        """Take another method's answer in place of `solve`. Without a basis there are no cuts."""
        if (schedule := answer.schedule) is not None:
            self._problem.make_room_for(schedule)
            self.points, self.bounds = [self._problem.columns_of(schedule)], [answer.bound]
        return answer

    def cut(self, stop: Callable[[], bool], *, sparse_only: bool = False) -> bool:
        """Do one round of cuts, and tell whether there was one."""
        problem, session, settings = self._problem, self._session, self._settings
        assert session is not None
        basis = session.basis()
        limits = Rows.stack(problem.limit_rows, problem.n_columns)
        limits = limits[np.flatnonzero(np.diff(limits.matrix.indptr) <= _SPARSE)]
        cuts = rounding_cuts(limits, basis.program, self._decisions.switched, basis.x)
        if not sparse_only:
            cuts = Rows.stack([cuts, self._gomory_cuts(basis)], problem.n_columns)
        terms = cuts.matrix
        sparse = np.diff(terms.indptr) <= 2 * _SPARSE
        if sparse_only and not len(cuts):
            return False
        portable = sparse & (abs(terms[:, problem.components.n_columns :]).sum(axis=1) == 0)
        self.sparse_cuts = [*self.sparse_cuts, cuts[np.flatnonzero(portable)]]
        self._may_go = self._may_go[session.drop_slack(self._may_go)]
        self._add(cuts, ~sparse)
        goal = goal_for_a_bound(settings, stop)
        outcome = session.try_to_sift(goal) if len(cuts) else None
        if outcome is None or outcome.x is None:
            self.can_cut = False
            return False
        self.points.append(outcome.x)
        self.bounds.append(max(outcome.bound, self.bounds[-1]))
        violated = problem.violated(problem.read(outcome.x))
        self.new_limits = np.concatenate([self.new_limits, violated])
        self._add(problem.add(violated), np.zeros(len(violated), dtype=bool))
        facts = len(cuts), sparse.sum(), terms.nnz, self.bounds[-1], settings.elapsed
        settings.log(logging.DEBUG, "Cuts: %d added, %d sparse, %d terms, bound %.10g, %.1f s", *facts)
        return True

    @property
    def has_basis(self) -> bool:
        return bool(self.bounds) and self._session is not None and self._session.is_sifting

    def tree(self) -> Tree:
        """Return a tree that is rooted here, for which there has to be a basis."""
        assert self._session is not None
        nodes, state = SiftingNodes(self._session, self._decisions.sums, self._settings), self._session.saved
        return Tree(nodes, Node(self.bounds[-1], state.x, state), self._decisions)

    def _gomory_cuts(self, basis: Basis) -> Rows:
        decisions = self._decisions
        columns = basis.columns[np.isin(basis.columns, decisions.status)]
        distance = abs(basis.x[columns] - basis.x[columns].round())
        # By chance, so that the same few columns do not keep getting cuts that no longer help.
        luck = np.random.default_rng(len(self.bounds)).lognormal(0.0, 1.0, len(columns))
        order = np.argsort(-distance * decisions.weight[columns] * luck, kind="stable")
        chosen = columns[order[distance[order] > FRACTIONAL]][: int(_CUTS_PER_PERIOD * len(decisions.status))]
        integer = np.pad(decisions.weight > 0, (0, len(basis.x) - len(decisions.weight)))
        return Gomory(basis, integer).cuts(chosen, _TERMS_PER_PERIOD * len(decisions.status))

    def _add(self, rows: Rows, may_go: BoolArray) -> None:
        assert self._session is not None
        self._session.add(rows)
        self._may_go = np.append(self._may_go, may_go)

    def _sift(self, program: Program, settings: Settings) -> Session:
        self._session = SiftingSession(program, self._settings)
        return self._session
