"""A bound from branching on the costliest fractional statuses of the whole relaxation, best bound first.

It pays where a few large units are fractional for many hours, which cuts hardly touch. Where the gap is
spread over many independent choices, each branching gains next to nothing.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import FloatArray
from pypsa_ward.methods.commitment.decisions import Decisions
from pypsa_ward.methods.commitment.diving import WHOLE
from pypsa_ward.methods.sifting import SiftingSession, SiftingState
from pypsa_ward.solvers import Goal, Settings
from pypsa_ward.solvers.matrix_program import Rows

_PRECISION = 0.02  # of the gap, to which a bound is solved
_ABOUT_AS_BAD = 0.8  # of a unit's most fractional status
_MOST_KEPT = 30_000_000  # columns, over all leaves; each takes about 30 bytes


def goal_for_a_bound(settings: Settings, stop: Callable[[], bool]) -> Goal:
    return Goal(settings.remaining, max(_PRECISION * settings.gap, 1e-7), stop=stop)


@dataclass(order=True)
class _Leaf:
    bound: float
    fixed: dict[int, int] = field(compare=False)
    saved: SiftingState | None = field(compare=False)  # None if it is not to be branched on


class Tree:
    """A branch-and-bound tree on the relaxation in `session`. `bounds` are those after each branching."""

    def __init__(
        self, session: SiftingSession, bound: float, decisions: Decisions, settings: Settings
    ) -> None:
        root = session.saved
        self._decisions, self._settings, self._n_columns = decisions, settings, len(root.x)
        self._root = session.fork(root, self._rows({}))
        self._leaves, self.bounds = [_Leaf(bound, {}, root)], [bound]

    @property
    def points(self) -> list[FloatArray]:
        """The solution at the cheapest leaf, if it was kept."""
        return [] if (saved := self._leaves[0].saved) is None else [saved.x]

    @property
    def can_grow(self) -> bool:
        kept = sum(leaf.saved is not None for leaf in self._leaves)
        return kept * self._n_columns <= _MOST_KEPT and any(self._scores(x).any() for x in self.points)

    def grow(self, enough: float, stop: Callable[[], bool]) -> None:
        """Branch once. A leaf whose bound reaches `enough` is pruned."""
        parent = heapq.heappop(self._leaves)
        assert parent.saved is not None
        column = self._choice(parent.saved.x)
        for value in (0, 1):
            fixed = parent.fixed | {column: value}
            session = self._root.fork(parent.saved, self._rows(fixed))
            goal = goal_for_a_bound(self._settings, stop)
            if (outcome := None if stop() else session.try_to_sift(goal, enough)) is None:
                leaf = _Leaf(parent.bound, fixed, None)  # a stall proves nothing
            else:
                bound = max(outcome.bound, parent.bound)
                leaf = _Leaf(bound, fixed, session.saved if bound < enough else None)
            heapq.heappush(self._leaves, leaf)
        self.bounds.append(self._leaves[0].bound)

    def _scores(self, x: FloatArray) -> FloatArray:
        distance = self._decisions.fractions(x)
        return np.asarray(self._decisions.weight[self._decisions.status] * distance * (distance > WHOLE))

    def _choice(self, x: FloatArray) -> int:
        """Return the middle of the worst unit's fractional hours, so that minimum times reach both ways."""
        scores = self._scores(x)
        unit = scores.sum(axis=0).argmax()
        periods = np.flatnonzero(scores[:, unit] >= _ABOUT_AS_BAD * scores[:, unit].max())
        return int(self._decisions.status[periods[len(periods) // 2], unit])

    def _rows(self, fixed: dict[int, int]) -> Rows:
        count, on = len(fixed), np.array(list(fixed.values()), dtype=bool)
        matrix = sp.csr_array((np.ones(count), list(fixed), np.arange(count + 1)), (count, self._n_columns))
        return Rows(matrix, np.where(on, 1.0, -np.inf), np.where(on, np.inf, 0.0))
