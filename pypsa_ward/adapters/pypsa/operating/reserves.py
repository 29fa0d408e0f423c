"""A reserve is a global constraint of a type that PyPSA ignores, and a cost column of its units."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_ward.adapters.pypsa.operating.providers import grid_gain
from pypsa_ward.adapters.pypsa.operating.series import read_series
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import WardError
from pypsa_ward.grid import BoolArray, FloatArray

DIRECTIONS = {"reserve_up": 1, "reserve_down": -1}  # by the global constraint's type
PROVIDERS = ("Generator", "StorageUnit", "Link", "Store")
SHUT_DOWN_LIMIT = "reserve_limit_shut_down"  # per unit: output plus upward reserve before a shut-down


@dataclass(frozen=True)
class Reserve:
    name: str
    direction: int  # +1 for up
    requirement: FloatArray  # (periods,) MW
    shortfall_penalty: FloatArray  # (periods,) infinite where nothing may be missing
    cost: dict[str, FloatArray]  # (periods, names) by provider; NaN where a unit is not eligible
    offline_cost: FloatArray  # the same for generators that are off
    limit: dict[str, FloatArray]  # (periods, names) by provider, in MW; infinite where there is none
    response_time: float  # hours; infinite if there is none
    counts_towards: frozenset[str]  # its own name, and each reserve that its awards also help to meet

    @property
    def attribute(self) -> str:
        """That of the units' results."""
        return f"reserve_{self.name}"

    @property
    def offline_attribute(self) -> str:
        return f"offline_reserve_{self.name}"

    @property
    def offers(self) -> list[tuple[str, str, FloatArray]]:
        """The component, the attribute of the result and the cost, for each kind of unit that is eligible."""
        every = [(component, self.attribute, cost) for component, cost in self.cost.items()]
        every.append(("Generator", self.offline_attribute, self.offline_cost))
        return [offer for offer in every if not np.isnan(offer[2]).all()]


def cost_column(name: str) -> str:
    return f"reserve_cost_{name}"


def offline_cost_column(name: str) -> str:
    return f"offline_cost_{name}"


def limit_column(name: str) -> str:
    """A reserve may be called shut_down, but its column must not be `SHUT_DOWN_LIMIT`."""
    return f"reserve_limit_{name}" + "_" * (name == "shut_down")


def parent_column(name: str) -> str:
    return f"counts_towards_{name}"


def reserve_names(tables: Tables) -> pd.Index:
    limits = tables.static("GlobalConstraint")
    return limits.index[limits["type"].isin(list(DIRECTIONS))]


def eligible(tables: Tables, component: str) -> BoolArray:
    """(names,): whether a unit may hold any reserve while it runs."""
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
    requirement = read_series(tables, "GlobalConstraint", "requirement" if varies else "constant")[:, column]
    require(np.isfinite(requirement) & (requirement >= 0), "give it zero MW or more in every snapshot")
    penalty = tables.dense("GlobalConstraint", "shortfall_penalty")[:, column]
    require(~(penalty < 0), "its shortfall_penalty must not be negative")
    minutes = tables.dense("GlobalConstraint", "response_time")[0, column]
    require(~(minutes < 0), "its response_time must not be negative")
    direction = _direction(tables, name)

    def offered(component: str, attribute: str) -> FloatArray:
        given = read_series(tables, component, attribute)
        if np.isnan(given).all():
            return given
        require(~(given < 0) & ~np.isinf(given), "its cost must be finite and not negative")
        if component == "Link":
            gain = grid_gain(tables)
            require(np.isnan(given) | ~np.isnan(gain), "each of its links needs one plain port on the grid")
            given = np.where(gain == 0, np.nan, given)
        else:
            require(np.isnan(given) | (tables.dense(component, "sign") == 1), "its units need a sign of 1")
        return np.where(tables.active(component), given, np.nan)

    offline_cost = offered("Generator", offline_cost_column(name))
    require(
        np.isnan(offline_cost) | (can_start(tables) & (direction > 0)),
        "only a committable generator of a fixed size holds it while off, and only upward",
    )
    limit = {c: np.fmin(read_series(tables, c, limit_column(name)), np.inf) for c in PROVIDERS}
    require(np.array([(own >= 0).all() for own in limit.values()]), "its units' limits must not be negative")
    return Reserve(
        name,
        direction,
        requirement,
        np.where(np.isnan(penalty), np.inf, penalty),
        {component: offered(component, cost_column(name)) for component in PROVIDERS},
        offline_cost,
        limit,
        float(np.fmin(minutes / 60, np.inf)),
        _counts_towards(tables, name),
    )


def can_start(tables: Tables) -> BoolArray:
    """(generators,): those that are able to hold a reserve while they are off."""
    sized = tables.flag("Generator", "p_nom_extendable") | tables.flag("Generator", "p_nom_mod")
    unusual = (
        sized | tables.flag("Generator", "maintainable") | np.isinf(tables.dense("Generator", "p_nom")[0])
    )
    return tables.flag("Generator", "committable") & ~unusual


def _direction(tables: Tables, name: str) -> int:
    return DIRECTIONS[tables.static("GlobalConstraint").at[name, "type"]]


def _counts_towards(tables: Tables, name: str) -> frozenset[str]:
    found, names = [name], tables.names("GlobalConstraint")
    for child in found:  # which grows on the way
        for parent in reserve_names(tables):
            if (
                parent not in found
                and tables.flag("GlobalConstraint", parent_column(parent))[names.get_loc(child)]
            ):
                if _direction(tables, parent) != _direction(tables, name):
                    raise WardError(
                        f"Reserve {child!r} cannot count towards {parent!r}, whose direction differs."
                    )
                found.append(parent)
    return frozenset(found)
