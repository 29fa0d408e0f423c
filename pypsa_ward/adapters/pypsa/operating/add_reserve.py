"""`add_reserve`."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.inputs import require_choice
from pypsa_ward.adapters.pypsa.injections import generator_units
from pypsa_ward.adapters.pypsa.operating.reserves import PROVIDERS, cost_column, require_name
from pypsa_ward.adapters.pypsa.shedding import find_shedding
from pypsa_ward.adapters.pypsa.study import find_names
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import WardError
from pypsa_ward.grid import BoolArray, FloatArray


def add_reserve(
    network: Network,
    name: str,
    requirement: float | Iterable[float],
    *,
    direction: str = "up",
    generators: str | Iterable[str] | None = None,
    storage_units: str | Iterable[str] | None = None,
    cost: float | Mapping[str, float] | pd.Series = 0.0,
    shortfall_penalty: float | None = None,
) -> None:
    """Require some units to hold capacity back together. It is stored in the network's tables.

    A unit's reserve shares its headroom and its ramp with its output. A storage unit also needs the energy,
    or the room, to deliver it for the whole snapshot. `optimize` honours the reserve; give PyPSA's own
    ``optimize`` `add_commitment_constraints`. The results are ``generators_t["reserve_<name>"]``, the same
    for storage units, and ``shortfall`` and ``marginal_price`` in ``global_constraints_t``.

    Parameters
    ----------
    network : pypsa.Network
        Changed in place.
    name : str
        Letters, digits and underscores.
    requirement : float or series
        In MW: one number, or one for each snapshot.
    direction : {"up", "down"}
    generators, storage_units : list, optional
        The eligible units. If neither is given, all units but load shedding.
    cost : float or mapping
        Per MW held for an hour: one number, or one for each eligible unit by name.
    shortfall_penalty : float, optional
        Per MW missing for an hour. Without it, none may be missing.

    Examples
    --------
    >>> add_reserve(network, "spinning", 0.05 * network.loads_t.p_set.sum(axis=1))
    """
    if not isinstance(network, Network):
        raise WardError(f"Expected a pypsa.Network, not {type(network).__name__}; use from_pandapower.")
    if network.has_scenarios:
        raise WardError(
            "A network with scenarios cannot have reserves; use optimize_batch for the scenarios."
        )
    require_name(name)
    require_choice("direction", direction, ("up", "down"))
    tables = Tables(network)
    if name in tables.names("GlobalConstraint"):
        raise WardError(f"There is a reserve or global constraint {name!r} already; remove it first.")
    needed = _amounts(requirement, network.snapshots, f"Reserve {name!r}: requirement", "snapshot")
    penalty = np.nan
    if shortfall_penalty is not None and shortfall_penalty != np.inf:
        penalty = _amounts(shortfall_penalty, pd.Index([name]), "shortfall_penalty", "reserve")[0]
    chosen = _eligible(tables, dict(zip(PROVIDERS, (generators, storage_units), strict=True)))
    units = pd.Index([unit for c in PROVIDERS for unit in tables.names(c)[chosen[c]]])
    costs = np.split(_amounts(cost, units, f"Reserve {name!r}: cost", "unit"), [chosen["Generator"].sum()])

    limit = {"type": f"reserve_{direction}", "carrier_attribute": "reserve", "sense": ">="}
    network.add("GlobalConstraint", name, constant=needed.max(), **limit)
    network.c["GlobalConstraint"].static.loc[name, "shortfall_penalty"] = penalty
    if np.ndim(requirement):  # type: ignore[arg-type]
        tables.write("GlobalConstraint", "requirement", needed[:, None], pd.Index([name]))
    for component, own in zip(PROVIDERS, costs, strict=True):
        column = np.full(len(chosen[component]), np.nan)
        column[chosen[component]] = own
        if len(column):
            network.c[component].static[cost_column(name)] = column


def _amounts(given: Any, index: pd.Index, what: str, each: str) -> FloatArray:
    try:
        if isinstance(given, Mapping | pd.Series):
            given = pd.Series(given).reindex(index)
        values = np.broadcast_to(np.asarray(given, dtype=float), len(index))
    except (TypeError, ValueError):
        raise WardError(f"{what} must be one number, or one for each {each}.") from None
    if (bad := ~np.isfinite(values) | (values < 0)).any():
        raise WardError(f"{what} needs a finite number of zero or more for {each} {index[bad.argmax()]!r}.")
    return values


def _eligible(tables: Tables, named: dict[str, Any]) -> dict[str, BoolArray]:
    able = {component: tables.dense(component, "sign")[0] == 1 for component in PROVIDERS}
    able["Generator"] &= ~find_shedding(tables, generator_units(tables, multi_period=False))
    if all(names is None for names in named.values()):
        return able
    chosen = {}
    for component, names in named.items():
        found = find_names(tables, () if names is None else names, (component,), "add_reserve")[component]
        chosen[component] = np.isin(np.arange(len(able[component])), found)
        if len(unable := tables.names(component)[chosen[component] & ~able[component]]):
            raise WardError(
                f"{component} {unable[0]!r} sheds load or has a sign other than 1, so it can hold no "
                "reserve; leave it out."
            )
    return chosen
