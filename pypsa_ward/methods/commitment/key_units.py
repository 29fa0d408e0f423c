"""A Lagrangian bound from the few units that matter most, kept whole while all others stay relaxed.

Branching on them over the whole horizon would multiply the choices of each period by those of all others.
So the horizon is cut into windows, each with its own copy of the columns just outside it, and the costs are
shared out so that the windows' optima add up to a bound. The shares come from the duals of the relaxation in
which the key units do as in the best schedule. Where a window finds something cheaper than that, it is
joined to its neighbours.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.methods.commitment.branching import bound_by_branching
from pypsa_ward.methods.commitment.decisions import Decisions
from pypsa_ward.methods.sifting import SiftingSession
from pypsa_ward.solvers import Goal, Settings
from pypsa_ward.solvers.bounds import rows_as_bounds
from pypsa_ward.solvers.matrix_program import Program, used_columns

_MOST_UNITS = 4
_DOMINANT = 0.4  # their share of all that is fractional
_ROOM = 0.1  # of the gap, that the windows may lose together
_LONGEST = 16  # periods in a window
_BUDGET = 400  # linear solves for each


def key_statuses(decisions: Decisions, relaxed: FloatArray) -> IntArray:
    """Return the status columns of the few units that cause much of the gap. Mostly there are none."""
    status = decisions.status
    stake = (decisions.weight[status] * decisions.fractions(relaxed)).sum(axis=0)
    order = np.argsort(-stake, kind="stable")
    count = int(np.searchsorted(np.cumsum(stake[order]), _DOMINANT * stake.sum())) + 1
    columns = status[:, order[: count if stake.any() and count <= _MOST_UNITS else 0]]
    return np.asarray(columns[columns >= 0])


class KeyUnitBound:
    """A Lagrangian decomposition of `program` by the `period` of each column, around the incumbent `best`."""

    def __init__(
        self,
        program: Program,
        period: IntArray,
        best: FloatArray,
        settings: Settings,
        stop: Callable[[], bool],
    ) -> None:
        program = rows_as_bounds(program.relaxed())[0]
        rows = program.rows[np.flatnonzero(np.diff(program.rows.matrix.indptr))]
        self._program, self._best, self._settings, self._stop = (
            replace(program, rows=rows),
            best,
            settings,
            stop,
        )
        self._period = period.clip(min=0)  # a column without a period is at home in the first
        self._row_period = rows.spans(self._period)[1]

    def prove(self, keys: IntArray, threshold: float) -> float:
        """Return a lower bound on the cost, or minus infinity if it cannot exceed `threshold`."""
        program, settings, n_periods = self._program, self._settings, int(self._period.max()) + 1
        session = SiftingSession(program.fixing(keys, self._best[keys].round()), settings)
        held = session.solve(Goal(settings.remaining, stop=self._stop))
        if (x := held.x) is None or held.objective <= threshold:
            return -np.inf
        is_key = np.isin(np.arange(program.n_columns), keys)
        room = max(_ROOM * settings.gap, 1e-8) * abs(held.objective)
        spare = room / n_periods / 4  # what a period may lose unexamined

        def loss(window: range) -> float:
            part, columns = self._part(window, held.duals, is_key)
            share = part.value(x[columns])
            return share - bound_by_branching(
                part, share - spare * len(window), _BUDGET, settings, self._stop
            )

        losses = {window: loss(window) for window in (range(k, k + 1) for k in range(n_periods))}
        while sum(losses.values()) > room and not self._stop():
            parts = _around_the_worst(losses, 2 * spare)
            joined, apart = range(parts[0].start, parts[-1].stop), sum(losses[part] for part in parts)
            if len(parts) == 1 or len(joined) > _LONGEST or not (together := loss(joined)) < 0.9 * apart:
                break
            losses = {window: lost for window, lost in losses.items() if window not in parts} | {
                joined: together
            }
        return held.objective - sum(losses.values())

    def _part(self, window: range, duals: FloatArray, is_key: BoolArray) -> tuple[Program, IntArray]:
        """Return a window's program and columns. For any `duals`, all costs sum to the true ones."""
        program, matrix = self._program, self._program.rows.matrix
        rows, own = ((window.start <= at) & (at < window.stop) for at in (self._row_period, self._period))
        cost = matrix.T @ (duals * rows) + own * (program.cost - matrix.T @ duals)
        used = used_columns(matrix[np.flatnonzero(rows)])
        columns = np.flatnonzero(own | used)
        return replace(program, cost=cost, integer=is_key).part(columns, np.flatnonzero(rows)), columns


def _around_the_worst(losses: dict[range, float], slight: float) -> list[range]:
    """Return the window that loses most, those that lose beside it, and one more on either side."""
    windows = sorted(losses, key=lambda window: window.start)
    loses = [losses[window] > slight * len(window) for window in windows]
    first = last = int(np.argmax([losses[window] for window in windows]))
    while first > 0 and loses[first]:
        first -= 1
    while last < len(windows) - 1 and loses[last]:
        last += 1
    return windows[first : last + 1]
