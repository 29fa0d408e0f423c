"""Which way to raise the bound: cuts for as long as they pay, then the key units, then branching."""

import numpy as np

from pypsa_ward.grid import FloatArray
from pypsa_ward.methods.commitment.decisions import Decisions
from pypsa_ward.methods.commitment.key_units import KeyUnitBound, key_statuses
from pypsa_ward.methods.commitment.relaxation import Relaxation
from pypsa_ward.methods.commitment.tree import Tree
from pypsa_ward.methods.lazy_lp.problem import Problem
from pypsa_ward.network.horizon import Schedule
from pypsa_ward.solvers import Settings
from pypsa_ward.solvers.threads import Stop

_ROUNDS = 2  # of cuts or of branching, in a step


class DualBound:
    """The best proven `bound`. A `threshold` is the least that four rounds of a method have to add to it."""

    def __init__(self, problem: Problem, settings: Settings, decisions: Decisions) -> None:
        self._problem, self._settings, self._decisions = problem, settings, decisions
        self.relaxation = Relaxation(problem, settings, decisions)
        self.bound = -np.inf
        self._tree: Tree | None = None
        self._patterns: set[bytes] = set()

    @property
    def points(self) -> list[FloatArray]:
        """Solutions of the relaxation, the tightest last."""
        return self.relaxation.points + (self._tree.points if self._tree else [])

    def cut_sparsely(self, stop: Stop) -> None:
        relaxation = self.relaxation
        while relaxation.can_cut and not stop() and relaxation.cut(stop, sparse_only=True):
            if relaxation.bounds[-1] - relaxation.bounds[-2] < self._settings.gap / 10 * abs(
                relaxation.bounds[-1]
            ):
                break
        self.publish()

    def pays(self, threshold: float) -> bool:
        return self._cuts_pay(threshold) or self._branching_pays(threshold)

    def step(self, threshold: float, enough: float, stop: Stop) -> None:
        """Do a few rounds. A search for incumbents may run beside it, and sees nothing until `publish`."""
        tree = None if self._cuts_pay(threshold) else self._tree
        for _ in range(_ROUNDS):
            if stop():
                return
            if tree is None and self.relaxation.can_cut:
                self.relaxation.cut(stop)
            elif tree is not None and tree.can_grow and tree.bounds[-1] < enough:
                tree.grow(enough, stop)

    def publish(self) -> None:
        self.bound = max(self.bound, *self.relaxation.bounds, *(self._tree.bounds if self._tree else ()))
        self._problem.add(self.relaxation.new_limits)

    def move_on(self, best: Schedule, relaxed: Schedule, threshold: float, stop: Stop) -> bool:
        """Go to the next method if none pays, and tell whether the key units had a turn."""
        if self.pays(threshold):
            return False
        self._tree = self._tree or self.relaxation.tree()
        problem, keys = self._problem, key_statuses(self._decisions, relaxed.x)
        if not len(keys) or (pattern := (best.x[keys] > 0.5).tobytes()) in self._patterns:
            return False
        self._patterns.add(pattern)
        program = problem.program().with_rows(*self.relaxation.sparse_cuts)
        period, around = problem.periods(), problem.columns_of(best)
        by_windows = KeyUnitBound(program, period, around, self._settings, stop)
        self.bound = max(self.bound, by_windows.prove(keys, (3 * self.bound + best.objective) / 4))
        return True

    def _cuts_pay(self, threshold: float) -> bool:
        return self.relaxation.can_cut and self._leads(self.relaxation.bounds, threshold, trial=6)

    def _branching_pays(self, threshold: float) -> bool:
        tree = self._tree
        return tree is not None and tree.can_grow and self._leads(tree.bounds, threshold, trial=2)

    def _leads(self, bounds: list[float], threshold: float, trial: int) -> bool:
        """Tell whether a method has the best bound, and raised it well of late or is still on `trial`."""
        return bounds[-1] >= self.bound and (len(bounds) <= trial or bounds[-1] - bounds[-5:][0] > threshold)
