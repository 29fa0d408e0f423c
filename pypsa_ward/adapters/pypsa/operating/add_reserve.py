"""`add_reserve`."""

from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.inputs import require_choice
from pypsa_ward.adapters.pypsa.injections import generator_units
from pypsa_ward.adapters.pypsa.operating.providers import grid_gain, is_on_the_grid
from pypsa_ward.adapters.pypsa.operating.reserves import (
    PROVIDERS,
    can_start,
    cost_column,
    limit_column,
    offline_cost_column,
    parent_column,
    require_name,
)
from pypsa_ward.adapters.pypsa.operating.series import amounts, one_for_each, penalty_of
from pypsa_ward.adapters.pypsa.shedding import find_shedding
from pypsa_ward.adapters.pypsa.study import find_names
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import WardError
from pypsa_ward.grid import BoolArray, FloatArray

Names: TypeAlias = str | Iterable[str] | None
ByUnit: TypeAlias = float | Mapping[str, float] | pd.Series

_WHY_NOT = {
    "Generator": "sheds load or has a sign other than 1",
    "StorageUnit": "has a sign other than 1",
    "Link": "needs exactly one port on the electrical grid, without a delay or a curve",
    "Store": "has a sign other than 1, or reaches the grid through links, which can be named in its place",
}


def add_reserve(
    network: Network,
    name: str,
    requirement: float | Iterable[float],
    *,
    direction: str = "up",
    generators: Names = None,
    storage_units: Names = None,
    links: Names = None,
    stores: Names = None,
    offline: Names = None,
    cost: ByUnit = 0.0,
    limit: ByUnit | None = None,
    response_time: float | timedelta | None = None,
    counts_towards: Names = None,
    shortfall_penalty: float | None = None,
) -> None:
    """Require some units to hold capacity back together. It is stored in the network's tables.

    A unit's reserve shares its headroom and its ramp with its output. Storage also needs the energy, or the
    room, to deliver it for the whole snapshot. `optimize` honours the reserve; give PyPSA's own ``optimize``
    `add_commitment_constraints`. The results are ``generators_t["reserve_<name>"]``, the same for the other
    components, and ``shortfall`` and ``marginal_price`` in ``global_constraints_t``.

    Parameters
    ----------
    network : pypsa.Network
        Changed in place.
    name : str
        Letters, digits and underscores.
    requirement : float or series
        In MW: one number, or one for each snapshot.
    direction : {"up", "down"}
    generators, storage_units, links, stores : list, optional
        The eligible units. If none is given, all generators and storage units on the electrical grid but load
        shedding. A link's reserve counts at its port on the grid, and a store behind it has to cover it.
    offline : list, optional
        Committable generators that start in time, and so may hold the reserve while they are off. Their
        results are ``generators_t["offline_reserve_<name>"]``.
    cost : float or mapping
        Per MW held for an hour: one number, or one for each eligible unit by name.
    limit : float or mapping, optional
        The most MW that a unit may hold: one number, or one for some units by name.
    response_time : float or timedelta, optional
        In minutes. A running unit holds no more than it can ramp in this time.
    counts_towards : str or list, optional
        Reserves that this one's awards also help to meet, as spinning reserve does a non-spinning one.
    shortfall_penalty : float, optional
        Per MW missing for an hour. Without it, none may be missing.

    Examples
    --------
    >>> add_reserve(network, "spinning", 0.05 * network.loads_t.p_set.sum(axis=1), response_time=10)
    """
    tables = tables_for_a_global_constraint(network, name, "reserves")
    require_name(name)
    require_choice("direction", direction, ("up", "down"))
    title, kind = f"Reserve {name!r}", f"reserve_{direction}"
    needed = amounts(requirement, network.snapshots, f"{title}: requirement", "snapshot")
    own = {
        "shortfall_penalty": penalty_of(shortfall_penalty, f"{title}: shortfall_penalty"),
        "response_time": _minutes(response_time, f"{title}: response_time"),
    } | {parent_column(parent): 1.0 for parent in _parents(tables, counts_towards, kind, title)}
    chosen = _eligible(tables, dict(zip(PROVIDERS, (generators, storage_units, links, stores), strict=True)))
    starters = _starters(tables, offline, direction)
    anyhow = chosen | {"Generator": chosen["Generator"] | starters}
    units = pd.Index([unit for c in PROVIDERS for unit in tables.names(c)[anyhow[c]]])
    costs = _by_component(amounts(cost, units, f"{title}: cost", "unit"), anyhow)
    limits = _by_component(_limits(limit, units, f"{title}: limit"), anyhow)

    network.add(
        "GlobalConstraint", name, type=kind, carrier_attribute="reserve", sense=">=", constant=needed.max()
    )
    static = network.c["GlobalConstraint"].static
    static.drop(columns=parent_column(name), errors="ignore", inplace=True)  # of a namesake that was removed
    for column, value in own.items():
        if column == "shortfall_penalty" or not np.isnan(value):
            static.loc[name, column] = value
    if np.ndim(requirement):  # type: ignore[arg-type]
        tables.write("GlobalConstraint", "requirement", needed[:, None], pd.Index([name]))
    for c in PROVIDERS:
        set_column(network, c, cost_column(name), np.where(chosen[c], costs[c], np.nan))
        set_column(network, c, limit_column(name), limits[c])
    set_column(
        network, "Generator", offline_cost_column(name), np.where(starters, costs["Generator"], np.nan)
    )


