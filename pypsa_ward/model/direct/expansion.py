"""Extendable branches and the limits on their expansion, as PyPSA states them."""

import re

import numpy as np
import scipy.sparse as sp

from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.model.direct.assembler import Assembler, Family, Term
from pypsa_ward.model.direct.components import Group, bounds_of
from pypsa_ward.network.constraints import Constraints
from pypsa_ward.solvers.matrix_program import Rows

# Each type of global constraint, and what it counts for a MW of capacity.
TRANSMISSION_LIMITS = {
    "transmission_volume_expansion_limit": "length",
    "transmission_expansion_cost_limit": "capital_cost",
}


def capacity_constraints(
    study: Study, branches: list[Group], n_columns: int
) -> tuple[Constraints, dict[str, Family]]:
    """Return the constraints that keep each extendable branch's flow within its capacity, and their names."""
    stated, families = Constraints.none(study.grid.n_branches, n_columns), {}
    for group in branches:
        share, labels = group["s_max_pu"], [(group.component, name) for name in group.names]
        (period, k), count = np.indices(share.shape).reshape(2, -1), share.size
        branch, starts = study.branches.labels[study.in_grid].get_indexer(labels), np.arange(count + 1)
        on_flows = sp.csr_array((np.ones(count), branch[k], starts), (count, study.grid.n_branches))
        for side, sign, bounds in (("lower", 1, (0.0, np.inf)), ("upper", -1, (-np.inf, 0.0))):
            positions = len(stated) + np.arange(count).reshape(share.shape)
            families[f"{group.component}-ext-s-{side}"] = Family(group.names, positions)
            own = sp.csr_array((sign * share.ravel(), group.capacity[k], starts), (count, n_columns))
            stated += Constraints(period, on_flows, Rows(own, *np.outer(bounds, np.ones(count))))
    return stated, families


def add_transmission_limits(assembler: Assembler, study: Study, groups: list[Group]) -> None:
    """Limit the volume or the cost of the extendable lines and links of some carriers."""
    limits = study.tables.static("GlobalConstraint")
    for name, limit in limits[limits["type"].isin(TRANSMISSION_LIMITS)].iterrows():
        carriers = [part.strip() for part in re.sub(r"[][()]", "", limit["carrier_attribute"]).split(",")]
        terms: list[Term] = []
        for group in (group for group in groups if group.component in ("Line", "Link")):
            counted = study.tables.static(group.component)["carrier"].isin(carriers).to_numpy()[group.chosen]
            if (counted := counted[group.extendable]).any():
                weights = group.static(TRANSMISSION_LIMITS[limit["type"]])[group.extendable]
                terms.append((weights[counted], group.capacity[counted]))
        if terms:
            assembler.add_rows(f"GlobalConstraint-{name}", None, (), terms, *bounds_of(limit))
