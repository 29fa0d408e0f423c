"""Reserves: each requirement is met, and each unit could deliver what it holds."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pypsa_ward.adapters.pypsa.operating.providers import grid_gain, stores_behind
from pypsa_ward.adapters.pypsa.operating.reserves import SHUT_DOWN_LIMIT, Reserve, read_reserves
from pypsa_ward.adapters.pypsa.tables import times
from pypsa_ward.grid import FloatArray
from pypsa_ward.results.verify.assets import Assets, hours
from pypsa_ward.results.verify.commitment import recent_events, status_before
from pypsa_ward.results.verify.dispatch import committed_bounds, free_bounds
from pypsa_ward.results.verify.finding import Finding, Findings, outside, rounding_of
from pypsa_ward.results.verify.ramps import ramp
from pypsa_ward.results.verify.solve import Solve


def reserves(solve: Solve) -> Findings:
    every = read_reserves(solve.tables)
    for reserve in every:
        yield from _awards(solve, reserve)
        yield _requirement(solve, reserve, every)
    rules = {"Generator": _generators, "Link": _links, "StorageUnit": _storage_units}
    for direction in {reserve.direction for reserve in every}:
        own = [reserve for reserve in every if reserve.direction == direction]
        attributes = [reserve.attribute for reserve in own]
        for component, rule in rules.items():
            units = Assets(solve.tables, component)
            if units := units.where(_held(units, attributes) > 0):
                yield from rule(units, solve, own)
        yield from _stores(solve, own)
    if every:
        yield from _idle_units(solve, [reserve.offline_attribute for reserve in every])


def _held(units: Assets, attributes: list[str]) -> FloatArray:
    return np.broadcast_to(sum(units.number(attribute) for attribute in attributes), units.shape)


def _awards(solve: Solve, reserve: Reserve) -> Findings:
    tables = solve.tables
    for component, attribute, _ in reserve.offers:
        held = np.nan_to_num(tables.dense(component, attribute, 0.0))
        excess = outside(held, 0.0, reserve.limit[component])
        yield Finding("reserve held", component, tables.names(component), excess, rounding_of([held]))


def _requirement(solve: Solve, reserve: Reserve, every: list[Reserve]) -> Finding:
    tables = solve.tables
    column = tables.names("GlobalConstraint").get_loc(reserve.name)
    shortfall = np.nan_to_num(tables.dense("GlobalConstraint", "shortfall", 0.0)[:, column])
    supply = np.where(np.isfinite(reserve.shortfall_penalty), shortfall, 0.0)
    for helper in (helper for helper in every if reserve.name in helper.counts_towards):
        for component, attribute, cost in helper.offers:
            supply += np.where(
                np.isnan(cost), 0.0, np.nan_to_num(tables.dense(component, attribute, 0.0))
            ).sum(axis=1)
    excess = outside(supply, reserve.requirement)[:, None]
    return Finding("reserve", "GlobalConstraint", [reserve.name], excess, rounding_of([supply[:, None]]))


def _generators(units: Assets, solve: Solve, own: list[Reserve]) -> Findings:
    yield from _dispatch(units, solve, own, lambda units: float(own[0].direction))
    if own[0].direction > 0 and solve.whole and (units := units.where(units.flag("committable"))):
        held, size = _held(units, [reserve.attribute for reserve in own]), units.size()
        called, most = units.power() + held, units.get("p_max_pu") * size
        stops = (-np.diff(units.status(), axis=1, append=np.inf)).clip(min=0)
        room = units.status() * most - stops * (most - units.get(SHUT_DOWN_LIMIT) * size).clip(min=0)
        yield units.finding("reserve held", outside(called, upper=room), [called, held, 2 * size])


def _links(units: Assets, solve: Solve, own: list[Reserve]) -> Findings:
    gain, names = grid_gain(solve.tables), solve.tables.names("Link")
    step = np.nan_to_num(own[0].direction / gain, posinf=0.0, neginf=0.0)
    yield from _dispatch(units, solve, own, lambda units: step[None, :, names.get_indexer(units.names)])


def _dispatch(every: Assets, solve: Solve, own: list[Reserve], step_of: Callable[[Assets], Any]) -> Findings:
    """`step_of` gives the change of some units' dispatch for each MW that is called."""
    committable = every.flag("committable")
    for units, bounds in (
        (every.where(~committable), free_bounds),
        (every.where(committable), committed_bounds),
    ):
        if not units:
            continue
        change = step_of(units) * _held(units, [reserve.attribute for reserve in own])
        called, size = units.power() + change, units.size(built=solve.whole)
        yield units.finding(
            "reserve held", outside(called, *bounds(units, solve)), [called, change, 2 * size]
        )
        module = np.where(units.flag("committable"), units.number("p_nom_mod"), 0.0)
        running = units.status() * np.where(module > 0, module, size)
        for sign, way in ((1, "up"), (-1, "down")):
            if (sign * change > 0).any():
                yield from ramp(units, solve, f"ramp {way}", (sign * change).clip(min=0))
                per_hour = units.get(f"ramp_limit_{way}") * running / hours(solve.tables, "stores")
                for time in {reserve.response_time for reserve in own} - {np.inf}:
                    due = _held(
                        units, [reserve.attribute for reserve in own if reserve.response_time <= time]
                    )
                    excess = outside(sign * step_of(units) * due, upper=per_hour * time)
                    yield units.finding("reserve response", excess, [change, 2 * size])


