"""One function per family of rows. With them a unit follows (1) to (6) of Colonetti and Finardi."""

from dataclasses import replace

import numpy as np

from pypsa_ward.adapters.linopy.sheet import earlier
from pypsa_ward.adapters.pypsa.operating.tiers import Tier
from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.model.units.curves import Curves
from pypsa_ward.model.units.fleet import Fleet, Term
from pypsa_ward.solvers.matrix_program import Rows

_MOST_STARTS = 24  # periods whose starts share a row


def switching_logic(fleet: Fleet) -> list[Rows]:
    """(1): start-up less shut-down equals the change of status, which PyPSA only bounds."""
    on, up, down = fleet.on, fleet.up, fleet.down
    first = fleet.rows([(1, up[:1]), (-1, down[:1]), (-1, on[:1])], bound=-fleet.was_on)
    later = fleet.rows([(1, up[1:]), (-1, down[1:]), (-1, on[1:]), (1, on[:-1])])
    return [replace(rows, lower=rows.upper) for rows in (first, later)]


def minimum_times(fleet: Fleet) -> list[Rows]:
    """(2) and (3), with a time of one period, for the units that PyPSA gives no such row."""
    return [
        fleet.rows([(1, fleet.up), (-1, fleet.on)], fleet.min_up < 1),
        fleet.rows([(1, fleet.down), (1, fleet.on)], fleet.min_down < 1, 1.0),
    ]


def capacity(fleet: Fleet) -> list[Rows]:
    """(4) and (5), with less output next to a switch."""
    return _less_at_a_switch(fleet, fleet.p, fleet.cap, fleet.start, fleet.stop, np.ones(fleet.p.shape, bool))


def trajectories(fleet: Fleet) -> list[Rows]:
    """Less output for as long as a slow unit climbs from its start or descends to its stop.

    After Knueven, Ostrowski and Watson (2020). One row may hold only switches that the minimum up time
    keeps from happening together, so the climb comes first in one row and the descent in another.
    """
    period = np.arange(len(fleet.p))[:, None]
    climb: list[Term] = []
    descent: list[Term] = []
    for lag in range(min(int(fleet.min_up.max()) - 1, len(period))):
        start = np.where(period >= lag, np.roll(fleet.start, lag, axis=0), np.inf)
        gained, lost = (ramp * lag if lag else 0.0 for ramp in (fleet.rise, fleet.fall))
        climb.append(((fleet.cap - start - gained).clip(min=0), earlier(fleet.up, lag)))
        descent.append(((fleet.cap - fleet.stop - lost).clip(min=0), earlier(fleet.down, -1 - lag)))
    if len(climb) < 2:
        return []
    room = fleet.min_up - 2  # for the lags beyond the first, in both directions together
    up, down = (np.sum([np.any(weight, axis=0) for weight, _ in own[1:]], axis=0) for own in (climb, descent))

    def row(first: list[Term], second: list[Term], lags: FloatArray, where: BoolArray) -> Rows:
        parts = ((first, lags), (second, room - lags))
        terms: list[Term] = [
            (np.where(k <= most, weight, 0.0), at)
            for part, most in parts
            for k, (weight, at) in enumerate(part)
        ]
        return fleet.rows([(1, fleet.p), (-fleet.cap, fleet.on), *terms], where & (room > 0))

    crowded = (up + down > room) & (np.minimum(up, down) > 0)
    return [
        row(climb, descent, np.minimum(up, room), up + down > 0),
        row(descent, climb, np.minimum(down, room), crowded),
    ]


def headroom(fleet: Fleet) -> list[Rows]:
    """(5) for the output with its reserve, which no limit of the grid caps."""
    starting = (fleet.most - fleet.start).clip(min=0)
    return [fleet.rows([*fleet.called(), (-fleet.most, fleet.on), (starting, fleet.up)], fleet.holds_reserve)]


