"""Chosen capacities: their bounds and modules, and the limits per bus and per period."""

import re

import numpy as np

from pypsa_ward.adapters.pypsa.compat import OLD_PYPSA
from pypsa_ward.grid import FloatArray
from pypsa_ward.results.verify.assets import NOMINAL, Assets, period_starts, years
from pypsa_ward.results.verify.finding import Findings, apart, fraction, outside
from pypsa_ward.results.verify.solve import Solve


def capacities(solve: Solve) -> Findings:
    for component, nominal in NOMINAL.items():
        assets = Assets(solve.tables, component).extendables()
        if assets and not solve.whole:
            yield "extendable capacities in earlier windows"
        elif assets:
            size = assets.size()[:, :1]
            least, most, fixed, module = (
                assets.get(f"{nominal}_{end}")[:, :1] for end in ("min", "max", "set", "mod")
            )
            yield assets.total("nominal", np.maximum(outside(size, least, most), apart(size, fixed)), [size])
            spare = np.where(module > 0, fraction(size / module) * module, 0.0)
            yield assets.total("modularity", spare, [size, 2 * module])


def limits_per_bus(solve: Solve) -> Findings:
    """Bus columns such as ``nom_max_solar`` and ``nom_min_wind_2030``."""
    tables = solve.tables
    buses, carriers = Assets(tables, "Bus"), tables.names("Carrier")
    for column in tables.static("Bus").columns if solve.whole else ():
        if not (match := re.fullmatch(r"nom_(min|max)_(.+)", str(column))):
            continue
        carrier, year = match[2], np.nan
        if carrier not in carriers and (dated := re.fullmatch(r"(.+)_(\d+)", carrier)):
            carrier, year = dated[1], int(dated[2])
        built, counted = np.zeros(len(buses)), np.zeros(len(buses), dtype=bool)
        for component in ("Generator", "StorageUnit", "Store") if carrier in carriers else ():
            if assets := candidates(Assets(tables, component), [carrier], year):
                np.add.at(built, assets.buses(), assets.size()[0, 0])
                counted[assets.buses()] = True
        limit = np.where(counted, buses.get(column)[:, :1], np.nan)
        excess = outside(built, lower=limit) if match[1] == "min" else outside(built, upper=limit)
        yield buses.total("capacity per bus", excess, [built])


def growth(solve: Solve) -> Findings:
    every = Assets(solve.tables, "Carrier")
    if not (solve.whole and solve.multi_period):
        return
    if carriers := every.where(np.isfinite(every.get("max_growth"))):
        added = np.stack([_added(solve, name) for name in carriers.names], axis=1)  # (periods, carriers)
        relative = carriers.number("max_relative_growth").min(axis=(0, 1)).clip(min=0)
        earned = relative * np.pad(added[:-1], ((1, 0), (0, 0)))
        excess = outside(added - earned, upper=carriers.get("max_growth").min(axis=(0, 1)))
        yield carriers.total("growth", excess.max(axis=0), [(added + earned).max(axis=0)])


def candidates(assets: Assets, carriers: list[str], year: float = np.nan) -> Assets:
    """The extendable `assets` of some carriers, if `year` is given only those that are active in it."""
    if "carrier" not in assets.tables.static(assets.component):
        return assets.where(np.zeros(len(assets), dtype=bool))
    assets = assets.where(np.isin(assets.text("carrier"), carriers)).extendables()
    if np.isnan(year) or not assets.tables.network.has_investment_periods:
        return assets
    return assets.where(assets.active[:, years(assets.tables) == year])


def _added(solve: Solve, carrier: str) -> FloatArray:
    """(investment periods,): the capacity that is new in each."""
    first = period_starts(solve.tables)
    added = np.zeros(first.sum())
    for component in NOMINAL:
        if assets := candidates(Assets(solve.tables, component), [carrier]):
            active = assets.active[0, first]
            added += ((active.cumsum(axis=0) == 1) & (active | OLD_PYPSA)) @ assets.size()[0, 0]
    return added
