"""Three ways to solve the relaxation at a node of the tree. Each suits another size of problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from pypsa_ward.grid import FloatArray
from pypsa_ward.methods.commitment.decisions import Sums
from pypsa_ward.methods.sifting import SiftingSession
from pypsa_ward.network.horizon import Answer, Schedule
from pypsa_ward.solvers import Goal, Settings
from pypsa_ward.solvers.matrix_program import Program, Rows
from pypsa_ward.solvers.presolve import Presolve
from pypsa_ward.solvers.simplex import Simplex
from pypsa_ward.solvers.threads import Stop

_PRECISION = 0.02  # of the gap, to which a bound is solved
_PIVOTS_PER_START = 50  # what it takes to load a basis
_SWEEP = 5e7  # pivots times rows

Branches = tuple[tuple[int, float, float], ...]  # a row of the `Sums`, with its lower and its upper bound
Guide = Callable[[Rows, Settings, float], Answer]  # solves with more rows, until the bound is high enough


def goal_for_a_bound(settings: Settings, stop: Stop) -> Goal:
    return Goal(settings.remaining, max(_PRECISION * settings.gap, 1e-7), stop=stop)


def rows_of(branches: Branches, sums: Sums) -> Rows:
    row, lower, upper = np.reshape(branches, (-1, 3)).T
    return Rows(sums.matrix[row.astype(int)], lower, upper)


@dataclass(frozen=True)
class Node:
    """A proven `bound`, and the solution `x` if there is one to branch on."""

    bound: float
    x: FloatArray | None = None
    state: Any = None  # that warm-starts its children
    schedule: Schedule | None = None  # with the node's own prices, where the method has them
    work: float = 1.0  # that it took, where one is about that of a sweep


class Nodes(Protocol):
    def solve(self, branches: Branches, parent: Node, enough: float, stop: Stop) -> Node:
        """Solve the relaxation within `branches`, or only until its bound is `enough`."""


class SimplexNodes:
    """The dual simplex method on a small program, with a free row for each sum."""

    def __init__(self, program: Program, sums: Sums, settings: Settings) -> None:
        self._presolve, self._settings = Presolve(program.relaxed()), settings
        zeros = np.zeros(len(sums.weight))
        rows = self._presolve.restrict(Rows(sums.matrix, zeros, zeros))
        self._shift, self._first = rows.lower, len(self._presolve.program.rows)
        free = replace(rows, lower=zeros - np.inf, upper=zeros + np.inf)
        self._simplex = Simplex(self._presolve.program.with_rows(free), settings)

    def solve(self, branches: Branches, parent: Node, enough: float, stop: Stop) -> Node:
        simplex, offset, bounds = self._simplex, self._presolve.offset, dict[int, FloatArray]()
        for row, lower, upper in branches:
            known = bounds.get(row, np.array([-np.inf, np.inf]))
            bounds[row] = np.array([max(lower, known[0]), min(upper, known[1])])
        for row, ends in bounds.items():
            simplex.highs.changeRowBounds(self._first + row, *(ends + self._shift[row]))
        if parent.state is not None:
            simplex.highs.setBasis(parent.state)
        value = simplex.solve(self._settings.started + self._settings.time_limit, enough - offset)
        if value < np.inf:
            node = Node(value + offset, self._presolve.primal(simplex.x), simplex.highs.getBasis())
        else:
            node = Node(enough if simplex.is_settled else -np.inf)
        pivots = simplex.highs.getInfo().simplex_iteration_count + _PIVOTS_PER_START
        for row in bounds:
            simplex.highs.changeRowBounds(self._first + row, -np.inf, np.inf)
        return replace(node, work=pivots * self._first / _SWEEP)


class SiftingNodes:
    """Sifting from the parent's state, with all cuts that the `session` has by now."""

    def __init__(self, session: SiftingSession, sums: Sums, settings: Settings) -> None:
        self._sums, self._settings = sums, settings
        self._root = session.fork(session.saved, rows_of((), sums))

    def solve(self, branches: Branches, parent: Node, enough: float, stop: Stop) -> Node:
        rows = Rows.stack([rows_of(branches, self._sums)], len(parent.state.x))
        session = self._root.fork(parent.state, rows)
        if (outcome := session.try_to_sift(goal_for_a_bound(self._settings, stop), enough)) is None:
            return Node(-np.inf)  # a stall proves nothing
        return Node(outcome.bound, outcome.x, session.saved, work=0.25)


class InteriorNodes:
    """The interior-point method from scratch, which on a congested grid beats any warm start."""

    def __init__(self, guide: Guide, sums: Sums, settings: Settings) -> None:
        self._guide, self._sums, self._settings = guide, sums, settings

    def solve(self, branches: Branches, parent: Node, enough: float, stop: Stop) -> Node:
        answer = self._guide(rows_of(branches, self._sums), replace(self._settings, cancelled=stop), enough)
        if answer.condition != "optimal" or answer.schedule is None:
            return Node(enough if answer.condition == "infeasible" else answer.bound)
        return Node(answer.bound, answer.schedule.x, schedule=answer.schedule)
