"""Ramp limits while a unit runs, starts and stops."""

import numpy as np

from pypsa_ward.adapters.pypsa.compat import OLD_PYPSA
from pypsa_ward.grid import FloatArray
from pypsa_ward.results.verify.assets import UNITS, Assets, period_starts
from pypsa_ward.results.verify.commitment import UNKNOWN_START, status_before
from pypsa_ward.results.verify.dispatch import EXACTLY
from pypsa_ward.results.verify.finding import Findings
from pypsa_ward.results.verify.solve import Solve

_LIMITS = {
    "ramp up": ("ramp_limit_up", "ramp_limit_start_up"),
    "ramp down": ("ramp_limit_down", "ramp_limit_shut_down"),
}


def ramps(solve: Solve) -> Findings:
    for component in UNITS:
        every = Assets(solve.tables, component)
        for kind, (running, switching) in _LIMITS.items() if every else ():
            if units := every.where(~np.isnan(every.get(running)) | ~np.isnan(every.get(switching))):
                yield from ramp(units, solve, kind)


def ramp(units: Assets, solve: Solve, kind: str, reserve: FloatArray | None = None) -> Findings:
    """With a `reserve`, the step that calling it would make."""
    tables, committable = solve.tables, units.flag("committable")
    if tables.rows[0] and solve.before(1) is None:
        yield UNKNOWN_START
    power, status = units.power(), units.status()
    first_power, first_status = _start(units, solve)
    last_power = np.concatenate([first_power, power[:, :-1]], axis=1)
    last_status = np.concatenate([first_status, status[:, :-1]], axis=1)
    # A ramp down is a ramp up, backwards in time.
    step, base, switch = (
        (power - last_power, last_status, status - last_status)
        if kind == "ramp up"
        else (last_power - power, status, last_status - status)
    )
    running, switching = (units.get(attribute) for attribute in _LIMITS[kind])
    if reserve is not None:
        step, kind = step + reserve, "reserve ramp"
    limited = ~np.isnan(running) | ~np.isnan(switching)
    running, switching = (np.where(np.isnan(limit), 1.0, limit) for limit in (running, switching))
    room = running * base + switching * switch
    module, size = units.number("p_nom_mod"), units.size(built=solve.whole)
    if (grows := committable & units.extendable).any():
        size = np.where(grows & (module > 0), module, size)
        big_m = np.where(base > 1 - EXACTLY, running, np.where(switch > 1 - EXACTLY, switching, np.inf))
        room = np.where(grows & (module == 0), big_m, room)
    linked = ~period_starts(tables)
    if not solve.whole:
        linked[1:] &= np.diff(tables.rows) == 1
    linked[0] = True
    excess = np.where(limited & linked[:, None], np.fmax(step - room * size, 0.0), 0.0)
    yield units.finding(kind, excess, [power, last_power, 2 * size * (committable | units.extendable)])


def _start(units: Assets, solve: Solve) -> tuple[FloatArray, FloatArray]:
    """Power and status before the first snapshot. Where the power is NaN, the first step is free."""
    status = status_before(units, solve, 1)
    if not OLD_PYPSA:
        status = np.where(units.flag("committable"), status, 1.0)
    if not solve.tables.rows[0]:
        power = np.where(status > 0, units.get("p_init")[:, :1], 0.0)
        return np.where(OLD_PYPSA & (status == 0) & ~units.flag("committable"), np.nan, power), status
    earlier = solve.before(1)
    if earlier is None:
        return np.full(status.shape, np.nan), status
    before = units.during(earlier)
    # Old PyPSA reads a status here even for units that have none, and finds the zeros that it filled in.
    return before.power(), before.series("status", 1.0) if OLD_PYPSA else status
