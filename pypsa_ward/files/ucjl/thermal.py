"""Thermal units as committable generators."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray

from pypsa_ward.adapters.pypsa.adding import add_components, power_range
from pypsa_ward.files.cost_curves import CostCurve, add_kinks
from pypsa_ward.files.omissions import warn_about
from pypsa_ward.files.ucjl.repair import convex_curves, reachable_start, rising_tiers
from pypsa_ward.files.ucjl.section import Section
from pypsa_ward.files.ucjl.start_ups import StartUpTiers, read_tiers, tier_columns

# PyPSA's attributes by name, each shaped (units,) or (periods, units).
Attributes = dict[str, NDArray[Any]]

_POWER = "Production cost curve (MW)"
_COST = "Production cost curve ($)"
_STATUS = "Initial status (h)"


def add_thermal_units(
    network: pypsa.Network, units: Section, buses: pd.Index, steps_per_hour: int, *, repair: bool = True
) -> None:
    """Add the units with their costs, ramps, minimum times, initial state and fixed status."""
    if not units.entries:
        return
    curves, tiers = _read_curves(units), read_tiers(units, steps_per_hour)
    low = np.column_stack([curve.power[:, 0] for curve in curves])
    start_limit = _read_limit(units, "Startup limit (MW)")
    if repair:
        curves, tiers = convex_curves(units.names, curves), rising_tiers(units.names, tiers)
        start_limit = reachable_start(units.names, start_limit, low)
    attributes = power_range(low, np.column_stack([curve.power[:, -1] for curve in curves]))
    attributes["marginal_cost"] = np.column_stack([curve.marginal_cost for curve in curves])
    attributes["stand_by_cost"] = np.column_stack([curve.intercept for curve in curves])
    attributes |= _read_times(units, steps_per_hour)
    attributes |= _read_ramps(units, start_limit, attributes["p_nom"], attributes["p_init"])

    status = _read_fixed_status(units)
    always_on = (status == 1).all(axis=0)
    attributes |= _switching_costs(units, tiers, attributes["down_time_before"], always_on)
    _hold_on(units, attributes, always_on)
    _hold_off(attributes, status == 0)
    _warn_of_ramp_coupling(units.names[~always_on], {k: v[..., ~always_on] for k, v in attributes.items()})
    # A unit that must run in some periods only is made to deliver its minimum output in those.
    forced = (status == 1) & ~always_on
    floors = {
        units.names[unit]: low[:, unit] * forced[:, unit]
        for unit in np.flatnonzero((forced * low).any(axis=0))
    }
    warn_about(
        units.names[(forced & (low == 0)).any(axis=0)],
        "a status fixed to on in only some periods is not modelled without a minimum output: {} may be off",
    )

    bus = units.references("Bus", buses)
    add_components(
        network, "Generator", units.names, bus=bus, carrier="thermal", committable=True, **attributes
    )
    for name, column in tier_columns(tiers, always_on).items():
        network.generators[name] = pd.Series(column, units.names)
    add_kinks(network, "Generator", dict(zip(units.names, curves, strict=True)), floors)


def _read_curves(units: Section) -> list[CostCurve]:
    powers, costs = units.lists(_POWER, periods=units.periods), units.lists(_COST, periods=units.periods)
    same_size = [power.shape == cost.shape for power, cost in zip(powers, costs, strict=True)]
    units.require(same_size, _COST, f'must have as many points as "{_POWER}"')
    rising = [(np.diff(power, prepend=0.0) >= 0).all() for power in powers]
    units.require(rising, _POWER, "must start at zero or above and never fall")
    return [CostCurve(power, cost) for power, cost in zip(powers, costs, strict=True)]


def _switching_costs(
    units: Section, tiers: list[StartUpTiers], idle_for: NDArray[Any], always_on: NDArray[np.bool_]
) -> Attributes:
    """A unit that always runs starts at once or never, so only the tier of that start is left of its own."""
    first = [
        own.costs[max(np.searchsorted(own.delays, idle, side="right") - 1, 0) if runs else 0]
        for own, idle, runs in zip(tiers, idle_for, always_on, strict=True)
    ]
    return {
        "start_up_cost": np.array(first),
        "shut_down_cost": units.numbers("Shutdown cost ($)", 0.0),
    }


def _read_times(units: Section, steps_per_hour: int) -> Attributes:
    """Read the minimum times and the initial state, with times in periods."""

    def periods(hours: NDArray[np.float64]) -> NDArray[np.int64]:
        return np.ceil(np.round(hours * steps_per_hour, 6)).astype(np.int64)

    times: Attributes = {}
    for attribute, key in (("min_up_time", "Minimum uptime (h)"), ("min_down_time", "Minimum downtime (h)")):
        hours = units.numbers(key, 1.0)
        units.require((hours >= 0) & (hours < 1e6), key, "must be from zero to a million hours")
        times[attribute] = periods(hours)

    stated = units.states(_STATUS)
    warn_about(
        units.names[~stated],
        f'there is no "{_STATUS}" for {{}}: they start out running, free to change output or to stop',
    )
    hours = np.where(stated, units.numbers(_STATUS, 1.0), times["min_up_time"] + 1).clip(-1e9, 1e9)
    units.require(hours != 0, _STATUS, "must not be zero: above zero is on, below is off")
    power = units.numbers("Initial power (MW)", 0.0)
    known = units.states("Initial power (MW)")
    warn_about(
        units.names[stated & ~known & (hours > 0)],
        'there is no "Initial power (MW)" for {}: no ramp limits their first period',
    )
    units.require((hours > 0) | (power <= 1e-3), "Initial power (MW)", "must be zero for a unit that is off")
    return times | {
        "up_time_before": periods(hours.clip(min=0)),
        "down_time_before": periods((-hours).clip(min=0)),
        "p_init": np.where((hours > 0) & known, power, np.nan),  # PyPSA knows that an idle unit gives none
    }


def _read_limit(units: Section, key: str) -> NDArray[np.float64]:
    limit = units.numbers(key, np.inf)
    units.require(limit >= 0, key, "must not be negative")
    return limit


def _read_ramps(
    units: Section, start_limit: NDArray[np.float64], p_nom: NDArray[np.float64], p_init: NDArray[np.float64]
) -> Attributes:
    def per_unit(power: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.divide(
            power, p_nom, out=np.full_like(power, np.nan), where=np.isfinite(power) & (p_nom > 0)
        )

    up, down, stop = (
        per_unit(_read_limit(units, f"{name} limit (MW)")) for name in ("Ramp up", "Ramp down", "Shutdown")
    )
    # PyPSA takes a missing limit for p_nom, which would trap a unit that ran above it before the horizon.
    highest = np.fmax(per_unit(p_init), 1.0)
    derated = highest > 1
    return {
        "ramp_limit_up": np.tile(up, (units.periods, 1)),
        "ramp_limit_down": np.where(derated, np.fmin(down, highest), down),
        "ramp_limit_start_up": per_unit(start_limit).clip(max=1),
        "ramp_limit_shut_down": np.where(derated, np.fmin(stop, highest), stop.clip(max=1)),
    }


def _read_fixed_status(units: Section) -> NDArray[np.float64]:
    """Return 1 where a unit must run, 0 where it must not, and NaN where it is free."""
    status, must_run = units.flags("Commitment status", None), units.flags("Must run?", False) == 1
    units.require(~must_run | (status != 0), "Commitment status", 'is false while "Must run?" is true')
    return np.where(must_run, 1.0, status)


def _hold_on(units: Section, attributes: Attributes, held: NDArray[np.bool_]) -> None:
    """Keep units on throughout, by a minimum up time that outlasts the horizon."""
    idle_for = attributes["down_time_before"]
    starts = held & (idle_for > 0)
    units.require(
        ~starts | (idle_for >= attributes["min_down_time"]),
        "Minimum downtime (h)",
        "keeps the unit off in the first period, when it must run",
    )
    # Such a start is no decision: its cost and its limit belong to the first period.
    attributes["stand_by_cost"][0, starts] += attributes["start_up_cost"][starts]
    attributes["ramp_limit_up"][0, starts] = attributes["ramp_limit_start_up"][starts]
    attributes["p_init"][starts] = 0.0
    attributes["up_time_before"][held] = 1
    attributes["down_time_before"][held] = 0
    attributes["min_up_time"][held] = units.periods + 1


def _hold_off(attributes: Attributes, held: NDArray[np.bool_]) -> None:
    """Keep units off in given periods, by a maximum below the minimum: only status zero meets both."""
    attributes["p_max_pu"][held] = np.where(attributes["p_min_pu"][held] > 0, 0.0, -1.0)


def _warn_of_ramp_coupling(names: pd.Index, attributes: Attributes) -> None:
    """Name the units for which PyPSA's ramp rows forbid more than the file does.

    Those rows also ask for at least the start-up limit less the upward ramp before a stop, and at
    least the shut-down limit less the downward ramp after a start.
    """
    start, stop, up, down = (
        np.nan_to_num(attributes[f"ramp_limit_{name}"], nan=1.0)
        for name in ("start_up", "shut_down", "up", "down")
    )
    implied = np.maximum(start - up, stop - down)
    warn_about(
        names[(implied > attributes["p_min_pu"] + 1e-9).any(axis=0)],
        "the start-up or shut-down limit of {} exceeds minimum output plus ramp; PyPSA then forbids starting "
        "to, or stopping from, less than the limit minus the ramp, which can raise the cost",
    )
