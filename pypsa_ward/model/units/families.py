"""One function per family of rows. With them a unit follows (1) to (6) of Colonetti and Finardi."""

from dataclasses import replace

import numpy as np

from pypsa_ward.model.units.fleet import Fleet, Term
from pypsa_ward.solvers.matrix_program import Rows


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
    """(4) and (5) with less output next to a switch, as in Gentile, Morales-España and Ramos (2017)."""
    p, on, up, cap = fleet.p, fleet.on, fleet.up, fleet.cap
    # The first period's start-up depends on the history, which PyPSA's own rows there know.
    period = np.arange(len(p))[:, None]
    starting = (cap - fleet.start).clip(min=0) * (period > 0)
    stopping = (cap - fleet.stop).clip(min=0) * (period < len(p) - 1)
    next_down, brief = np.roll(fleet.down, -1, axis=0), fleet.min_up < 2
    also_stopping = np.where(brief, (stopping - starting).clip(min=0), stopping)
    return [
        fleet.rows([(1, p), (-cap, on), (starting, up), (also_stopping, next_down)]),
        fleet.rows(
            [(1, p), (-cap, on), ((starting - stopping).clip(min=0), up), (stopping, next_down)],
            brief & (np.minimum(starting, stopping) > 0),
        ),
    ]


def headroom(fleet: Fleet) -> list[Rows]:
    """(5) for the output with its reserve, which no limit of the grid caps."""
    starting = (fleet.most - fleet.start).clip(min=0) * (np.arange(len(fleet.p))[:, None] > 0)
    return [fleet.rows([*fleet.called(), (-fleet.most, fleet.on), (starting, fleet.up)], fleet.holds_reserve)]


def ramps(fleet: Fleet) -> list[Rows]:
    """(6), in the two-period form of Damci-Kurt, Küçükyavuz, Rajan and Atamtürk (2016)."""
    p, on, least, most = fleet.p, fleet.on, fleet.least, fleet.most

    def one_way(
        top: list[Term], high: slice, low: slice, ramp: np.ndarray, edge: np.ndarray, switch: np.ndarray
    ) -> Rows:
        reach = least + np.minimum(ramp, most)
        at_a_switch = reach - np.minimum(edge, most)
        return fleet.rows(
            [*top, (-1, p[low]), (-reach, on[high]), (least, on[low]), (at_a_switch, switch[1:])],
            ramp < most - least,
        )

    later, earlier = slice(1, None), slice(-1)
    return [
        one_way(fleet.called(later), later, earlier, fleet.rise, fleet.start, fleet.up),
        one_way([(1, p[earlier])], earlier, later, fleet.fall, fleet.stop, fleet.down),
    ]


FAMILIES = (switching_logic, minimum_times, capacity, headroom, ramps)
