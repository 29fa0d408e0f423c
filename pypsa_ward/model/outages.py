"""The outages of a study: for our own methods, and as a list for PyPSA's."""

import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.pypsa.branches import read_branches
from pypsa_ward.adapters.pypsa.security import (
    GROUP,
    BranchOutages,
    EmergencyRatings,
    post_outage_rating,
    read_contingencies,
)
from pypsa_ward.adapters.pypsa.shadow_prices import Label
from pypsa_ward.adapters.pypsa.study import Study, power_flow, prepared_tables
from pypsa_ward.errors import WardError, option
from pypsa_ward.grid.outages import Outages
from pypsa_ward.network.topologies import Topologies

logger = logging.getLogger("pypsa_ward")


@dataclass(frozen=True)
class Security:
    branch_outages: BranchOutages = None
    emergency_ratings: EmergencyRatings = None

    def __post_init__(self) -> None:
        if self.emergency_ratings is not None and self.branch_outages is None:
            raise WardError(
                option("emergency_ratings")
                + " only apply after an outage; pass "
                + option("branch_outages")
                + " too."
            )

    @property
    def groups(self) -> dict[str, list[Any]]:
        """The outages of several branches, by name."""
        entries = () if isinstance(self.branch_outages, str | None) else self.branch_outages
        return {
            str(name): lost for entry in entries if isinstance(entry, dict) for name, lost in entry.items()
        }


@dataclass(frozen=True)
class OutageList:
    secured: pd.Index  # (component, name)
    skipped: list[str]  # they split an island, at least during some planned outage
    groups: dict[str, list[Any]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(len(self.secured) or self.groups)

    @property
    def as_an_option(self) -> list[Any] | None:
        return [*self.secured, self.groups] if self else None

    def report(self) -> None:
        if self.skipped:
            listed = ", ".join(self.skipped[:10]) + ", ..." * (len(self.skipped) > 10)
            logger.warning("Outages that split an island are left out (%d): %s", len(self.skipped), listed)


NO_OUTAGES = OutageList(pd.Index([]), [])


def list_outages(network: Network, snapshots: pd.Index | None, branch_outages: BranchOutages) -> OutageList:
    """List the outages of one branch in any network, also of one whose branches come and go."""
    if branch_outages is None:
        return NO_OUTAGES
    tables = prepared_tables(network, snapshots)
    branches = read_branches(tables)
    lost = read_contingencies(tables, branches, branch_outages).single
    splitting: set[int] = set()
    for in_service in np.unique(branches.active & ~branches.lawless, axis=0):
        present = np.flatnonzero(in_service)
        flow = power_flow(branches.grid.part(np.arange(len(tables.buses)), present), tables)
        outages = Outages(flow, np.flatnonzero(np.isin(present, lost)), branches.rating)
        splitting.update(present[outages.splitting].tolist())
    secured = [k for k in lost if k not in splitting and branches.active[:, k].any()]
    return OutageList(branches.labels[secured], [branches.name(k) for k in sorted(splitting)])


def outages_of(
    study: Study, security: Security, known: Outages | None = None
) -> tuple[Outages | None, OutageList]:
    """Return the outages of a study. `known` are the same ones, for other periods of the same branches."""
    if security.branch_outages is None:
        return None, NO_OUTAGES
    tables, branches = study.tables, study.branches
    single, groups = read_contingencies(tables, branches, security.branch_outages).among(study.in_grid)
    rating = post_outage_rating(tables, branches, security.emergency_ratings)[:, study.in_grid]
    outages = (
        known.on(study.power_flow, rating) if known else Outages(study.power_flow, single, rating, groups)
    )
    splitting = set(outages.splitting.tolist())
    for _, own in topologies_of(study, outages).members if study.in_service is not None else ():
        splitting.update(own.splitting.tolist() if own else ())
    labels = case_labels(study, security) if splitting else []
    skipped = [str(labels[case][1]) for case in sorted(splitting)]
    return outages, OutageList(branches.labels[study.in_grid[outages.branches]], skipped, security.groups)


def case_labels(study: Study, security: Security) -> list[Label]:
    """Return the labels of the grid's branches and then of the groups, as `Outages` numbers them."""
    return [*study.branches.labels[study.in_grid], *((GROUP, name) for name in security.groups)]


def topologies_of(study: Study, outages: Outages | None) -> Topologies:
    """Return the study's grid for a horizon, which states the limits of extendable branches itself."""
    grid = study.grid.without_limits(study.pinned)
    if (in_service := study.in_service) is not None:
        return Topologies.switched(grid, in_service, outages)
    return Topologies.fixed(study.power_flow.on(grid), outages)
