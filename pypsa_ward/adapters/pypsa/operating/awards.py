"""Finish the results of reserves: their prices, and awards that add up to the requirement."""

import numpy as np
import pandas as pd

from pypsa_ward.adapters.pypsa.operating.reserves import Reserve, read_reserves
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.grid import FloatArray


def write_reserve_prices(tables: Tables, *, multi_period: bool) -> None:
    """A reserve earns the dual of each requirement that it counts towards. PyPSA's carry the weights."""
    weights = tables.objective_weights(multi_period=multi_period)[:, None]
    for reserve in read_reserves(tables):
        duals = sum(
            tables.dense("GlobalConstraint", f"mu_{name}")[:, tables.names("GlobalConstraint") == name]
            for name in reserve.counts_towards
        )
        prices = duals / np.where(weights == 0, np.nan, weights)
        tables.write("GlobalConstraint", "marginal_price", prices, pd.Index([reserve.name]))


def trim_awards(tables: Tables) -> None:
    """Scale back the awards that cost nothing, of which a solver may give any amount, to what is required."""
    reserves = read_reserves(tables)
    held = {reserve.name: _held(tables, reserve) for reserve in reserves}
    surplus = {
        parent.name: sum(held[own.name] for own in reserves if parent.name in own.counts_towards)
        - parent.requirement
        for parent in reserves
    }
    for reserve in sorted(reserves, key=lambda reserve: len(reserve.counts_towards)):
        free = _held(tables, reserve, only_free=True)
        cut = np.min([free, *(surplus[name] for name in reserve.counts_towards)], axis=0).clip(min=0)
        for name in reserve.counts_towards:
            surplus[name] = surplus[name] - cut
        share = 1 - cut / np.where(free > 0, free, 1.0)
        for component, attribute, cost in reserve.offers if cut.any() else ():
            awards, offers = tables.dense(component, attribute, 0.0), ~np.isnan(cost).all(axis=0)
            trimmed = np.where(cost == 0, awards * share[:, None], awards)
            tables.write(component, attribute, trimmed[:, offers], tables.names(component)[offers])


def _held(tables: Tables, reserve: Reserve, *, only_free: bool = False) -> FloatArray:
    total = np.zeros(tables.n_periods)
    for component, attribute, cost in reserve.offers:
        counts = cost == 0 if only_free else cost >= 0
        total += np.where(counts, np.nan_to_num(tables.dense(component, attribute, 0.0)), 0.0).sum(axis=1)
    return total
