"""A short branch-and-bound search for a good solution of a small program. It proves nothing.

It dives: of the fractional column of highest priority it tries both roundings and follows the
cheaper. Then it goes back to the decision that was closest. On a few hours of a commitment, HiGHS's own
search spends ten times as long on cuts to find the same.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.solvers.matrix_program import Program
from pypsa_ward.solvers.settings import Settings
from pypsa_ward.solvers.simplex import Simplex

WHOLE = 1e-6  # the distance from a whole number that counts as none
_SHORT_SOLVES = {"dual_simplex_cost_perturbation_multiplier": 0.0, "simplex_dual_edge_weight_strategy": 2}
_UNTRIED = 20  # the regret, in steps, of a rounding that was not tried
_BATCH = 4  # the fewest columns that are rounded at once
_PERSISTENCE = 4  # times the budget, as long as there is no solution at all


class Rounding(NamedTuple):
    """What the cheaper rounding of some columns of a family has cost, and their fractions times priority."""

    family: int
    cost: float
    stake: float


@dataclass(order=True)
class _Node:
    regret: float  # the sum of what its decisions cost over their alternatives
    objective: float
    lower: FloatArray = field(compare=False)
    upper: FloatArray = field(compare=False)


class Dive:
    """A diving heuristic. `weight` is each column's priority, and those without any may stay fractional.

    Columns of one `family` with the same value are rounded together. That is quicker, and may miss the best.
    """

    def __init__(
        self,
        program: Program,
        weight: FloatArray,
        family: IntArray,
        settings: Settings,
        stop: Callable[[], bool],
    ) -> None:
        self._columns = np.flatnonzero(weight > 0)
        self._weight, self._family, self._stop = weight[self._columns], family[self._columns], stop
        self._simplex = Simplex(program, settings, **_SHORT_SOLVES)
        self._deadline = settings.started + settings.time_limit
        self._open = [_Node(0.0, -np.inf, program.lower[self._columns], program.upper[self._columns])]
        self._cutoff, self._step, self._solves = np.inf, 0.0, 0
        self.roundings: list[Rounding] = []

    def best(self, cutoff: float, step: float, budget: int, enough: float = -np.inf) -> FloatArray | None:
        """Return the best solution below `cutoff` in about `budget` solves, in gains of `step` or more.

        It stops at one that is cheap `enough`.
        """
        best, self._cutoff, self._step = None, cutoff - step, step
        while self._open and self._solves < budget * (_PERSISTENCE if np.isinf(self._cutoff) else 1):
            if self._stop() or (best is not None and self._cutoff + step <= enough):
                break
            node = heapq.heappop(self._open)
            if node.objective < self._cutoff and (found := self._descend(node)) is not None:
                best, self._cutoff = found, node.objective - step
        return best

    def _descend(self, node: _Node) -> FloatArray | None:
        """Dive from a node. While roundings cost next to nothing, ever more of them are made at once."""
        x, at_once = self._solve(node), 1
        while x is not None and not self._stop():
            values = x[self._columns]
            distance = abs(values - values.round())
            fractional = np.flatnonzero(distance > WHOLE)
            if not len(fractional):
                return x
            fractional = fractional[np.argsort(-(self._weight * distance)[fractional], kind="stable")]
            before, at_once = node.objective, min(at_once, len(fractional))
            if at_once < _BATCH:
                x = self._branch(node, values, fractional[0])
            else:
                rounded = self._rounded(node, values, fractional[:at_once])
                found = self._solve(rounded, before + self._step * np.sqrt(at_once))
                if found is None:
                    at_once //= 4
                    continue
                x, node.objective, node.lower, node.upper = (
                    found,
                    rounded.objective,
                    rounded.lower,
                    rounded.upper,
                )
            at_once = 2 * max(at_once, 1) if node.objective <= before + self._step else at_once // 2
        return None

    def _branch(self, node: _Node, values: FloatArray, column: int) -> FloatArray | None:
        """Move `node` to the cheaper rounding of one column, and keep the other for later."""
        alike = (self._family == self._family[column]) & (abs(values - values[column]) <= WHOLE)
        chosen = self._rounded(node, values, np.flatnonzero(alike))
        other = self._rounded(node, values, np.flatnonzero(alike), farther=True)
        x = self._solve(chosen)
        if chosen.objective > node.objective + self._step:  # or else the other cannot be much better
            other_x = self._solve(other)
            if other.objective < chosen.objective:
                chosen, other, x = other, chosen, other_x
            other.regret += other.objective - chosen.objective
        else:
            other.regret += _UNTRIED * self._step
        if other.objective < self._cutoff:
            heapq.heappush(self._open, other)
        if x is not None and self._family[column] >= 0:
            stake = np.linalg.norm(self._weight[alike] * abs(values - values.round())[alike])
            self.roundings.append(
                Rounding(self._family[column], chosen.objective - node.objective, float(stake))
            )
        node.objective, node.lower, node.upper = chosen.objective, chosen.lower, chosen.upper
        return x

    @staticmethod
    def _rounded(node: _Node, values: FloatArray, columns: IntArray, *, farther: bool = False) -> _Node:
        child = _Node(node.regret, node.objective, node.lower.copy(), node.upper.copy())
        up = (values[columns] % 1 > 0.5 + 2 * WHOLE) != farther
        child.lower[columns[up]], child.upper[columns[~up]] = (
            np.ceil(values[columns[up]]),
            np.floor(values[columns[~up]]),
        )
        return child

    def _solve(self, node: _Node, cutoff: float = np.inf) -> FloatArray | None:
        self._simplex.set_bounds(self._columns, node.lower, node.upper)
        self._solves += 1
        node.objective = self._simplex.solve(self._deadline, min(cutoff, self._cutoff))
        return self._simplex.x if node.objective < np.inf else None
