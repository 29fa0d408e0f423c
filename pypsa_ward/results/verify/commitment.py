"""Statuses: whole numbers, start-ups and shut-downs, and minimum up and down times."""

import numpy as np

from pypsa_ward.adapters.pypsa.compat import OLD_PYPSA
from pypsa_ward.adapters.pypsa.operating.fixed_status import fixed_statuses
from pypsa_ward.grid import FloatArray
from pypsa_ward.results.verify.assets import UNITS, Assets
from pypsa_ward.results.verify.finding import Findings, apart, fraction, outside
from pypsa_ward.results.verify.solve import Solve

UNKNOWN_START = "the step into the first snapshot, since the one before it has no result"


def statuses(solve: Solve) -> Findings:
    for component in UNITS:
        if units := Assets(solve.tables, component).having("committable"):
            yield from _values(units, solve)
            yield from _switching(units, solve)


def set_statuses(solve: Solve) -> Findings:
    for component, given in fixed_statuses(solve.tables).items():
        units = Assets(solve.tables, component)
        yield units.finding("status set", apart(units.status(), given.reshape(units.shape)))


def status_before(units: Assets, solve: Solve, count: int) -> FloatArray:
    """(scenarios, count, units): the statuses that lead up to the first snapshot; NaN where unknown."""
    first = int(solve.tables.rows[0])
    lag = np.arange(count, 0, -1)[:, None] - first  # counted back from the network's first snapshot
    up, down = (units.number(f"{way}_time_before")[:, :1] for way in ("up", "down"))
    was_down = (down > 0) & (up == 0) if OLD_PYPSA else down > 0
    initial = np.where(was_down, lag > down, lag <= up)
    history = np.array(np.broadcast_to(initial, (units.shape[0], count, len(units))), dtype=float)
    earlier = solve.before(count)
    known = 0 if earlier is None else len(earlier.rows)
    if known < first or (first and OLD_PYPSA):
        history[:] = np.nan
    if earlier is not None:
        history[:, count - known :] = units.during(earlier).status()
    return history


def _modules(units: Assets, solve: Solve) -> FloatArray:
    module = units.number("p_nom_mod")
    return np.where(module > 0, units.size(built=solve.whole) / module, 1.0)


def _values(units: Assets, solve: Solve) -> Findings:
    most = _modules(units, solve)
    for attribute, kind in (("status", "status"), ("start_up", "start-up"), ("shut_down", "shut-down")):
        value = units.series(attribute, 1.0)
        yield units.finding(kind, outside(value, 0.0, most), [value])
        if not solve.linearized:
            yield units.finding("integrality", fraction(value))


def _switching(units: Assets, solve: Solve) -> Findings:
    up_time, down_time = (units.number(f"min_{way}_time")[:, :1].astype(int) for way in ("up", "down"))
    on_record = solve.tables.rows[0] + max(units.number(f"{way}_time_before").max() for way in ("up", "down"))
    count = int(min(max(up_time.max(), down_time.max()), on_record)) + 1
    history, status = status_before(units, solve, count), np.where(units.active, units.status(), 0.0)
    if np.isnan(history[:, -1]).any():
        yield UNKNOWN_START
    # (scenarios, count - 1 + snapshots, units); the steps within the horizon come last
    change = np.nan_to_num(np.diff(np.concatenate([history, status], axis=1), axis=1))
    change[:, count - 1 :] *= units.active
    change[:, : count - 1] *= units.active[:, :1]  # one that is built later has no past
    if not solve.whole and (np.diff(solve.tables.rows) != 1).any():
        yield "start-ups and minimum times in earlier windows"
        return
    starts, stops = change.clip(min=0), (-change).clip(min=0)
    if OLD_PYPSA and (solve.tables.rows[0] or not solve.whole):
        # It takes a unit to be off before a window unless a minimum up time ran with a status of one.
        forgotten = (up_time == 0) | solve.linearized
        stops[:, : count if solve.whole else None] *= ~forgotten
        if solve.linearized:
            starts[:, : count - 1 if solve.whole else None] = 0.0
        if forgotten.any():
            yield "shut-downs at the start of a window, which this PyPSA can miss"
    yield units.finding("start-up", outside(units.series("start_up", 1.0), starts[:, count - 1 :]))
    yield units.finding("shut-down", outside(units.series("shut_down", 1.0), stops[:, count - 1 :]))
    if up_time.any():
        recent = recent_events(starts, up_time, count - 1)
        yield units.finding("minimum up time", outside(status, recent), [up_time])
    if down_time.any():
        room = _modules(units, solve) - recent_events(stops, down_time, count - 1)
        yield units.finding("minimum down time", outside(status, upper=room), [down_time])


def recent_events(events: FloatArray, length: np.ndarray, first: int) -> FloatArray:
    """For each step from `first` on, the sum of the last `length` events."""
    total = np.pad(events.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    end = np.arange(first + 1, total.shape[1])[None, :, None]
    return np.asarray(total[:, first + 1 :] - np.take_along_axis(total, (end - length).clip(min=0), axis=1))
