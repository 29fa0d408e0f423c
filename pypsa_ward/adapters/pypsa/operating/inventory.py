"""Which operating data a network has beyond PyPSA's, and whether a solve has seen them."""

import re
from typing import Any, NamedTuple

import numpy as np

from pypsa_ward.adapters.pypsa.operating.fixed_status import SWITCHED, fixed_statuses
from pypsa_ward.adapters.pypsa.operating.interfaces import MEMBERS, interface_names, read_interfaces
from pypsa_ward.adapters.pypsa.operating.planned_outages import has_planned_outages
from pypsa_ward.adapters.pypsa.operating.reserves import PROVIDERS, read_reserves, reserve_names
from pypsa_ward.adapters.pypsa.operating.soft_limits import PENALTY, overload_penalty, soft_branches
from pypsa_ward.adapters.pypsa.operating.tiers import read_tiers
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import WardError
from pypsa_ward.grid import BoolArray

OPEN_ANGLE = "ward_open_angle"  # the variable that planned outages add to a model
FIXED_STATUS = "ward_status_set"  # what the names of the constraints on statuses start with
_INPUTS = re.compile(
    r"(overload|shortfall)_penalty|(reserve_cost|reserve_limit|offline_cost|counts_towards)_\w+|interface_.+"
    r"|start_up_(cost|delay)_\d+|requirement|response_time|lower|upper|in_service|status_set"
)


class Result(NamedTuple):
    """A table that a solve fills, from the variable ``<component>-<attribute>``."""

    feature: str
    component: str
    attribute: str
    filled: BoolArray  # (names,) the columns that mean anything


def is_operating_input(attribute: object) -> bool:
    return bool(_INPUTS.fullmatch(str(attribute)))


def expected_results(tables: Tables) -> list[Result]:
    found = [
        Result("start-up tiers", "Generator", tier.attribute, np.asarray(tier.surcharge.any(axis=0)))
        for tier in read_tiers(tables)
    ]
    limits = tables.names("GlobalConstraint")
    for reserve in read_reserves(tables):
        found.append(Result("reserves", "GlobalConstraint", "shortfall", limits.isin(reserve_names(tables))))
        found += [
            Result("reserves", c, name, np.asarray(~np.isnan(cost).all(axis=0)))
            for c, name, cost in reserve.offers
        ]
    if soft_branches(tables).any():
        soft = {c: np.asarray(np.isfinite(overload_penalty(tables, c)).any(axis=0)) for c in PASSIVE}
        found += [Result("soft limits", c, "overload", which) for c, which in soft.items() if which.any()]
    if read_interfaces(tables) is not None:
        found.append(
            Result("interfaces", "GlobalConstraint", "overload", limits.isin(interface_names(tables)))
        )
    return found


def features(tables: Tables) -> list[str]:
    """Return the names of the features in use. PyPSA's own model describes a network without any in full."""
    found = {result.feature for result in expected_results(tables)}
    found |= {"planned outages"} if has_planned_outages(tables) else set()
    return sorted(found | ({"fixed statuses"} if fixed_statuses(tables) else set()))


def require_operating_data(tables: Tables) -> None:
    """Raise `WardError` for any that are wrong or cannot be honoured, before a solve changes anything."""
    if (used := features(tables)) and tables.scenarios:
        raise WardError(
            f"A network with scenarios cannot have {used[0]}; use optimize_batch for the scenarios."
        )


def left_out(tables: Tables, model: Any) -> list[str]:
    """Return the features that the `model` lacks or, without one, whose results are missing."""

    def is_there(result: Result) -> bool:
        if model is not None:
            return f"{result.component}-{result.attribute}" in model.variables
        return bool(np.size(tables.network.c[result.component].dynamic.get(result.attribute, ())))

    missing = {result.feature for result in expected_results(tables) if not is_there(result)}
    if model is not None and has_planned_outages(tables) and OPEN_ANGLE not in model.variables:
        missing.add("planned outages")
    if model is not None and any(
        f"{FIXED_STATUS}_{c}" not in model.constraints for c in fixed_statuses(tables)
    ):
        missing.add("fixed statuses")
    return sorted(missing)


def forget_results(tables: Tables) -> None:
    """Those of an earlier solve would pass for those of a later one that left the rows out."""
    for result in expected_results(tables):
        tables.network.c[result.component].dynamic.pop(result.attribute, None)


def differences(reduced: Tables, original: Tables) -> list[str]:
    """The inputs in which the components that both have differ. A reduction hardens idle soft limits."""
    found, has_limits = [], len(reserve_names(original)) or len(interface_names(original))
    for component in dict.fromkeys([*PROVIDERS, *MEMBERS, *SWITCHED, "GlobalConstraint"]):
        own = [tables.network.c[component] for tables in (reduced, original)]
        attributes = {name for c in own for name in (*c.static, *c.dynamic) if is_operating_input(name)}
        attributes -= {name for c in own for name in c.static.select_dtypes(exclude=["number", "bool"])}
        attributes |= {"constant"} if component == "GlobalConstraint" and has_limits else set()
        names = original.names(component).intersection(reduced.names(component))
        for attribute in sorted(attributes):
            theirs, ours = (
                tables.dense(component, attribute)[:, tables.names(component).get_indexer(names)]
                for tables in (reduced, original)
            )
            is_hardened = np.isnan(theirs) & (attribute == PENALTY and component in PASSIVE)
            if not (same := np.isclose(theirs, ours, equal_nan=True) | is_hardened).all():
                found.append(f"{attribute} of {component} {names[same.all(axis=0).argmin()]!r}")
    return found
