"""An interface is a global constraint of a type that PyPSA ignores, and a weight column of its branches."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_ward.adapters.pypsa.operating.series import read_series
from pypsa_ward.adapters.pypsa.operating.soft_limits import overload_penalty
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import WardError
from pypsa_ward.grid import BoolArray, FloatArray

INTERFACE = "interface"  # the global constraint's type
MEMBERS = (*PASSIVE, "Link")
OVERLOAD = "GlobalConstraint-overload"  # the variable
ROWS = {side: f"ward_interface_{side}" for side in ("lower", "upper")}  # the constraints


@dataclass(frozen=True)
class Interfaces:
    """All interfaces of a network. The limits and the penalties are infinite where there are none."""

    names: pd.Index
    weights: dict[str, FloatArray]  # (interfaces, names) by component
    lower: FloatArray  # (periods, interfaces) MW
    upper: FloatArray
    penalty: FloatArray

    @property
    def on_branches(self) -> FloatArray:
        """(interfaces, branches): the weights of lines and transformers."""
        return np.hstack([self.weights[component] for component in PASSIVE])

    def flows(self, tables: Tables) -> FloatArray:
        """Return (periods, interfaces) from the stored flows. That of a lossy line is taken at its middle."""
        total = np.zeros(self.upper.shape)
        for component, weights in self.weights.items():
            if (used := weights.any(axis=0)).any():
                p0, p1 = (np.nan_to_num(tables.dense(component, end, 0.0)[:, used]) for end in ("p0", "p1"))
                flow = p0 if component == "Link" else (p0 - p1) / 2
                total += (flow * tables.active(component)[:, used]) @ weights[:, used].T
        return total


def weight_column(name: str) -> str:
    return f"interface_{name}"


def interface_names(tables: Tables) -> pd.Index:
    limits = tables.static("GlobalConstraint")
    return tables.names("GlobalConstraint")[(limits["type"] == INTERFACE).to_numpy()]


def in_an_interface(tables: Tables) -> BoolArray:
    """(branches,): the lines and transformers that belong to any."""
    interfaces = read_interfaces(tables)
    if interfaces is None:
        return np.zeros(sum(len(tables.names(component)) for component in PASSIVE), dtype=bool)
    return np.asarray(interfaces.on_branches.any(axis=0))


def read_interfaces(tables: Tables) -> Interfaces | None:
    if not len(names := interface_names(tables)):
        return None

    def require(holds: Any, what: str) -> None:
        if not holds.all():
            raise WardError(f"Interface {names[holds.argmin()]!r}: {what}.")

    columns, own = list(map(weight_column, names)), tables.names("GlobalConstraint").get_indexer(names)
    weights = {
        c: tables.static(c).reindex(columns=columns).astype(float).fillna(0.0).to_numpy().T for c in MEMBERS
    }
    every = np.hstack(list(weights.values()))
    require(every.any(axis=1), "it has no branch; remove it, or give a branch a weight")
    require(np.isfinite(every).all(axis=1), "its weights must be finite")
    lower, upper = (_limit(tables, side, names)[:, own] for side in ("lower", "upper"))
    require((lower <= upper).all(axis=0), "its lower limit is above its upper one")
    return Interfaces(names, weights, lower, upper, overload_penalty(tables, "GlobalConstraint")[:, own])


def write_interface_flows(tables: Tables) -> None:
    if (interfaces := read_interfaces(tables)) is not None:
        tables.write("GlobalConstraint", "flow", interfaces.flows(tables), interfaces.names)


def _limit(tables: Tables, side: str, names: pd.Index) -> FloatArray:
    values, series = (
        read_series(tables, "GlobalConstraint", side),
        tables.network.c["GlobalConstraint"].dynamic,
    )
    varies = tables.names("GlobalConstraint").isin(names.intersection(list(series.get(side, ()))))
    for period, column in np.argwhere(np.isnan(values) & varies)[:1]:
        raise WardError(
            f"Interface {tables.names('GlobalConstraint')[column]!r}: its {side} limit is NaN at snapshot "
            f"{tables.period(period)}; fill in a number, which may be infinite."
        )
    return np.where(np.isnan(values), np.inf if side == "upper" else -np.inf, values)
