"""The statuses that need no search."""

from typing import NamedTuple

import numpy as np

from pypsa_ward.grid import BoolArray, IntArray
from pypsa_ward.model.units.fleet import CLEARLY, Fleet
from pypsa_ward.solvers.matrix_program import Program


class Settled(NamedTuple):
    ones: IntArray  # columns
    zeros: IntArray


def settled(fleet: Fleet) -> Settled:
    """What the initial state, the ramps and the limits in front of a unit leave no choice about.

    A unit cannot stop while the least that it can have ramped down to is above its shut-down limit. The
    relaxation evades that by running a fraction of the unit, which is why these fixings lift its bound.
    """
    on = fleet.floor > CLEARLY
    no_stop = np.zeros_like(on)
    least = np.where(fleet.was_on > 0.5, np.nan_to_num(fleet.before), 0.0)
    for period in range(len(on)):
        on[period] |= least > fleet.stop + CLEARLY
        least = on[period] * np.max([least - fleet.fall, fleet.least[period], fleet.floor[period]], axis=0)
    no_stop[1:] = fleet.least[:-1] > fleet.stop + CLEARLY
    no_start = fleet.least > fleet.start + CLEARLY
    cannot_run = fleet.most < fleet.least
    off = cannot_run | (~on & (fleet.cap < fleet.least - CLEARLY))
    zeros = [fleet.on[off], fleet.up[no_start], fleet.down[no_stop]]
    return Settled(fleet.on[on & ~cannot_run], np.concatenate(zeros))


def free_to_run(fleet: Fleet, program: Program) -> BoolArray:
    """(units,): those for which staying on costs nothing and allows every output that switching would."""
    idles = (fleet.least == 0) & (fleet.most >= 0) & (program.cost[fleet.on] <= 0)
    idles[1:] &= np.minimum(fleet.start, fleet.most)[1:] <= fleet.rise
    starts_free = (fleet.was_on > 0.5) | (program.cost[fleet.up[0]] == 0)
    return np.asarray(idles.all(axis=0) & starts_free & (fleet.stop <= fleet.fall) & _may_run(fleet, program))


def _may_run(fleet: Fleet, program: Program) -> BoolArray:
    """Whether the rows on switches alone, which hold the history, let each unit run throughout."""
    x, other = np.zeros(program.n_columns), np.ones(program.n_columns)
    x[fleet.on], x[fleet.up[0]] = 1.0, 1 - fleet.was_on
    other[[fleet.on, fleet.up, fleet.down]] = 0.0
    rows = program.rows[np.flatnonzero(abs(program.rows.matrix) @ other == 0)]
    level = rows.matrix @ x
    objects = (x < program.lower) | (x > program.upper)
    objects[rows.matrix[np.flatnonzero((level < rows.lower) | (level > rows.upper))].indices] = True
    return np.asarray(~objects[[fleet.on, fleet.up, fleet.down]].any(axis=(0, 1)))
