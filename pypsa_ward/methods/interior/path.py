"""Follow the central path until the duals prove the gap that is asked for, or as far as rounding allows."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pypsa_ward.methods.interior.iterate import Iterate, Residuals
from pypsa_ward.methods.interior.kkt import KKTSolver, SingularError
from pypsa_ward.methods.interior.step import FEASIBLE, Step
from pypsa_ward.methods.interior.waypoint import Waypoint
from pypsa_ward.network.horizon import Answer
from pypsa_ward.solvers import Settings

_EXACT = 1e-10  # the proven relative gap at which the path ends, unless a wider one is asked for
_AS_GOOD = 1e-6  # the gap that still counts as the optimum once rounding has stalled the path
_NEARLY = 1e-3  # the gap from which a point is worth keeping
_MOST_STEPS = 300
_PATIENCE = 15  # steps without progress
_LAST_PATIENCE = 4  # the same once there is a point as good as the optimum
_STEP = "Interior step %d: %d constraints, violation %.1e, gap %.1e, complementarity %.1e, %.1f s"


@dataclass(frozen=True)
class Target:
    """Where to stop.

    `as_guide` for a search, the point may still violate a limit that has only just come near, which takes
    many steps to mend so late. At the time limit it may violate any. The bound holds regardless.
    """

    gap: float = 0.0
    acceptable_gap: float = 0.0  # once the path has stalled
    dual_tolerance: float = 1e-7
    as_guide: bool = False
    enough: float = np.inf  # a bound at which no point is wanted any more
    advance: Callable[[float], None] | None = None  # hears the share of the work that is done
    waypoint: Waypoint | None = None  # takes a point for a later path


class _Record:
    """The best feasible point so far, and whether the path still gets anywhere."""

    def __init__(self) -> None:
        self.best: Callable[[], Answer] | None = None
        self.gap, self._least, self._idle, self._age = np.inf, np.full(2, np.inf), 0, 0

    def offer(self, iterate: Iterate, now: Residuals, *, is_enough: bool) -> None:
        if is_enough or now.gap <= min(self.gap / 2, _NEARLY):
            self.best, self.gap, self._age = iterate.keep(now.bound, exact=now.gap <= _AS_GOOD), now.gap, 0

    def has_stalled(self, now: Residuals) -> bool:
        measures = np.array([now.mu, max(now.violation, FEASIBLE)])
        better = measures < 0.8 * self._least
        self._least, self._idle = (
            np.where(better, measures, self._least),
            0 if better.any() else self._idle + 1,
        )
        self._age += now.progress < self.gap  # so complementarity no longer explains the gap
        if self.gap <= _AS_GOOD and max(self._idle, self._age) > _LAST_PATIENCE:
            return True
        return self._idle > _PATIENCE or now.progress < 1e-16


def follow_path(iterate: Iterate, kkt: KKTSolver, settings: Settings, target: Target) -> Answer:
    """Return the optimum. A "time_limit" or "unknown" comes with any nearly optimal schedule."""
    gap, record, condition, before = max(target.gap, _EXACT), _Record(), "unknown", np.inf
    for number in range(1, _MOST_STEPS):
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                iterate.revise_rows()
                now = iterate.residuals()
                facts = number, len(iterate.y), now.violation, now.gap, now.progress, settings.elapsed
                settings.log(logging.DEBUG, _STEP, *facts)
                if now.bound >= target.enough:
                    return Answer("terminated_by_limit", bound=now.bound)
                missed = now.infeasibility if target.as_guide else now.violation
                if missed <= FEASIBLE:
                    record.offer(iterate, now, is_enough=now.gap <= gap)
                elif missed > before / 2 and record.best is None and (verdict := iterate.farkas_verdict(now)):
                    return Answer(verdict)
                if record.gap <= gap or record.has_stalled(now):
                    break
                if settings.remaining <= 0:
                    condition = "time_limit"
                    if target.as_guide and record.best is None:
                        return replace(iterate.keep(now.bound, exact=False)(), condition=condition)
                    break
                if target.waypoint is not None:
                    target.waypoint.offer(iterate, now)
                if target.advance is not None:
                    target.advance(float(np.clip(np.log(now.progress) / np.log(gap), 0, 1)))
                Step(iterate, kkt, now).take()
                before = missed
        except (SingularError, FloatingPointError, MemoryError):
            break
    if record.best is None:
        return Answer(condition)
    is_optimal = record.gap <= max(gap, target.acceptable_gap, _AS_GOOD)
    return replace(record.best(), condition="optimal" if is_optimal else condition)
