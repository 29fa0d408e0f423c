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
    start_limit = units.amounts("Startup limit (MW)", np.inf)
    if repair:
        curves, tiers = convex_curves(units.names, curves), rising_tiers(units.names, tiers)
        start_limit = reachable_start(units.names, start_limit, low)
    attributes = power_range(low, np.column_stack([curve.power[:, -1] for curve in curves]))
    attributes["marginal_cost"] = np.column_stack([curve.marginal_cost for curve in curves])
    attributes["stand_by_cost"] = np.column_stack([curve.intercept for curve in curves])
    attributes |= _read_times(units, steps_per_hour)

    status = _read_fixed_status(units)
    always_on = (status == 1).all(axis=0)
    attributes |= _read_ramps(units, start_limit, low, attributes, always_on)
    attributes |= _switching_costs(units, tiers, attributes, always_on)
    _hold_on(units, attributes, always_on)
    _hold_off(attributes, status == 0)
    # A unit that must run in some periods only is made to deliver its minimum output in those.
    forced = (status == 1) & ~always_on
    floors = {name: floor for name, floor in zip(units.names, (forced * low).T, strict=True) if floor.any()}
    warn_about(
        units.names[(forced & (low == 0)).any(axis=0)],
        "with no minimum output, {} may be off in periods in which they must run; the cost can be lower",
    )

    attributes["bus"] = np.array(units.references("Bus", buses), dtype=object)
    add_components(network, "Generator", units.names, carrier="thermal", committable=True, **attributes)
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
    units: Section, tiers: list[StartUpTiers], times: Attributes, always_on: NDArray[np.bool_]
) -> Attributes:
    """A unit that always runs starts at once or never, so only the tier of that start is left of its own."""
    idle_for, rest = times["down_time_before"], times["min_down_time"].clip(min=1)
    early = [own.delays[0] > least and np.ptp(own.costs) > 0 for own, least in zip(tiers, rest, strict=True)]
    warn_about(
        units.names[early],
        "{} may start sooner than the first start-up delay or lag. That is a hot start here, and the "
        "coldest in the format's own model, so the cost can be lower",
    )
    first = [
        own.costs[max(np.searchsorted(own.delays, idle, side="right") - 1, 0) if runs else 0]
        for own, idle, runs in zip(tiers, idle_for, always_on, strict=True)
    ]
    return {"start_up_cost": np.array(first), "shut_down_cost": units.numbers("Shutdown cost ($)", 0.0)}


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
        'there is no "Initial power (MW)" for {}, so no ramp limits the first period; the cost can be lower',
    )
    units.require((hours > 0) | (power <= 1e-3), "Initial power (MW)", "must be zero for a unit that is off")
    return times | {
        "up_time_before": periods(hours.clip(min=0)),
        "down_time_before": periods((-hours).clip(min=0)),
        "p_init": np.where((hours > 0) & known, power, np.nan),  # PyPSA knows that an idle unit gives none
    }


def _read_ramps(
    units: Section, start: NDArray[Any], low: NDArray[Any], known: Attributes, always_on: NDArray[np.bool_]
) -> Attributes:
    """Ramps count the output above the minimum `low`, so they also bound a start and a stop."""
    keys = ("Ramp up limit (MW)", "Ramp down limit (MW)", "Shutdown limit (MW)")
    up, down, stop = (units.amounts(key, np.inf) for key in keys)
    p_nom, p_init, least, most = known["p_nom"], known["p_init"], low.min(axis=0), low.max(axis=0)
    fast_start = (np.minimum(start, p_nom) > least + up + 1e-6) & ~always_on
    fast_stop = (np.minimum(stop, p_nom) > least + down + 1e-6) & ~always_on
    warn_about(
        units.names[fast_start & (known["down_time_before"] >= known["min_down_time"].clip(min=1))],
        "a start of {} reaches minimum output plus ramp at most. UnitCommitment.jl allows the start-up "
        "limit in the first period, so the cost can be higher here",
    )
    warn_about(
        units.names[(fast_start | fast_stop) & ((most > least) | (p_init < least))],
        "the minimum output of {} varies or exceeds the initial power, so their starts and stops are bound "
        "otherwise than in UnitCommitment.jl; the cost can be higher or lower",
    )
    start, stop = np.where(always_on, start, np.minimum(start, most + up)), np.minimum(stop, most + down)

    def per_unit(power: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.where(np.isfinite(power), power, np.nan) / np.where(p_nom > 0, p_nom, np.nan)

    up, down, start, stop = map(per_unit, (up, down, start, stop))
    # PyPSA takes a missing limit for p_nom, which would trap a unit that ran above it before the horizon.
    highest = np.fmax(per_unit(p_init), 1.0)
    derated = highest > 1
    return {
        "ramp_limit_up": np.tile(up, (units.periods, 1)),
        "ramp_limit_down": np.where(derated, np.fmin(down, highest), down),
        "ramp_limit_start_up": start.clip(max=1),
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
