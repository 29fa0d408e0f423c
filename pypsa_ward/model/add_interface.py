"""`add_interface`."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.pypsa.operating.add_reserve import set_column, tables_for_a_global_constraint
from pypsa_ward.adapters.pypsa.operating.interfaces import INTERFACE, MEMBERS, weight_column
from pypsa_ward.adapters.pypsa.operating.series import one_for_each, penalty_of
from pypsa_ward.adapters.pypsa.operating.soft_limits import PENALTY
from pypsa_ward.adapters.pypsa.study import find_names
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import WardError
from pypsa_ward.full_grid import on_the_full_grid
from pypsa_ward.grid import FloatArray


def add_interface(
    network: Network,
    name: str,
    branches: Mapping[Any, float] | pd.Series | Iterable[Any],
    *,
    upper: float | Iterable[float] | None = None,
    lower: float | Iterable[float] | None = None,
    overload_penalty: float | None = None,
) -> None:
    """Limit a weighted sum of flows on the intact grid. It is stored in the network's tables.

    `optimize` honours the interface; give PyPSA's own ``optimize`` `add_commitment_constraints`. The results
    are ``flow`` and ``overload`` in ``global_constraints_t``, and its rows in `binding_constraints`.

    Parameters
    ----------
    network : pypsa.Network
        Changed in place.
    name : str
    branches : mapping or list
        The weight of each line, transformer or link, by name or as ``(component, name)``. As in
        ``branch_outages``, a bare name means the line if there is one. A flow counts from ``bus0`` to
        ``bus1``, so -1 turns it round. In a list each has the weight 1.
    upper, lower : float or series, optional
        In MW: one number, or one for each snapshot. Give at least one of the two.
    overload_penalty : float, optional
        Per MW beyond a limit for an hour. Without it, the limits are hard.

    Examples
    --------
    >>> add_interface(network, "north-south", {"L1": 1, "L2": -1}, upper=900)
    """
    tables_for_a_global_constraint(network, name, "interfaces")
    title = f"Interface {name!r}"
    if not isinstance(name, str) or not re.fullmatch(r"\w([\w .+<>-]*\w)?", name):
        raise WardError(f"{title}: its name becomes a column in files, so use letters, digits, - and _.")
    if upper is None and lower is None:
        raise WardError(f"{title}: give it upper=, lower= or both.")
    given = {"lower": -np.inf if lower is None else lower, "upper": np.inf if upper is None else upper}
    limits = {
        side: one_for_each(value, network.snapshots, f"{title}: {side}", "snapshot")
        for side, value in given.items()
    }
    is_empty = (
        (limits["lower"] > limits["upper"]) | np.isposinf(limits["lower"]) | np.isneginf(limits["upper"])
    )
    if is_empty.any():
        raise WardError(
            f"{title}: no flow is within its limits at snapshot {network.snapshots[is_empty][0]}."
        )
    penalty = penalty_of(overload_penalty, f"{title}: overload_penalty")
    with on_the_full_grid(network):
        tables = Tables(network)
        weights = _weights(tables, branches, title)
        network.add("GlobalConstraint", name, type=INTERFACE, carrier_attribute=INTERFACE, sense="<=")
        static = network.c["GlobalConstraint"].static
        static.loc[name, PENALTY] = penalty
        for side, values in limits.items():
            varies = bool((values != values[0]).any())
            static.loc[name, side] = np.nan if varies or np.isinf(values[0]) else values[0]
            if varies:
                tables.write("GlobalConstraint", side, values[:, None], pd.Index([name]))
        for component in MEMBERS:
            set_column(network, component, weight_column(name), weights[component])


def _weights(tables: Tables, branches: Any, title: str) -> dict[str, FloatArray]:
    if not isinstance(branches, Mapping | pd.Series):
        branches = dict.fromkeys([branches] if isinstance(branches, str) else branches, 1.0)
    weights = {component: np.full(len(tables.names(component)), np.nan) for component in MEMBERS}
    for branch, weight in branches.items():
        found = find_names(tables, [branch], MEMBERS, title)
        if not isinstance(weight, int | float | np.integer | np.floating) or not np.isfinite(weight):
            raise WardError(f"{title}: the weight of {branch!r} must be a finite number, not {weight!r}.")
        component = next(component for component in MEMBERS if len(found[component]))
        weights[component][found[component]] = weight
    if not any(np.nan_to_num(own).any() for own in weights.values()):
        raise WardError(f"{title}: give it a branch whose weight is not zero.")
    return weights
