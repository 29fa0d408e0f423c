"""The limits on the expansion of the grid, as PyPSA states them."""

import re

from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.model.direct.assembler import Assembler, Term
from pypsa_ward.model.direct.components import Group, bounds_of

# Each type of global constraint, and what it counts for a MW of capacity.
TRANSMISSION_LIMITS = {
    "transmission_volume_expansion_limit": "length",
    "transmission_expansion_cost_limit": "capital_cost",
}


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
