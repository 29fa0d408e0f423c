"""What a solve asked of a reduced network that means something else there than on the original."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pypsa_ward.adapters.linopy.compat import is_built
from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.model_names import are_known
from pypsa_ward.adapters.pypsa.record import is_helper, unforeseen_outages, untouched_names
from pypsa_ward.adapters.pypsa.security import outages_in
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import OPTIMIZE, option
from pypsa_ward.reduce.missing_shedding import missing_shedding
from pypsa_ward.reduce.moved_loads import bound_from_moved_loads

ORDINARY_SHEDDING = option("shedding", "ordinary", 'shedding="ordinary"')
_OR_OPTIMIZE = ", or use " + OPTIMIZE + " on the original."
_KEEP = option("keep=")


def model_mismatches(record: dict[str, Any], source: Tables, target: Tables) -> Iterator[str]:
    """Yield a warning for each mismatch. A network from a file has no model, and shows only its losses."""
    model = compat.model_of(source.network)
    if is_built(model) and model.status not in ("ok", "initialized"):
        yield older_results(str(model.termination_condition))
    if record["grid"] is None:
        return
    if any(source.network.c[component].dynamic.get("loss", np.empty(0)).size for component in PASSIVE):
        yield "A reduced network is a lossless equivalent; solve the original for transmission losses."
    if unforeseen := unforeseen_outages(record, outages_in(model)):
        cause = f"The solve covers the outage of {unforeseen[0][1]!r} and the reduction does not"
        cure = "Reduce again with " + option("branch_outages=") + _OR_OPTIMIZE
        yield f"{cause}, so the result may not be secure. " + cure
    if not is_built(model):
        return
    terms = _own_terms(model, source)
    helpers = source.names("Link")[is_helper(source, "Link", record)]
    if place := own_use(model, terms, "Link-p", helpers):
        yield f"{place} includes the helper links. Leave out the carrier 'ward'" + _OR_OPTIMIZE
    for component in PASSIVE:
        others = source.names(component).difference(untouched_names(record, component), sort=False)
        place = own_use(model, terms, f"{component}-s", others) or _edit(model, source, component, others)
        if place:
            cause = f"{place} refers to a {component} that " + _KEEP + " does not name"
            cure = "Reduce again with each one in " + _KEEP + _OR_OPTIMIZE
            yield cause + ", and may miss those that were removed. " + cure
    modelled = modelled_tables(model, source)
    full = Tables(target.network, modelled.snapshots)
    if what := bound_from_moved_loads(model, users_constraints(model, source), modelled, full):
        cure = "Read the loads from the original network, name their buses in " + _KEEP + _OR_OPTIMIZE
        yield f"{what}, which the reduction has changed. " + cure
    if record["shedding"]["left_out"]:
        for what in missing_shedding(model, modelled, full):
            cure = "Reduce again with " + ORDINARY_SHEDDING + _OR_OPTIMIZE
            yield f"{what} the shedding that was left out. " + cure


def older_results(condition: str) -> str:
    return (
        f"The last solve of the reduced network ended as {condition!r}, so these are the results of an "
        "earlier one."
    )


def users_constraints(model: Any, source: Tables) -> list[str]:
    """A global constraint without a type is a user's way to get the dual of an own row."""
    rows, limits = pd.Index(list(model.constraints), dtype=object), source.static("GlobalConstraint")
    untyped = [f"GlobalConstraint-{name}" for name in limits.index[limits["type"] == ""]]
    return list(rows[~are_known(rows, source) | rows.isin(untyped)])


def _own_terms(model: Any, source: Tables) -> dict[str, Any]:
    """The expressions that a user may have written, by what a warning calls them."""
    rows = pd.Index(list(model.constraints), dtype=object)
    own = rows[~are_known(rows, source) | rows.str.startswith("GlobalConstraint-")]
    terms = {f"The constraint {name!r}": model.constraints[name].lhs for name in own}
    return terms | {"The objective": model.objective.expression}


def own_use(model: Any, terms: dict[str, Any], variable: str, names: pd.Index) -> str | None:
    """Which of the `terms` has a weight on `variable` at one of the `names`."""
    if variable not in model.variables or not len(names):
        return None
    labels = model.variables[variable].labels
    labels = labels.isel(name=labels.indexes["name"].isin(names)).to_numpy()
    for place, expression in terms.items():
        if (expression.vars.isin(labels[labels >= 0]) & (abs(expression.coeffs) > 0)).any():
            return place
    return None


def _edit(model: Any, source: Tables, component: str, names: pd.Index) -> str | None:
    """Whether a callback gave the flows of these branches other limits than the tables do."""
    if f"{component}-s" not in model.variables:
        return None
    flow = model.variables[f"{component}-s"]
    chosen = flow.indexes["name"].isin(names)
    if any(np.isfinite(side.isel(name=chosen)).any() for side in (flow.lower, flow.upper)):
        return f"A bound on {component}-s"
    modelled = modelled_tables(model, source)
    rating = modelled.dense(component, "s_nom") * modelled.dense(component, "s_max_pu")
    limited = np.isfinite(rating) & modelled.active(component) & source.names(component).isin(names)
    for side in ("lower", "upper") if limited.any() else ():
        if (name := f"{component}-fix-s-{side}") not in model.constraints:
            return f"The removal of {name!r}"
        given = abs(modelled.by_period(model.constraints[name].rhs, component))
        if not np.allclose(given[limited], abs(rating[limited])):
            return f"A change to {name!r}"
    return None


def modelled_tables(model: Any, source: Tables) -> Tables:
    """Return the tables for the snapshots of the model."""
    modelled = Tables(source.network, source.network.snapshots[compat.modelled_rows(source.network, model)])
    modelled.scenarios = source.scenarios
    return modelled
