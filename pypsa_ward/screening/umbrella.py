"""LP screening: a limit is redundant if it cannot be reached while the other limits hold.

The umbrella constraints of Ardakani and Bouffard (IEEE Trans. Power Systems, 2013), searched for in the
manner of Clarkson (FOCS, 1994): every solve proves one limit redundant or finds one that is not.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from pypsa_ward.grid import ActiveLimits, FloatArray, Grid, IntArray
from pypsa_ward.screening.box import Box
from pypsa_ward.screening.dispatch_lp import DispatchLP
from pypsa_ward.screening.polytope import Polytope
from pypsa_ward.screening.protocol import by_island, reaches

_SHARES = 4  # fixed, so that the result does not depend on the number of cores
_ROWS_PER_ROUND = 8
_COST_SCALE = 1e3  # far-away units have factors near HiGHS's tolerances, where it needs four times the pivots
# The budget, in matrix entries, follows the time that PyPSA needs to build the full model.
_WORK_PER_BUS = 20_000
_WORK_PER_BUS_AND_PERIOD = 2_000
_PERIODS_PAID_FOR = 36  # one solve settles a limit in many periods, so a longer horizon needs no more
_LEAST_WORK = 90_000_000
_WORK_PER_FACTOR = 0.1  # to find the flows of a dispatch
_WORTH_OF_A_BRANCH = 1_000_000  # about what a solve saves for each branch that it need not watch


@dataclass(frozen=True)
class LPScreener:
    """Drop each limit that no dispatch reaches while the other limits hold.

    Parameters
    ----------
    effort : float
        The work budget, as a multiple of the default, which grows with the buses and snapshots. What is
        undecided when it runs out stays possibly active. Up to one, the search also ends once it takes
        longer to drop a branch than a solve would gain. ``float("inf")`` decides every branch.
    """

    effort: float = 1.0

    def screen(self, grid: Grid) -> ActiveLimits:
        return by_island(grid, self._screen_island)

    def _screen_island(self, island: Grid) -> ActiveLimits:
        active = Box(island).active_limits()
        return tighten(
            active, Polytope.of(island, island.units.by_bus(), active), self.effort, island.n_buses
        )


def tighten(active: ActiveLimits, polytope: Polytope, effort: float, n_buses: int) -> ActiveLimits:
    """`active` without the limits that stay strictly slack all over `polytope`."""
    if not polytope.factors.size:
        return active
    tight = ActiveLimits(active.lower.copy(), active.upper.copy())
    polytope.simplify(tight)
    per_bus = _WORK_PER_BUS + _WORK_PER_BUS_AND_PERIOD * min(len(active.upper), _PERIODS_PAID_FOR)
    budget = effort * max(per_bus * n_buses, _LEAST_WORK)
    inside = _feasible_points(polytope, max(budget, _LEAST_WORK))
    rows = np.flatnonzero(polytope.branch >= 0)

    def search(share: IntArray) -> None:
        own = replace(polytope, lower=polytope.lower.copy(), upper=polytope.upper.copy())
        on_credit = _LEAST_WORK if effort <= 1 else np.inf
        _Search(own, inside, budget / _SHARES, on_credit / _SHARES).run(share)
        own.record(tight, share)

    with ThreadPoolExecutor(min(_SHARES, os.cpu_count() or 1)) as pool:
        list(pool.map(search, np.array_split(rows, _SHARES)))

    # In an empty polytope every limit is slack, and dropping them would make the period feasible.
    empty = np.isnan(inside[:, 0])
    tight.lower[empty], tight.upper[empty] = active.lower[empty], active.upper[empty]
    return tight


def _feasible_points(polytope: Polytope, patience: float) -> FloatArray:
    """(periods, units): one dispatch per period that keeps every limit, NaN where none was found.

    The search ends at the first period that takes more work than `patience`.
    """
    box = polytope.box
    points = np.full(box.lower.shape, np.nan)
    lp = DispatchLP(box, polytope.lower, polytope.upper)
    for period in np.flatnonzero(np.isfinite(box.demand)).tolist():
        lp.start(period, np.zeros_like(points[period]))
        enough = lp.work + patience
        while (point := lp.solve()) is not None:
            violated = lp.most_violated(polytope.factors @ point, 2 * _ROWS_PER_ROUND)
            if not len(violated):
                points[period] = point
                break
            if lp.work > enough:
                return points
            lp.add(violated, polytope.factors[violated])
    return points


class _Search:
    """Settles rows of one polytope with one warm solver. Each branch that it drops adds to its `credit`."""

    def __init__(self, polytope: Polytope, inside: FloatArray, budget: float, credit: float) -> None:
        self.polytope, self.budget, self.credit = polytope, budget, credit
        self.usable = ~np.isnan(inside[:, 0])
        self.inside = np.nan_to_num(inside) @ polytope.factors.T  # (periods, rows)
        self.lp = DispatchLP(polytope.box, polytope.lower, polytope.upper)
        # One reachable limit keeps the whole branch, so its other limits get no more work.
        self.reached = np.asarray(self._touches(self.inside[self.usable], self.usable).any(axis=0))

    def run(self, rows: IntArray) -> None:
        for row in rows.tolist():
            for sign in (1, -1):
                while self._worth_solving(row):
                    room = self.polytope.limit(sign, row) - sign * self.inside[:, row]
                    room[~self.usable] = np.inf
                    period = int(room.argmin())
                    if np.isinf(room[period]):
                        break
                    self._settle(sign, row, period)
            self.credit += _WORTH_OF_A_BRANCH * self._worth_solving(row)

    def _worth_solving(self, row: int) -> bool:
        return not self.reached[row] and self.lp.work < min(self.budget, self.credit)

    def _settle(self, sign: int, row: int, period: int) -> None:
        """Drop the limit in `period` at least, or mark the row as reached."""
        polytope, lp = self.polytope, self.lp
        limit = polytope.limit(sign, row)[period]
        lp.start(period, -sign * _COST_SCALE * polytope.factors[row])
        while self._worth_solving(row) and (point := lp.solve()) is not None:
            values = polytope.factors @ point
            self.credit -= _WORK_PER_FACTOR * polytope.factors.size
            if not reaches(sign * values[row], limit):
                self._certify(sign, row)
                break
            first = self._walk_towards(values, period)
            violated = np.union1d(lp.most_violated(values, _ROWS_PER_ROUND), np.setdiff1d(first, lp.rows))
            if not len(violated):
                break
            lp.add(violated, polytope.factors[violated])
        self.reached[row] |= np.isfinite(polytope.limit(sign, row)[period])

    def _certify(self, sign: int, row: int) -> None:
        """Price the other limits with the solver's duals. Any prices give a valid bound, in every period."""
        polytope, lp = self.polytope, self.lp
        binding = np.flatnonzero(lp.duals[1:])
        rows, prices = lp.rows[binding], -lp.duals[1:][binding] / _COST_SCALE
        offset = np.where(prices > 0, polytope.upper[:, rows], polytope.lower[:, rows]) @ prices
        polytope.drop_below(sign, row, sign * polytope.factors[row] - prices @ polytope.factors[rows], offset)

    def _walk_towards(self, values: FloatArray, period: int) -> IntArray:
        """Go from the feasible point towards `values`. The limits met first are witnessed as reachable."""
        start = self.inside[period]
        step = values - start
        moving = np.flatnonzero(abs(step) > 1e-9)
        wall = np.where(step > 0, self.polytope.upper[period], self.polytope.lower[period])
        distance = (wall - start)[moving] / step[moving]
        length = np.clip(distance.min(initial=1.0), 0.0, 1.0)
        self.reached |= self._touches(start + length * step, period)
        return moving[distance <= length] if length < 1 else moving[:0]

    def _touches(self, values: FloatArray, periods: int | np.ndarray) -> np.ndarray:
        return reaches(values, self.polytope.upper[periods]) | reaches(-values, -self.polytope.lower[periods])
