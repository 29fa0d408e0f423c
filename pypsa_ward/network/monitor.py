"""Flow limits, found from the exact flows on the full grid and added only when they matter."""

from typing import NamedTuple

import numpy as np

from pypsa_ward.grid import BoolArray, FloatArray, Grid
from pypsa_ward.grid.outages import Outages

_VIOLATED = 1e-6  # MW
_PER_PERIOD = 60  # the worst new limits taken in a round; fixing those usually fixes many others
_PER_PERIOD_AFTER_OUTAGES = 15


class Limit(NamedTuple):
    period: int
    branch: int
    outage: int  # -1 on the intact grid
    sign: int  # +1 for the upper limit


class Monitor:
    """Watches every limit of `grid`, on the intact grid and after the `outages`."""

    def __init__(self, grid: Grid, outages: Outages | None) -> None:
        self.grid, self.outages = grid, outages

    def bound(self, limit: Limit) -> float:
        """The most that ``sign * flow`` may be."""
        if self.outages is not None and limit.outage >= 0:
            return float(self.outages.rating[limit.period, limit.branch])
        return float(
            limit.sign * (self.grid.upper if limit.sign > 0 else self.grid.lower)[limit.period, limit.branch]
        )

    def violated(self, flows: FloatArray, known: set[Limit]) -> list[Limit]:
        """The worst limits of each period that `flows` break and that are not `known`."""
        return self._find(flows, np.zeros(self.grid.n_branches), _VIOLATED, known, capped=True)

    def near(self, flows: FloatArray, share: float | FloatArray, known: set[Limit]) -> list[Limit]:
        """All limits, not `known`, that `flows` come within a `share` of, which may be one per branch."""
        return self._find(flows, share, -_VIOLATED, known, capped=False)

    def _find(
        self, flows: FloatArray, share: float | FloatArray, floor: float, known: set[Limit], *, capped: bool
    ) -> list[Limit]:
        grid = self.grid
        size = np.nan_to_num(grid.upper - grid.lower, posinf=0.0) / 2
        margin = floor - share * size
        found = []
        for sign, excess in ((1, flows - grid.upper), (-1, grid.lower - flows)):
            severity = np.where(excess > margin, excess / np.maximum(size, 1.0), -np.inf)
            cause, signs = np.broadcast_to(-1, flows.shape), np.broadcast_to(sign, flows.shape)
            found += _worst(severity, cause, signs, known, _PER_PERIOD if capped else None)
        if self.outages is not None:
            excess, cause, signs = self.outages.shortlist.worst(flows, self.outages.rating, margin)
            hit: BoolArray = excess > margin
            severity = np.where(hit, excess / np.maximum(size, 1.0), -np.inf)
            found += _worst(severity, cause, signs, known, _PER_PERIOD_AFTER_OUTAGES if capped else None)
        return found


def _worst(
    severity: FloatArray, cause: np.ndarray, sign: np.ndarray, known: set[Limit], cap: int | None
) -> list[Limit]:
    found: list[Limit] = []
    for period in np.flatnonzero(np.isfinite(severity).any(axis=1)).tolist():
        branches = np.flatnonzero(np.isfinite(severity[period]))
        branches = branches[np.argsort(-severity[period, branches], kind="stable")].tolist()
        limits = (Limit(period, k, int(cause[period, k]), int(sign[period, k])) for k in branches)
        found += [limit for limit in limits if limit not in known][:cap]
    return found
