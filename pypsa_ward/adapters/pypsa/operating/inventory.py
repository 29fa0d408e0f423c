"""Which reserves, tiers and soft limits a network has, and whether a solve has seen them."""

from typing import Any, NamedTuple

import numpy as np

from pypsa_ward.adapters.pypsa.operating.reserves import (
    PROVIDERS,
    SHUT_DOWN_LIMIT,
    cost_column,
    read_reserves,
    reserve_names,
)
from pypsa_ward.adapters.pypsa.operating.soft_limits import PENALTY, overload_penalty, soft_branches
from pypsa_ward.adapters.pypsa.operating.tiers import read_tiers
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables


class Result(NamedTuple):
    """A table that a solve fills, from the variable ``<component>-<attribute>``."""

    feature: str
    component: str
    attribute: str


def expected_results(tables: Tables) -> list[Result]:
    """Empty for a network that PyPSA's own model describes in full."""
    found = [Result("start-up tiers", "Generator", tier.attribute) for tier in read_tiers(tables)]
    for reserve in read_reserves(tables):
        found.append(Result("reserves", "GlobalConstraint", "shortfall"))
        found += [
            Result("reserves", component, reserve.attribute)
            for component, cost in reserve.cost.items()
            if not np.isnan(cost).all()
        ]
    if soft_branches(tables).any():
        soft = (c for c in PASSIVE if np.isfinite(overload_penalty(tables, c)).any())
        found += [Result("soft limits", component, "overload") for component in soft]
    return found


def left_out(tables: Tables, model: Any) -> list[str]:
    """The features that the solved `model` lacks or, without one, that have no results."""

    def is_there(component: str, attribute: str) -> bool:
        if model is not None:
            return f"{component}-{attribute}" in model.variables
        return bool(np.size(tables.network.c[component].dynamic.get(attribute, ())))

    return sorted({feature for feature, *table in expected_results(tables) if not is_there(*table)})


def forget_results(tables: Tables) -> None:
    """Those of an earlier solve would pass for those of a later one that left the rows out."""
    for _, component, attribute in expected_results(tables):
        tables.network.c[component].dynamic.pop(attribute, None)


def differences(reduced: Tables, original: Tables) -> list[str]:
    """The inputs in which the components that both have differ. A reduction hardens idle soft limits."""
    costs = [cost_column(name) for name in reserve_names(original)]
    tiers = {str(c) for t in (reduced, original) for c in t.static("Generator") if "start_up_" in str(c)}
    columns = {component: list(costs) for component in PROVIDERS} | {c: [PENALTY] for c in PASSIVE}
    columns["Generator"] += [SHUT_DOWN_LIMIT, *sorted(name for name in tiers if name[-1].isdigit())]
    columns["GlobalConstraint"] = ["constant", "requirement", "shortfall_penalty"] if costs else []
    found = []
    for component, attributes in columns.items():
        for attribute in attributes:
            if not (reduced.has(component, attribute) or original.has(component, attribute)):
                continue
            names = original.names(component).intersection(reduced.names(component))
            theirs, ours = (
                tables.dense(component, attribute)[:, tables.names(component).get_indexer(names)]
                for tables in (reduced, original)
            )
            same = np.isclose(theirs, ours, equal_nan=True) | (np.isnan(theirs) & (attribute == PENALTY))
            if not same.all():
                found.append(f"{attribute} of {component} {names[same.all(axis=0).argmin()]!r}")
    return found
