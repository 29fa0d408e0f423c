"""A reserve is a global constraint of a type that PyPSA ignores, and a cost column of its units."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import WardError
from pypsa_ward.grid import BoolArray, FloatArray

DIRECTIONS = {"reserve_up": 1, "reserve_down": -1}  # by the global constraint's type
PROVIDERS = ("Generator", "StorageUnit")
SHUT_DOWN_LIMIT = "reserve_limit_shut_down"  # per unit: output plus upward reserve before a shut-down


@dataclass(frozen=True)
class Reserve:
    name: str
    direction: int  # +1 for up
    requirement: FloatArray  # (periods,) MW
    shortfall_penalty: FloatArray  # (periods,) infinite where nothing may be missing
    cost: dict[str, FloatArray]  # (periods, names) by provider; NaN where a unit is not eligible

    @property
    def attribute(self) -> str:
        """That of the units' results."""
        return f"reserve_{self.name}"


def cost_column(name: str) -> str:
    return f"reserve_cost_{name}"


def reserve_names(tables: Tables) -> pd.Index:
    limits = tables.static("GlobalConstraint")
    return limits.index[limits["type"].isin(list(DIRECTIONS))]


def eligible(tables: Tables, component: str) -> BoolArray:
    """(names,): whether a unit may hold any reserve."""
    found = np.zeros(len(tables.names(component)), dtype=bool)
    for name in reserve_names(tables):
        found |= ~np.isnan(tables.dense(component, cost_column(name))).all(axis=0)
    return found


def require_name(name: object) -> None:
    """It becomes part of the names of columns, variables and files."""
    if not isinstance(name, str) or not re.fullmatch(r"(?!cost_|limit_)\w+", name):
        raise WardError(
            f"Reserve {name!r}: use only letters, digits and _ in its name, and do not start it with "
            "cost_ or limit_."
        )


def read_reserves(tables: Tables) -> list[Reserve]:
    return [_read(tables, name) for name in reserve_names(tables)]


def _read(tables: Tables, name: str) -> Reserve:
    def require(holds: BoolArray, what: str) -> None:
        if not holds.all():
            raise WardError(f"Reserve {name!r}: {what}.")

    require_name(name)
    column = tables.names("GlobalConstraint").get_loc(name)
    varies = name in tables.network.c["GlobalConstraint"].dynamic.get("requirement", ())
    requirement = tables.dense("GlobalConstraint", "requirement" if varies else "constant")[:, column]
    require(np.isfinite(requirement) & (requirement >= 0), "give it zero MW or more in every snapshot")
    penalty = tables.dense("GlobalConstraint", "shortfall_penalty")[:, column]
    require(~(penalty < 0), "its shortfall_penalty must not be negative")
    cost = {}
    for component in PROVIDERS:
        given = tables.dense(component, cost_column(name))
        require(~(given < 0) & ~np.isinf(given), "its cost must be finite and not negative")
        require(np.isnan(given) | (tables.dense(component, "sign") == 1), "its units need a sign of 1")
        cost[component] = np.where(tables.active(component), given, np.nan)
    direction = DIRECTIONS[tables.static("GlobalConstraint").at[name, "type"]]
    return Reserve(name, direction, requirement, np.where(np.isnan(penalty), np.inf, penalty), cost)


def write_reserve_prices(tables: Tables, *, multi_period: bool) -> None:
    """PyPSA leaves each reserve's duals in a table of its own, and with the snapshots' weights."""
    weights = tables.objective_weights(multi_period=multi_period)[:, None]
    for name in reserve_names(tables):
        own = tables.names("GlobalConstraint") == name
        duals = tables.dense("GlobalConstraint", f"mu_{name}")[:, own]
        prices = duals / np.where(weights == 0, np.nan, weights)
        tables.write("GlobalConstraint", "marginal_price", prices, pd.Index([name]))