def ramps(fleet: Fleet) -> list[Rows]:
    """(6), in the two-period form of Damci-Kurt, Küçükyavuz, Rajan and Atamtürk (2016)."""
    p, on = fleet.p, fleet.on

    def one_way(
        top: list[Term], high: slice, low: slice, ramp: FloatArray, edge: FloatArray, switch: IntArray
    ) -> Rows:
        least, most = fleet.least[low], fleet.most[high].clip(min=0)
        reach = least + np.minimum(ramp, most)
        at_a_switch = reach - np.minimum(edge, most)
        return fleet.rows(
            [*top, (-1, p[low]), (-reach, on[high]), (least, on[low]), (at_a_switch, switch[1:])],
            ramp < most - least,
        )

    later, before = slice(1, None), slice(-1)
    return [
        one_way(fleet.called(later), later, before, fleet.rise, fleet.start[1:], fleet.up),
        one_way([(1, p[before])], before, later, fleet.fall, fleet.stop, fleet.down),
    ]


FAMILIES = (switching_logic, minimum_times, capacity, trajectories, headroom, ramps)


def segments(fleet: Fleet, curves: Curves) -> list[Rows]:
    """`capacity` for each segment of a cost curve: next to a switch, the upper ones stay empty."""
    rows = []
    for k in range(curves.n_segments):
        filled = curves.filled[k][:, fleet.chosen]
        width, foot = (part[k][:, fleet.chosen] for part in (curves.width, curves.foot))
        start, stop, cap = (
            ((power - foot) / np.where(filled >= 0, width, 1.0)).clip(0, 1)
            for power in (fleet.start, fleet.stop, fleet.cap)
        )
        rows += _less_at_a_switch(fleet, filled, cap, start, stop, filled >= 0)[:1]
    return rows


def hot_starts(fleet: Fleet, tier: Tier, cold: IntArray) -> Rows:
    """Each start that escapes a tier's surcharge needs a recent shut-down of its own.

    Otherwise a ninth of a shut-down makes nine starts hot, each of a ninth of the unit. These are Hall's
    conditions for the matching of Knueven, Ostrowski and Watson (2020), on the periods that one shut-down
    keeps hot. `cold` has the column of the surcharge, or -1 where no start pays it.
    """
    delay, first = tier.delay[fleet.chosen], np.maximum(fleet.min_down, 1)
    span = np.minimum(delay - first, _MOST_STARTS) * (cold >= 0).any(axis=0)
    up, terms = np.where(cold >= 0, fleet.up, -1), list[Term]()
    for lag in range(max(int(span.max()), 1)):
        counted = (lag < span).astype(float)
        terms += [(counted, earlier(up, lag)), (-counted, earlier(cold, lag))]
    reach = (delay + span - 1) * (span > 1)
    for lag in range(1, min(int(reach.max()), len(up))):
        terms.append((-1.0 * ((first <= lag) & (lag < reach)), earlier(fleet.down, lag)))
    return fleet.rows(terms, (span > 1) & (cold >= 0) & (earlier(cold, 1) >= 0))


def _less_at_a_switch(
    fleet: Fleet, columns: IntArray, cap: FloatArray, start: FloatArray, stop: FloatArray, where: BoolArray
) -> list[Rows]:
    """As in Gentile, Morales-España and Ramos (2017). A unit that may run for one period needs two rows."""
    next_down, brief = earlier(fleet.down, -1), fleet.min_up < 2
    starting, stopping = (cap - start).clip(min=0), (cap - stop).clip(min=0) * (next_down >= 0)
    also_stopping = np.where(brief, (stopping - starting).clip(min=0), stopping)
    running: list[Term] = [(1, columns), (-cap, fleet.on)]
    return [
        fleet.rows([*running, (starting, fleet.up), (also_stopping, next_down)], where),
        fleet.rows(
            [*running, ((starting - stopping).clip(min=0), fleet.up), (stopping, next_down)],
            where & brief & (np.minimum(starting, stopping) > 0),
        ),
    ]
