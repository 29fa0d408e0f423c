"""Reserves: each requirement is met, and each unit could deliver what it holds."""

import numpy as np

from pypsa_ward.adapters.pypsa.operating.reserves import PROVIDERS, SHUT_DOWN_LIMIT, Reserve, read_reserves
from pypsa_ward.adapters.pypsa.tables import times
from pypsa_ward.grid import FloatArray
from pypsa_ward.results.verify.assets import Assets, hours
from pypsa_ward.results.verify.dispatch import committed_bounds, free_bounds
from pypsa_ward.results.verify.finding import Finding, Findings, outside, rounding_of
from pypsa_ward.results.verify.ramps import ramp
from pypsa_ward.results.verify.solve import Solve


def reserves(solve: Solve) -> Findings:
    every = read_reserves(solve.tables)
    for reserve in every:
        yield from _requirement(solve, reserve)
    for direction in {reserve.direction for reserve in every}:
        attributes = [reserve.attribute for reserve in every if reserve.direction == direction]
        for component in PROVIDERS:
            units = Assets(solve.tables, component)
            if units := units.where(_held(units, attributes) > 0):
                rule = _generators if component == "Generator" else _storage_units
                yield from rule(units, solve, direction, attributes)


def _held(units: Assets, attributes: list[str]) -> FloatArray:
    return np.broadcast_to(sum(units.number(attribute) for attribute in attributes), units.shape)


def _requirement(solve: Solve, reserve: Reserve) -> Findings:
    tables = solve.tables
    column = tables.names("GlobalConstraint").get_loc(reserve.name)
    shortfall = np.nan_to_num(tables.dense("GlobalConstraint", "shortfall", 0.0)[:, column])
    supply = np.where(np.isfinite(reserve.shortfall_penalty), shortfall, 0.0)
    for component, cost in reserve.cost.items():
        held = np.nan_to_num(tables.dense(component, reserve.attribute, 0.0))
        supply += np.where(np.isnan(cost), 0.0, held).sum(axis=1)
        yield Finding("reserve held", component, tables.names(component), outside(held, 0.0))
    excess = outside(supply, reserve.requirement)[:, None]
    yield Finding("reserve", "GlobalConstraint", [reserve.name], excess, rounding_of([supply[:, None]]))


def _generators(every: Assets, solve: Solve, direction: int, attributes: list[str]) -> Findings:
    committable = every.flag("committable")
    for units, bounds in (
        (every.where(~committable), free_bounds),
        (every.where(committable), committed_bounds),
    ):
        if not units:
            continue
        held = _held(units, attributes)
        called, size = units.power() + direction * held, units.size(built=solve.whole)
        yield units.finding("reserve held", outside(called, *bounds(units, solve)), [called, held, 2 * size])
        yield from ramp(units, solve, "ramp up" if direction > 0 else "ramp down", held)
        if direction > 0 and bounds is committed_bounds and solve.whole:
            stops = (-np.diff(units.status(), axis=1, append=np.inf)).clip(min=0)
            most = units.get("p_max_pu") * size
            room = units.status() * most - stops * (most - units.get(SHUT_DOWN_LIMIT) * size).clip(min=0)
            yield units.finding("reserve held", outside(called, upper=room), [called, held, 2 * size])


def _storage_units(units: Assets, solve: Solve, direction: int, attributes: list[str]) -> Findings:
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
