"""Storage units and stores: bounds, and the balance from one level to the next."""

import numpy as np

from pypsa_ward.adapters.pypsa.tables import times
from pypsa_ward.grid import FloatArray
from pypsa_ward.results.verify.assets import Assets, hours, period_starts
from pypsa_ward.results.verify.finding import Findings, apart, outside
from pypsa_ward.results.verify.solve import Solve

LEVELS = {"StorageUnit": ("state_of_charge", "cyclic_state_of_charge"), "Store": ("e", "e_cyclic")}


def storage_units(solve: Solve) -> Findings:
    if not (units := Assets(solve.tables, "StorageUnit")):
        return
    size = units.size(built=solve.whole)
    out, into, spill, level = map(units.series, ("p_dispatch", "p_store", "spill", "state_of_charge"))
    inflow = units.get("inflow", 0.0)
    yield units.finding("capacity", outside(out, 0.0, times(units.get("p_max_pu"), size)), [out, out])
    yield units.finding("capacity", outside(into, 0.0, times(-units.get("p_min_pu"), size)), [into, into])
    yield units.finding("level", outside(level, 0.0, times(units.get("max_hours"), size)), [level, level])
    yield units.finding("spill", outside(spill, 0.0, inflow.clip(min=0)), [spill])
    yield units.finding("storage power", apart(units.power(), out - into), [out, into])
    gains = [into * units.get("efficiency_store"), -out / units.get("efficiency_dispatch"), inflow - spill]
    yield from _balance(units, solve, level, gains)


def stores(solve: Solve) -> Findings:
    if not (units := Assets(solve.tables, "Store")):
        return
    level, size = units.series("e"), units.size(built=solve.whole)
    lower, upper = (times(units.get(f"e_{end}_pu"), size) for end in ("min", "max"))
    yield units.finding("level", outside(level, lower, upper), [level, level])
    yield from _balance(units, solve, level, [-units.power()])


def _balance(units: Assets, solve: Solve, level: FloatArray, gains: list[FloatArray]) -> Findings:
    attribute, cyclic = LEVELS[units.component]
    elapsed = hours(solve.tables, "stores")
    source = _previous(units, solve)
    previous = np.take_along_axis(level, source.clip(min=0), axis=1)
    initial = units.get(f"{attribute}_initial")  # PyPSA applies no standing loss to it
    kept = (1 - units.get("standing_loss")) ** elapsed
    opening = level - elapsed * sum(gains)
    opening = np.where(np.isnan(opening) & ~np.isnan(level), np.inf, opening)  # PyPSA drops such a row
    excess = apart(opening, np.where(source < 0, initial, kept * previous))
    if not solve.whole:
        known, opens = (flags[None, :, None] for flags in solve.openings())
        cycles = units.flag(cyclic) | (units.flag(f"{cyclic}_per_period") & solve.multi_period)
        is_first = known & (np.cumsum(known, axis=1) == 1)
        if known.any():
            first = solve.note["initial_levels"].get(units.component, [])
            fits = len(first) == initial.shape[0] * initial.shape[2]
            initial = np.reshape(first, (initial.shape[0], 1, -1)) if fits else opening
        # A window starts from the level before it without a standing loss, as from any initial level.
        at_a_seam = apart(opening, np.where(is_first | (source < 0), initial, previous))
        # Without a record, any snapshot may have opened a window, from the last level or the initial one.
        either = np.minimum(excess, np.minimum(apart(opening, previous), apart(opening, initial)))
        excess = np.where(known, np.where(opens, at_a_seam, excess), either)
        free = np.where(known, cycles & (opens | solve.multi_period), cycles) | ((source < 0) & ~is_first)
        excess = np.where(free, 0.0, excess)
        if free.any():
            yield "first and cyclic storage levels in earlier windows"
    excess = np.where(np.isinf(opening), 0.0, excess)
    moved = elapsed * (sum(map(abs, gains)) + units.get("spill", 0.0))
    yield units.finding("storage balance", excess, [level, previous, moved])


def _previous(units: Assets, solve: Solve) -> np.ndarray:
    """(scenarios, snapshots, units): the snapshot whose level each one starts from; -1 for the initial."""
    attribute, cyclic = LEVELS[units.component]
    step = np.arange(units.shape[1])[:, None]
    latest = np.maximum.accumulate(np.where(units.active, step, -1), axis=1)
    source = np.roll(latest, 1, axis=1)
    source[:, 0] = -1
    source = np.where((source < 0) & (units.number(cyclic) > 0), latest[:, -1:], source)
    if solve.multi_period:
        cycles = units.number(f"{cyclic}_per_period")[:, :1] > 0
        restarts = units.number(f"{attribute}_initial_per_period")[:, :1] > 0
        first = np.flatnonzero(period_starts(solve.tables))
        last = np.append(first[1:], len(step))[:, None] - 1
        source[:, first] = np.where(cycles, last, np.where(restarts, -1, source[:, first]))
    return source
