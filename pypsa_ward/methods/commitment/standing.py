"""Where a search stands: its best schedule, its bound and its clock."""

import logging

import numpy as np

from pypsa_ward.methods.commitment.dual_bound import DualBound
from pypsa_ward.methods.commitment.incumbent import Incumbent
from pypsa_ward.methods.lazy_lp.problem import Problem
from pypsa_ward.solvers import Settings

LEAST_GAIN = 0.03  # of the gap that is left to close, for four steps of a bound or for a cycle of sweeps
_ROUND = "Integer round %d (%s): %d limits, cost %.10g, bound %.10g, gap %.3g%%, %.1f s"


class Standing:
    """The `best` schedule and the `dual` bound of a `problem`, and what follows from them."""

    def __init__(self, problem: Problem, settings: Settings, best: Incumbent, dual: DualBound) -> None:
        self.problem, self.settings, self.best, self.dual = problem, settings, best, dual
        # To write the results back takes less than it took to build the model.
        self._to_write_back, self._round = min(settings.elapsed / 2, settings.remaining / 10), 0
        self._to_round = min(
            best.longest_wait, settings.remaining / 4
        )  # by a priority list, if all else fails

    @property
    def enough(self) -> float:
        """A cost that is within the gap of the bound."""
        bound = self.dual.bound
        return bound + 0.999 * self.settings.gap * abs(bound) if np.isfinite(bound) else bound

    @property
    def sufficient(self) -> float:
        """A bound that is within the gap of the cost."""
        cost = self.best.cost
        return cost - 0.999 * self.settings.gap * abs(cost) if np.isfinite(cost) else cost

    @property
    def least_gain(self) -> float:
        return LEAST_GAIN * (self.best.cost - self.enough) if self.best.schedule else 0.0

    @property
    def seconds(self) -> float:
        """Those that are left for searching, since a last commitment still has to be dispatched."""
        dispatch = 1.2 * self.best.slowest if self.best.schedule else self._to_round
        return self.settings.remaining - self._to_write_back - dispatch

    def is_closed(self, slack: float = 1e-10) -> bool:
        allowed = max(self.settings.absolute_gap, (self.settings.gap + slack) * abs(self.best.cost))
        return self.best.schedule is not None and self.best.cost - self.dual.bound <= allowed

    def is_out_of_time(self) -> bool:
        return self.seconds <= 0

    def is_over(self) -> bool:
        return self.is_closed() or self.is_out_of_time()

    def log(self, name: str, best: Incumbent | None = None) -> None:
        self._round += 1
        cost, bound = (best or self.best).cost, self.dual.bound
        gap = max(cost - bound, 0.0) / max(abs(cost), 1e-9) if np.isfinite(cost) else np.inf
        facts = self._round, name, len(self.problem.limits), cost, bound, 100 * gap, self.settings.elapsed
        self.settings.log(logging.INFO, _ROUND, *facts)
