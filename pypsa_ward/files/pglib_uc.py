"""PGLib-UC's JSON: one bus, thermal and renewable units, and a demand that must be met.

The model is that of its MODEL.pdf (Knueven, Ostrowski and Watson). Its thermal units are those of
UnitCommitment.jl under other names, except that the ramp also bounds a start in the first period.
"""

from typing import Any

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray

from pypsa_ward.adapters.pypsa.adding import add_components, power_range, unused_names
from pypsa_ward.adapters.pypsa.operating.add_reserve import add_reserve
from pypsa_ward.adapters.pypsa.operating.reserves import SHUT_DOWN_LIMIT
from pypsa_ward.errors import WardError
from pypsa_ward.files.limits import LABEL_BYTES, claim
from pypsa_ward.files.omissions import did_you_mean, warn_about
from pypsa_ward.files.ucjl.section import Section
from pypsa_ward.files.ucjl.thermal import add_thermal_units

_KEYS = ("time_periods", "demand", "reserves", "thermal_generators", "renewable_generators")
_BUS = "system"
_LOW, _HIGH, _CURVE = "power_output_minimum", "power_output_maximum", "piecewise_production"


def from_pglib_uc(document: dict[str, Any]) -> pypsa.Network:
    """Build the network of a parsed PGLib-UC instance, and warn of whatever is left out."""
    for key in document:
        if key not in _KEYS and isinstance(document[key], dict | list):
            raise WardError(f'"{key[:40]}" is no part of PGLib-UC{did_you_mean(key, _KEYS)}')
    system = Section("", {"": document})
    count = system.numbers("time_periods")[0]
    system.require([count >= 1 and count % 1 == 0], "time_periods", "must be a positive, whole number")
    claim(count * LABEL_BYTES, f"{count:g} periods")
    periods = system.periods = int(count)
    thermal = Section("thermal_generators", system.raw("thermal_generators")[0], periods)
    renewable = Section("renewable_generators", system.raw("renewable_generators", {})[0], periods)
    thermal.claim_tables(12)
    renewable.claim_tables(5)

    network, buses = pypsa.Network(), pd.Index([_BUS])
    network.set_snapshots(pd.RangeIndex(periods))
    add_components(network, "Bus", buses, carrier="AC")
    add_components(network, "Load", buses, bus=_BUS, p_set=system.series("demand"))
    add_thermal_units(network, _as_ucjl(thermal), buses, 1, repair=False)
    low, high = renewable.series(_LOW), renewable.series(_HIGH)
    renewable.require(low <= high, _LOW, "exceeds the maximum")
    names = unused_names(renewable.names, network.generators.index)
    add_components(network, "Generator", names, bus=_BUS, carrier="profiled", **power_range(low, high))

    amount = system.series("reserves", 0.0)
    system.require(amount >= 0, "reserves", "must not be negative")
    if amount.any():
        add_reserve(network, "spinning", amount[:, 0], generators=thermal.names)
        stop = pd.Series(thermal.numbers("ramp_shutdown_limit"), thermal.names)
        network.generators[SHUT_DOWN_LIMIT] = stop / network.generators["p_nom"]
    thermal.warn_of_unread("^name$")
    renewable.warn_of_unread("^name$")
    return network


def _as_ucjl(units: Section) -> Section:
    """Check the thermal units under their own names, and return them under UnitCommitment.jl's."""
    amounts = units.amounts

    def switches(key: str) -> NDArray[np.bool_]:
        units.require([value in (0, 1) for value in units.raw(key)], key, "must be 0 or 1")
        return np.array(units.raw(key), dtype=bool)

    low, high, up, down = map(amounts, (_LOW, _HIGH, "ramp_up_limit", "ramp_down_limit"))
    curves, tiers = _pairs(units, _CURVE, "mw", "cost"), _pairs(units, "startup", "lag", "cost")
    spans = [np.allclose(mw[[0, -1]], ends) for (mw, _), *ends in zip(curves, low, high, strict=True)]
    units.require(spans, _CURVE, "must run from the minimum output to the maximum")
    units.require([(np.diff(mw) >= 0).all() for mw, _ in curves], _CURVE, "must rise in output")
    units.require([(np.diff(lag) > 0).all() for lag, _ in tiers], "startup", "must rise in lag")
    units.require([(np.diff(cost) >= 0).all() for _, cost in tiers], "startup", "must not fall in cost")
    curves = [_lower_hull(*curve) for curve in curves]
    on = switches("unit_on_t0")
    elapsed = np.where(on, amounts("time_up_t0"), amounts("time_down_t0"))
    warn_about(units.names[elapsed == 0], "{} have been on or off for no time, which is read as one period")
    # Row (7) of the model bars the warmer categories by the time off before the horizon, for any start.
    idle, up_time, down_time = map(amounts, ("time_down_t0", "time_up_minimum", "time_down_minimum"))
    restart = 1 + down_time + ~on * ((down_time - idle).clip(min=0) + up_time)
    barred_until = [min(lag[-1] - 1, units.periods) * (np.ptp(cost) > 0) for lag, cost in tiers]
    warn_about(
        units.names[(idle > 1) & (restart <= barred_until) & ~switches("must_run")],
        "an early second start of {} is priced by the time since the shut-down. PGLib-UC's model counts the "
        "time off before the horizon, so the cost can be lower here",
    )
    fields: dict[str, Any] = {
        "Production cost curve (MW)": [mw for mw, _ in curves],
        "Production cost curve ($)": [cost for _, cost in curves],
        "Startup delays (h)": [lag for lag, _ in tiers],
        "Startup costs ($)": [cost for _, cost in tiers],
        "Minimum uptime (h)": up_time,
        "Minimum downtime (h)": down_time,
        "Ramp up limit (MW)": up,
        "Ramp down limit (MW)": down,
        "Startup limit (MW)": np.minimum(amounts("ramp_startup_limit"), low + up),
        "Shutdown limit (MW)": amounts("ramp_shutdown_limit"),
        "Initial status (h)": np.where(on, 1, -1) * elapsed.clip(min=1),
        "Initial power (MW)": on * amounts("power_output_t0"),
        "Must run?": switches("must_run"),
    }
    entries = {
        name: {"Bus": _BUS} | {key: values[unit].tolist() for key, values in fields.items()}
        for unit, name in enumerate(units.entries)
    }
    return Section(units.title, entries, units.periods)


def _pairs(units: Section, key: str, first: str, second: str) -> list[NDArray[np.float64]]:
    """Return each unit's list of objects with two numbers, shaped (2, items)."""
    tables = []
    for name, items in zip(units.entries, units.raw(key), strict=True):
        if not isinstance(items, list) or not items:
            units.refuse(name, key, f'must be a list of objects with "{first}" and "{second}"')
        numbered = {str(number): item for number, item in enumerate(items, start=1)}
        points = Section(f'{units.title}" > "{name}" > "{key}', numbered)
        tables.append(np.array([points.numbers(first), points.numbers(second)]))
    return tables


def _lower_hull(power: NDArray[np.float64], cost: NDArray[np.float64]) -> NDArray[np.float64]:
    """Drop the points that the model never uses, since it may mix any two."""
    hull: list[tuple[float, float]] = []
    for x, y in zip(power, cost, strict=True):
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x1) <= (y - y1) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    return np.array(hull).T