def tables_for_a_global_constraint(network: Network, name: str, kind: str) -> Tables:
    """Return the tables of a network that can take a reserve or an interface of this name."""
    if not isinstance(network, Network):
        raise WardError(f"Expected a pypsa.Network, not {type(network).__name__}; use from_pandapower.")
    if network.has_scenarios:
        raise WardError(f"A network with scenarios cannot have {kind}; use optimize_batch for the scenarios.")
    tables = Tables(network)
    if isinstance(name, str) and name in tables.names("GlobalConstraint"):
        raise WardError(
            f"There is a reserve, interface or global constraint {name!r} already; remove it first."
        )
    return tables


def set_column(network: Network, component: str, column: str, values: FloatArray) -> None:
    """Replace a static column and its series. One that would hold only NaN is left out."""
    c = network.c[component]
    c.dynamic.pop(column, None)
    if not np.isnan(values).all():
        c.static[column] = values
    elif column in c.static:
        del c.static[column]


def _by_component(values: FloatArray, chosen: dict[str, BoolArray]) -> dict[str, FloatArray]:
    """Spread the values of the `chosen` units over all, with NaN for the others."""
    every = np.full(sum(map(len, chosen.values())), np.nan)
    every[np.concatenate([chosen[component] for component in PROVIDERS])] = values
    ends = np.cumsum([len(chosen[component]) for component in PROVIDERS])
    return dict(zip(PROVIDERS, np.split(every, ends[:-1]), strict=True))


def _limits(given: ByUnit | None, units: pd.Index, what: str) -> FloatArray:
    if isinstance(given, Mapping | pd.Series) and (
        unknown := [name for name in dict(given) if name not in units]
    ):
        raise WardError(f"{what} names {unknown[0]!r}, which is not an eligible unit.")
    values = one_for_each(np.inf if given is None else given, units, what, "unit", missing=np.inf)
    if (values < 0).any():
        raise WardError(f"{what} is negative for unit {units[values.argmin()]!r}.")
    return np.where(np.isinf(values), np.nan, values)


def _minutes(given: float | timedelta | None, what: str) -> float:
    return penalty_of(given / timedelta(minutes=1) if isinstance(given, timedelta) else given, what)


def _parents(tables: Tables, given: Names, kind: str, title: str) -> list[str]:
    parents = [given] if isinstance(given, str) else list(() if given is None else given)
    for parent in parents:
        if tables.static("GlobalConstraint")["type"].get(parent) != kind:
            raise WardError(f"{title}: there is no reserve {parent!r} of its direction; add that one first.")
    return parents


def _named(tables: Tables, component: str, names: Any) -> BoolArray:
    found = find_names(tables, () if names is None else names, (component,), "add_reserve")[component]
    return np.isin(np.arange(len(tables.names(component))), found)


def _eligible(tables: Tables, named: dict[str, Names]) -> dict[str, BoolArray]:
    able = {c: tables.dense(c, "sign")[0] == 1 for c in PROVIDERS}
    on_grid = {c: is_on_the_grid(tables, tables.bus_numbers(c)) for c in PROVIDERS if c != "Link"}
    able["Generator"] &= ~find_shedding(tables, generator_units(tables, multi_period=False))
    able["Link"], able["Store"] = ~np.isnan(grid_gain(tables)).any(axis=0), able["Store"] & on_grid["Store"]
    chosen = {component: _named(tables, component, names) for component, names in named.items()}
    if all(names is None for names in named.values()):
        chosen |= {c: able[c] & on_grid[c] for c in ("Generator", "StorageUnit")}
        if not any(which.any() for which in chosen.values()):
            raise WardError(
                "No generator or storage unit is on the electrical grid; name the eligible units."
            )
    for component, which in chosen.items():
        if len(unable := tables.names(component)[which & ~able[component]]):
            raise WardError(f"{component} {unable[0]!r} can hold no reserve: it {_WHY_NOT[component]}.")
    return chosen


def _starters(tables: Tables, named: Names, direction: str) -> BoolArray:
    chosen = _named(tables, "Generator", named)
    if chosen.any() and direction == "down":
        raise WardError("A unit that is off can hold no downward reserve; leave offline= out.")
    able = can_start(tables) & (tables.dense("Generator", "sign")[0] == 1)
    if len(unable := tables.names("Generator")[chosen & ~able]):
        raise WardError(
            f"Generator {unable[0]!r} can hold no reserve while it is off: that takes one committable unit "
            "of a fixed size, without maintenance."
        )
    return chosen
