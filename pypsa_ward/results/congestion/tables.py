"""`binding_constraints` and `price_components`."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pypsa_ward.adapters.inputs import as_solved_network
from pypsa_ward.adapters.pypsa.injections import load_injection
from pypsa_ward.adapters.pypsa.study import find_names
from pypsa_ward.errors import WardWarning
from pypsa_ward.full_grid import full_network
from pypsa_ward.grid import FloatArray
from pypsa_ward.grid.arrays import sum_by
from pypsa_ward.results.congestion.priced_grid import PricedGrid

COLUMNS = ["snapshot", "component", "name", "outage", "flow", "limit", "shadow_price", "rent"]
_UNEXPLAINED = 1e-3  # of the largest price; an interior point without crossover comes about this close


def binding_constraints(network: Any) -> pd.DataFrame:
    """List the ratings and interfaces that have a shadow price in the last solve, and what they cost.

    After an integer solve, the prices are those of the dispatch with the commitment fixed. Without links,
    phase shifts and losses, the rents add up to what the loads pay less what the other components earn.

    Parameters
    ----------
    network : pypsa.Network or pandapowerNet
        Solved by `optimize`, a rolling horizon or the network that `ward_reduce` returns. A linear solve by
        stock PyPSA will do while the network has its model.

    Returns
    -------
    pandas.DataFrame
        A row for each ``snapshot`` and limit, the largest rent first in each snapshot. ``component`` is
        "Line", "Transformer" or "Interface". ``outage`` names the branch or group after whose loss the limit
        binds, and is None on the intact grid. ``flow`` and ``limit`` are in MW from ``bus0`` to ``bus1``,
        after that outage. ``shadow_price`` is what one MW more would save in an hour. ``rent`` is that
        times the flow towards the limit, times the snapshot's weighting in the objective.

    Warns
    -----
    WardWarning
        If these limits do not explain the prices, as where a constraint of your own on flows binds.

    Examples
    --------
    >>> binding_constraints(network).groupby("name")["rent"].sum().nlargest(5)
    """
    grid = PricedGrid(full_network(as_solved_network(network)))
    if not grid.is_lossy:
        _warn_if_unexplained(grid)
    hours, parts = grid.tables.weighting("objective"), grid.binding

    def joined(attribute: str, dtype: type = float) -> np.ndarray:
        spread: Iterable[np.ndarray] = (
            np.broadcast_to(np.asarray(getattr(part, attribute), dtype), len(part.periods)) for part in parts
        )
        return np.concatenate([np.zeros(0, dtype), *spread])

    period, price, flow = joined("periods", int), joined("price"), joined("flow")
    rent = price * flow * hours[period]
    labels = (pd.Series(joined(name, object), dtype=object) for name in ("component", "name", "outage"))
    columns = [
        grid.tables.snapshots[period].to_flat_index(),
        *labels,
        flow,
        joined("limit"),
        abs(price),
        rent,
    ]
    table = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))
    return table.iloc[np.lexsort((-rent, period))].reset_index(drop=True)


def by_limit(binding: pd.DataFrame) -> pd.DataFrame:
    """Sum up `binding_constraints` with a row for each limit and outage, the largest rent first."""
    table = binding.groupby(["component", "name", "outage"], dropna=False, as_index=False).agg(
        snapshots=("rent", "size"), shadow_price=("shadow_price", "mean"), rent=("rent", "sum")
    )
    table["outage"] = table["outage"].astype(object).where(table["outage"].notna(), None)
    return table.sort_values("rent", ascending=False, ignore_index=True)


def price_components(network: Any, reference: str | Iterable[str] | None = None) -> pd.DataFrame:
    """Split each price of the last solve into an energy part, a congestion part and a loss part.

    Parameters
    ----------
    network : pypsa.Network or pandapowerNet
        As for `binding_constraints`.
    reference : str or list, optional
        The bus whose price is the energy part of its island, or one for each of several islands. By default
        that is the island's mean price, weighted by load. An island without load takes the plain mean.

    Returns
    -------
    pandas.DataFrame
        By snapshot, with the columns "energy", "congestion" and "loss", each by bus. They add up to
        ``buses_t.marginal_price``.

    Examples
    --------
    >>> price_components(network)["congestion"].mean().nlargest(5)
    """
    grid = PricedGrid(full_network(as_solved_network(network)))
    tables, weights = grid.tables, (-load_injection(grid.tables)).clip(min=0)
    named = find_names(tables, () if reference is None else reference, ("Bus",), "reference")["Bus"]
    is_named = np.broadcast_to(1.0 * np.isin(np.arange(len(tables.buses)), named), weights.shape)
    energy = _island_mean(grid, grid.prices, is_named, weights)
    congestion = grid.prices - energy
    if grid.is_lossy:
        congestion = (added := grid.congestion()) - _island_mean(grid, added, is_named, weights)
        if grid.has_own_constraints:
            message = "If a constraint of your own on flows binds, its part of the price counts as loss here."
            warnings.warn(message, WardWarning, stacklevel=2)
    parts = {"energy": energy, "congestion": congestion, "loss": grid.prices - energy - congestion}
    frames = {name: pd.DataFrame(part, tables.snapshots, tables.buses) for name, part in parts.items()}
    return pd.concat(frames, axis=1, names=["part", "name"])


def _island_mean(grid: PricedGrid, values: FloatArray, *weights: FloatArray) -> FloatArray:
    """Return (periods, buses): the mean on each bus's island, by the first `weights` that has any there."""
    mean = np.full(values.shape, np.nan)
    for topology in grid.topologies:
        at, island, count = topology.periods, topology.flow.grid.island, topology.flow.grid.n_islands
        for own in reversed([*(own[at] for own in weights), np.ones(values[at].shape)]):
            total, weight = (sum_by(part, island, count)[:, island] for part in (own * values[at], own))
            mean[at] = np.where(weight > 0, total / np.where(weight > 0, weight, 1.0), mean[at])
    return mean


def _warn_if_unexplained(grid: PricedGrid) -> None:
    rest = np.nan_to_num(grid.prices - grid.congestion())
    rest = abs(rest - _island_mean(grid, rest)) * ~np.isnan(grid.prices)
    if rest.max(initial=0.0) > _UNEXPLAINED * max(np.nan_to_num(abs(grid.prices)).max(initial=0.0), 1.0):
        period, bus = np.unravel_index(rest.argmax(), rest.shape)
        warnings.warn(
            f"These limits leave {rest.max():.4g} of the price at bus {grid.tables.buses[bus]!r} unexplained "
            f"at {grid.tables.period(int(period))}. A constraint of your own on flows may bind, or the grid "
            "has changed since the solve.",
            WardWarning,
            stacklevel=3,
        )
