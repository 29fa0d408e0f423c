"""A bound from branching on the costliest fractions of the whole relaxation, best bound first.

It pays where a few large units are fractional for many hours, which cuts hardly touch. Where the gap is
spread over many independent choices, each branching gains next to nothing.
"""

import heapq
from dataclasses import dataclass, field, replace

import numpy as np

from pypsa_ward.grid import FloatArray
from pypsa_ward.methods.commitment.decisions import Decisions
from pypsa_ward.methods.commitment.diving import Rounding
from pypsa_ward.methods.commitment.nodes import Branches, Node, Nodes
from pypsa_ward.solvers.threads import Stop

_FRACTIONAL = 1e-3  # an interior point misses a whole number by less
_ABOUT_AS_BAD = 0.8  # of the largest fraction in a series
_MOST_KEPT = 30_000_000  # columns, over all leaves; each takes up to 30 bytes


@dataclass(order=True)
class Leaf:
    bound: float
    branches: Branches = field(compare=False)
    node: Node = field(compare=False)
    is_rounded: bool = field(default=False, compare=False)


class Tree:
    """A branch-and-bound tree below a `root` that keeps `branches`. `bounds` are those after each step."""

    def __init__(self, nodes: Nodes, root: Node, decisions: Decisions, branches: Branches = ()) -> None:
        self._nodes, self._sums, self._n_periods = nodes, decisions.sums, len(decisions.status)
        self.root = Leaf(root.bound, branches, root)
        self._leaves, self.bounds = [self.root], [root.bound]
        # For the pseudocost of each series: what its branchings have gained, and what was at stake in them.
        self._gained, self._staked = np.zeros((2, len(self._sums.weight) // self._n_periods))

    @property
    def points(self) -> list[FloatArray]:
        """The solution at the cheapest leaf, if it was kept."""
        return [] if (x := self._leaves[0].node.x) is None else [x]

    @property
    def can_grow(self) -> bool:
        kept = sum(len(leaf.node.x) for leaf in self._leaves if leaf.node.x is not None)
        return kept <= _MOST_KEPT and any(self._stakes(x).any() for x in self.points)

    def leaf_to_round(self) -> Leaf | None:
        """Return the cheapest leaf with a solution that has not been returned before."""
        leaf = min(
            (one for one in self._leaves if one.node.x is not None and not one.is_rounded), default=None
        )
        if leaf is not None:
            leaf.is_rounded = True
        return leaf

    def learn(self, roundings: list[Rounding]) -> None:
        """Take a dive's roundings into the pseudocosts. They show which small fractions are costly."""
        for series, cost, stake in roundings:
            self._gained[series] += max(cost, 0.0)
            self._staked[series] += stake

    def grow(self, enough: float, stop: Stop) -> None:
        """Branch a few times. A leaf whose bound reaches `enough` is pruned."""
        work = 0.0
        while work < 1 and not stop() and self._leaves[0].bound < enough and self.can_grow:
            work += self._branch(heapq.heappop(self._leaves), enough, stop)
        self.bounds.append(self._leaves[0].bound)

    def _branch(self, parent: Leaf, enough: float, stop: Stop) -> float:
        """Replace a leaf by its two children, and return the work that they took."""
        x = parent.node.x
        assert x is not None
        stakes, gains, work = self._stakes(x), [], 0.0
        series, row = self._choice(stakes)
        below = float(np.floor(self._levels(x)[row]))
        for branch in ((row, -np.inf, below), (row, below + 1, np.inf)):
            branches = (*parent.branches, branch)
            node = Node(-np.inf) if stop() else self._nodes.solve(branches, parent.node, enough, stop)
            node = replace(node, bound=max(node.bound, parent.bound))
            heapq.heappush(
                self._leaves, Leaf(node.bound, branches, node if node.bound < enough else Node(node.bound))
            )
            work += node.work
            gains.append(min(node.bound, enough) - parent.bound)
        if np.isfinite(gains).all():
            self._gained[series] += np.sqrt(np.prod(gains))
            self._staked[series] += np.linalg.norm(stakes[series])
        return work

    def _levels(self, x: FloatArray) -> FloatArray:
        return np.asarray(self._sums.matrix @ x[: self._sums.matrix.shape[1]])

    def _stakes(self, x: FloatArray) -> FloatArray:
        """Return (series, periods): each fraction times its priority."""
        levels = self._levels(x)
        distance = abs(levels - levels.round())
        return np.asarray(self._sums.weight * distance * (distance > _FRACTIONAL)).reshape(
            -1, self._n_periods
        )

    def _choice(self, stakes: FloatArray) -> tuple[int, int]:
        """Return the worst series, and the middle of its fractional hours: minimum times reach both ways."""
        size = np.linalg.norm(stakes, axis=1)
        usual = max(self._gained.sum() / max(self._staked.sum(), 1e-9), 1e-9)
        pseudocost = (self._gained + usual * size) / np.maximum(self._staked + size, 1e-9)
        series = int((size * pseudocost).argmax())
        periods = np.flatnonzero(stakes[series] >= _ABOUT_AS_BAD * stakes[series].max())
        return series, series * self._n_periods + int(periods[len(periods) // 2])
