"""Each type of `GlobalConstraint`, as a list of terms whose sum is compared with the constant."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from pypsa_ward.adapters.pypsa.compat import OLD_PYPSA
from pypsa_ward.adapters.pypsa.operating.interfaces import interface_names
from pypsa_ward.adapters.pypsa.operating.reserves import reserve_names
from pypsa_ward.grid import FloatArray
from pypsa_ward.results.verify.assets import NOMINAL, Assets, hours, period_starts, period_weights, years
from pypsa_ward.results.verify.costs import capital_cost, lifetime_weight
from pypsa_ward.results.verify.curves import follows_curve, scaled
from pypsa_ward.results.verify.finding import Finding, Findings, outside, rounding_of
from pypsa_ward.results.verify.investment import candidates
from pypsa_ward.results.verify.solve import Solve
from pypsa_ward.results.verify.storage import LEVELS

Terms = Iterator[FloatArray]  # each (scenarios, any, any)


def global_constraints(solve: Solve) -> Findings:
    tables = solve.tables
    limits = Assets(tables, "GlobalConstraint")
    limits = limits.where(~limits.names.isin([*reserve_names(tables), *interface_names(tables)]))
    if limits and not solve.whole:
        yield "global constraints in earlier windows"
        return
    static = tables.network.c["GlobalConstraint"].static
    for name in limits.names:
        excess, turnover = np.zeros((2, tables.n_scenarios, 1))
        for number, scenario in enumerate(tables.scenarios or [""]):
            limit = static.loc[(scenario, name) if scenario else name]
            if limit["type"] not in _TERMS or _relaxed_curves(solve, limit):
                yield f"global constraint {name!r} of type {limit['type']!r}"
            elif _ignored(limit):
                yield f"global constraint {name!r}, which this PyPSA ignores without an investment period"
            elif terms := [term[min(number, len(term) - 1)] for term in _TERMS[limit["type"]](solve, limit)]:
                lower = -np.inf if limit["sense"] == "<=" else limit["constant"]
                upper = np.inf if limit["sense"] == ">=" else limit["constant"]
                excess[number] = outside(sum(term.sum() for term in terms), lower, upper)
                turnover[number] = sum(abs(term).sum() for term in terms)
        yield Finding(
            "global constraint", limits.component, [name], excess, rounding_of([turnover]), timed=False
        )


def _ignored(limit: Any) -> bool:
    undated = bool(np.isnan(limit["investment_period"]))
    return OLD_PYPSA and limit["type"] == "tech_capacity_expansion_limit" and undated


def _relaxed_curves(solve: Solve, limit: Any) -> bool:
    if limit["type"] != "primary_energy" or not solve.linearized:
        return False
    return bool(follows_curve(Assets(solve.tables, "Generator").having("committable"), "efficiency").any())


def _primary_energy(solve: Solve, limit: Any) -> Terms:
    carriers = Assets(solve.tables, "Carrier")
    content = carriers.number(limit["carrier_attribute"])[:, :1]
    rows = _rows(solve, limit)
    for component in ("Generator", *LEVELS) if content.any() and rows.any() else ():
        every = Assets(solve.tables, component)
        units = every.where(np.isin(every.text("carrier"), carriers.where(content != 0).names)).having(
            "active"
        )
        if not np.isnan(limit["investment_period"]):
            units = units.where(units.active[:, rows])
        units = _depletable(units)
        for energy in _supplied(units, solve, rows, as_fuel=True):
            yield energy * content[..., carriers.names.get_indexer(units.text("carrier"))]


def _operational(solve: Solve, limit: Any) -> Terms:
    rows = _rows(solve, limit)
    for component in ("Generator", *LEVELS) if rows.any() else ():
        every = Assets(solve.tables, component)
        units = every.where(every.text("carrier") == limit["carrier_attribute"]).having("active")
        yield from _supplied(_depletable(units), solve, rows, as_fuel=False)


def _rows(solve: Solve, limit: Any) -> np.ndarray:
    return np.asarray(
        np.isnan(limit["investment_period"]) | (years(solve.tables) == limit["investment_period"])
    )


def _depletable(units: Assets) -> Assets:
    """Without cyclic storage, which supplies nothing in sum."""
    return units.where(~units.flag(LEVELS[units.component][1])) if units.component in LEVELS else units


def _supplied(units: Assets, solve: Solve, rows: np.ndarray, *, as_fuel: bool) -> Terms:
    """What generators produce or burn in `rows`, or what storage loses from its initial level."""
    if not units:
        return
    tables = solve.tables
    repeats = period_weights(tables, "years") if solve.multi_period else np.ones((len(rows), 1))
    if units.component == "Generator":
        power = units.power()
        if as_fuel:
            power = scaled(units, "efficiency", power, power / units.get("efficiency"), invert=True)
        weights = hours(tables, "generators") * repeats
        yield np.where(units.active & rows[:, None] & np.isfinite(power), power, 0.0) * weights
        return
    attribute = LEVELS[units.component][0]
    level, initial = (
        np.where(units.active, units.series(attribute), 0.0),
        units.number(f"{attribute}_initial"),
    )
    step = np.arange(len(rows))[:, None]
    last = np.where(units.active & rows[:, None], step, np.flatnonzero(rows)[0]).max(axis=1, keepdims=True)
    restarts = units.flag(f"{attribute}_initial_per_period") & solve.multi_period
    counts = np.where(restarts, (np.roll(period_starts(tables), -1) & rows)[:, None] * repeats, step == last)
    yield counts * initial
    yield -counts * level


def _technology(solve: Solve, limit: Any) -> Terms:
    bus = limit.get("bus")
    for component in NOMINAL:
        assets = candidates(
            Assets(solve.tables, component), [limit["carrier_attribute"]], limit["investment_period"]
        )
        if assets and isinstance(bus, str) and bus:
            assets = assets.where(assets.text(solve.tables.bus_columns(component)[0]) == bus)
        if assets:
            yield assets.size()[:, :1]


def _transmission(solve: Solve, limit: Any) -> Iterator[Assets]:
    carriers = [name.strip() for name in re.sub(r"[\[\]()]", "", limit["carrier_attribute"]).split(",")]
    for component in ("Line", "Link"):
        assets = candidates(Assets(solve.tables, component), carriers, limit["investment_period"])
        if assets := assets.where(assets.active):
            yield assets


def _volume(solve: Solve, limit: Any) -> Terms:
    for assets in _transmission(solve, limit):
        yield (assets.size() * assets.number("length"))[:, :1]


def _expansion_cost(solve: Solve, limit: Any) -> Terms:
    for assets in _transmission(solve, limit):
        annuity = assets.number("capital_cost")[:, :1] if OLD_PYPSA else capital_cost(assets, upkeep=False)
        weight = lifetime_weight(assets) if np.isnan(limit["investment_period"]) else 1.0
        yield assets.size()[:, :1] * annuity * weight


_TERMS = {
    "primary_energy": _primary_energy,
    "operational_limit": _operational,
    "tech_capacity_expansion_limit": _technology,
    "transmission_volume_expansion_limit": _volume,
    "transmission_expansion_cost_limit": _expansion_cost,
}