def _idle_units(solve: Solve, attributes: list[str]) -> Findings:
    every = Assets(solve.tables, "Generator")
    if not (units := every.where(_held(every, attributes) > 0)):
        return
    held, size, rest = (
        _held(units, attributes),
        units.size(),
        units.number("min_down_time")[:, :1].astype(int),
    )
    count = max(int(rest.max()), 1)
    status = np.concatenate([status_before(units, solve, count), units.status()], axis=1)
    stops = np.nan_to_num(-np.diff(status, axis=1)).clip(min=0)
    resting = recent_events(stops, rest, count - 1) * (rest > 1)
    most = np.fmin(units.get("p_max_pu"), units.get("ramp_limit_start_up")).clip(min=0) * size
    room = most * (1 - units.status() - resting).clip(min=0)
    yield units.finding("reserve offline", outside(held, upper=room), [held, 2 * size])


def _stores(solve: Solve, own: list[Reserve]) -> Findings:
    """With all reserves of one direction called for a whole snapshot, each level stays within its range."""
    stores, links = Assets(solve.tables, "Store"), Assets(solve.tables, "Link")
    attributes, direction = [reserve.attribute for reserve in own], own[0].direction
    by_links, by_stores = _held(links, attributes), -direction * _held(stores, attributes)
    falls, rises = by_stores.clip(max=0), by_stores.clip(min=0)
    for link, store, inflow in stores_behind(solve.tables, np.asarray(by_links.any(axis=(0, 1)))):
        falls[..., store] += (direction * inflow * by_links[..., link]).clip(max=0)
        rises[..., store] += (direction * inflow * by_links[..., link]).clip(min=0)
    for change in (change for change in (falls, rises) if change.any()):
        level, size = (
            stores.series("e") + change * hours(solve.tables, "stores"),
            stores.size(built=solve.whole),
        )
        lower, upper = (times(stores.get(f"e_{end}_pu"), size) for end in ("min", "max"))
        yield stores.finding("reserve energy", outside(level, lower, upper), [level, level, change])


def _storage_units(units: Assets, solve: Solve, own: list[Reserve]) -> Findings:
    attributes, direction = [reserve.attribute for reserve in own], own[0].direction
    held, size = _held(units, attributes), units.size(built=solve.whole)
    called = units.power() + direction * held
    lower, upper = (times(units.get(f"p_{end}_pu"), size) for end in ("min", "max"))
    yield units.finding("reserve held", outside(called, lower, upper), [called, held, size])
    per_mwh = -1 / units.get("efficiency_dispatch") if direction > 0 else units.get("efficiency_store")
    level = units.series("state_of_charge")
    excess = outside(
        level + per_mwh * held * hours(solve.tables, "stores"), 0.0, times(units.get("max_hours"), size)
    )
    yield units.finding("reserve energy", excess, [level, level])
