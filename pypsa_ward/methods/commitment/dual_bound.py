"""Which way to raise the bound.

A small problem and a congested one branch from the start. Others cut for as long as that pays, then try the
key units, and then branch.
"""

from dataclasses import replace

import numpy as np

from pypsa_ward.grid import FloatArray
from pypsa_ward.methods.commitment.decisions import Decisions
from pypsa_ward.methods.commitment.key_units import KeyUnitBound, key_statuses
from pypsa_ward.methods.commitment.nodes import Guide, InteriorNodes, Node, SimplexNodes
from pypsa_ward.methods.commitment.probing import ruled_out
from pypsa_ward.methods.commitment.relaxation import Relaxation
from pypsa_ward.methods.commitment.tree import Tree
from pypsa_ward.methods.lazy_lp.problem import Problem
from pypsa_ward.network.horizon import Schedule
from pypsa_ward.solvers import Settings
from pypsa_ward.solvers.threads import Stop

_ROUNDS = 2  # of cuts, in a step
_SMALL = 30_000  # columns that are not fixed, up to which the simplex method on all of them is quick
_TOO_LARGE = 150_000  # the same, from which an interior point at each node takes too long


class DualBound:
    """The best proven `bound`. A `threshold` is the least that four steps of a method have to add to it."""

    def __init__(self, problem: Problem, settings: Settings, decisions: Decisions) -> None:
        self._problem, self._settings, self._decisions = problem, settings, decisions
        self.relaxation = Relaxation(problem, settings, decisions)
        self.bound = -np.inf
        self.tree: Tree | None = None
        self._interior: InteriorNodes | None = None
        self._branches_first, self._probed_gap = False, np.inf
        self._patterns: set[bytes] = set()
        self._size = int((problem.components.lower < problem.components.upper).sum())

    @property
    def points(self) -> list[FloatArray]:
        """Solutions of the relaxation, the tightest last."""
        return self.relaxation.points + (self.tree.points if self.tree else [])

    def start(self, guide: Guide | None, relaxed: Schedule, cutoff: float, stop: Stop) -> None:
        """Add the cuts that cost little, and plant a tree if that comes first."""
        relaxation, settings, sums = self.relaxation, self._settings, self._decisions.sums
        while relaxation.can_cut and not stop() and relaxation.cut(stop, sparse_only=True):
            if relaxation.bounds[-1] - relaxation.bounds[-2] < settings.gap / 10 * abs(relaxation.bounds[-1]):
                break
        self.publish()
        root = Node(relaxation.bounds[-1], relaxation.points[-1])
        if guide is not None and self._size < _TOO_LARGE:
            self._interior, root = InteriorNodes(guide, sums, settings), replace(root, schedule=relaxed)
            self.tree = Tree(self._interior, root, self._decisions)
            self._probe(cutoff, stop)
        elif guide is None and self._decisions.is_small and self._size <= _SMALL:
            program = self._problem.program().with_rows(*relaxation.sparse_cuts)
            self.tree = Tree(SimplexNodes(program, sums, settings), root, self._decisions)
        self._branches_first = self.tree is not None
        self.publish()

    def pays(self, threshold: float) -> bool:
        return self._branching_pays(threshold) or self._cuts_pay(threshold)

    def step(self, threshold: float, enough: float, stop: Stop) -> None:
        """Do a few rounds. A search for incumbents may run beside it, and sees nothing until `publish`."""
        cuts_first = not self._branches_first and self._cuts_pay(threshold)
        if self.tree is not None and self._branching_pays(threshold) and not cuts_first:
            self.tree.grow(enough, stop)
            return
        for _ in range(_ROUNDS):
            if self.relaxation.can_cut and not stop():
                self.relaxation.cut(stop)

    def publish(self) -> None:
        self.bound = max([self.bound, *self.relaxation.bounds, *(self.tree.bounds if self.tree else ())])
        self._problem.add(self.relaxation.new_limits)

    def move_on(self, best: Schedule, relaxed: Schedule, threshold: float, stop: Stop) -> str | None:
        """Go to the next method if none pays, and return the name of one that has had a turn of its own."""
        if self._probe(best.objective, stop):
            return "probing"
        if self.pays(threshold) or not self.relaxation.has_basis:
            return None
        self.tree = self.tree or self.relaxation.tree()
        problem, keys = self._problem, key_statuses(self._decisions, relaxed.x)
        if not len(keys) or (pattern := best.x[keys].round().astype(int).tobytes()) in self._patterns:
            return None
        self._patterns.add(pattern)
        program = problem.program().with_rows(*self.relaxation.sparse_cuts)
        period, around = problem.periods(), problem.columns_of(best)
        by_windows = KeyUnitBound(program, period, around, self._settings, stop)
        self.bound = max(self.bound, by_windows.prove(keys, (3 * self.bound + best.objective) / 4))
        return "key units"

    def _probe(self, cutoff: float, stop: Stop) -> bool:
        """Rule out statuses whenever the gap at the root has halved, and plant the tree anew if any go."""
        if self._interior is None or self.tree is None:
            return False
        root = self.tree.root
        if root.node.schedule is None or not cutoff - root.bound < self._probed_gap / 2:
            return False
        self._probed_gap, decisions, known = cutoff - root.bound, self._decisions, root.branches
        more = ruled_out(self._problem, decisions, root.node.schedule, known, cutoff, self._settings, stop)
        if not more or (node := self._interior.solve(known + more, root.node, np.inf, stop)).x is None:
            return False
        self.tree, self.bound = (
            Tree(self._interior, node, decisions, known + more),
            max(self.bound, node.bound),
        )
        return True

    def _cuts_pay(self, threshold: float) -> bool:
        return self.relaxation.can_cut and self._leads(self.relaxation.bounds, threshold, trial=6)

    def _branching_pays(self, threshold: float) -> bool:
        tree, trial = self.tree, 4 if self._branches_first else 2
        return tree is not None and tree.can_grow and self._leads(tree.bounds, threshold, trial)

    def _leads(self, bounds: list[float], threshold: float, trial: int) -> bool:
        """Tell whether a method has the best bound, and raised it well of late or is still on `trial`.

        If the tree came first, its nodes are quick, and a method on trial need not have the best bound.
        """
        is_best = bounds[-1] >= self.bound
        if len(bounds) <= trial:
            return is_best or self._branches_first
        return is_best and bounds[-1] - bounds[-5:][0] > threshold
