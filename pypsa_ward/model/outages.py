"""The outages of a study: for our own methods, for PyPSA's, and as rows for a model that lacks them."""

import logging
from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
import scipy.sparse as sp
from pypsa import Network

from pypsa_ward.adapters.linopy.rows import add_rows
from pypsa_ward.adapters.pypsa.branches import read_branches
from pypsa_ward.adapters.pypsa.security import (
    BranchOutages,
    EmergencyRatings,
    outage_positions,
    post_outage_rating,
)
from pypsa_ward.adapters.pypsa.study import Study, power_flow, prepared_tables
from pypsa_ward.adapters.pypsa.tables import PASSIVE
from pypsa_ward.errors import WardError, option
from pypsa_ward.grid.arrays import NOISE
from pypsa_ward.grid.outages import Outages
from pypsa_ward.network.topologies import Topologies
from pypsa_ward.solvers.matrix_program import Rows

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


@dataclass(frozen=True)
class OutageList:
    secured: pd.Index  # (component, name)
    skipped: list[str]  # they split an island

    def report(self) -> None:
        if self.skipped:
            listed = ", ".join(self.skipped[:10]) + ", ..." * (len(self.skipped) > 10)
            logger.warning("%d outages split an island and are left out: %s", len(self.skipped), listed)


NO_OUTAGES = OutageList(pd.Index([]), [])


def list_outages(network: Network, snapshots: pd.Index | None, branch_outages: BranchOutages) -> OutageList:
    """List the outages of any network, also of one whose branches come and go."""
    if branch_outages is None:
        return NO_OUTAGES
    tables = prepared_tables(network, snapshots)
    branches = read_branches(tables)
    lost = outage_positions(tables, branches, branch_outages)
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
    lost = np.flatnonzero(study.in_grid_of(outage_positions(tables, branches, security.branch_outages)))
    rating = post_outage_rating(tables, branches, security.emergency_ratings)[:, study.in_grid]
    outages = known.on(study.power_flow, rating) if known else Outages(study.power_flow, lost, rating)
    skipped = [branches.name(k) for k in study.in_grid[outages.splitting]]
    return outages, OutageList(branches.labels[study.in_grid[outages.branches]], skipped)


def topologies_of(study: Study, outages: Outages | None) -> Topologies:
    """Return the study's grid for a horizon, which states the limits of extendable branches itself."""
    return Topologies.fixed(study.power_flow.on(study.grid.without_limits(study.pinned)), outages)


def outage_rows(outages: Outages) -> Rows:
    """Return every limit after every outage. The columns are the flows, period by period."""
    n_periods, n_branches = outages.rating.shape
    matrices, ratings = [sp.csr_array((0, n_periods * n_branches))], [np.zeros(0)]
    for chunk, factors in outages.factors():
        for lost, shares in zip(chunk, factors, strict=True):
            moved = np.where(abs(shares) > NOISE, shares, 0.0)
            after = sp.eye_array(n_branches) + sp.csr_array(
                (moved, (np.arange(n_branches), np.full(n_branches, lost))), (n_branches, n_branches)
            )
            matrices.append(sp.kron(sp.eye_array(n_periods), after, format="csr"))
            ratings.append(outages.rating.ravel())
    rating = np.concatenate(ratings)
    return Rows(sp.csr_array(sp.vstack(matrices, format="csr")), -rating, rating)


def add_outage_rows(model: linopy.Model, study: Study, outages: Outages) -> None:
    rows = outage_rows(outages)
    flows, overloads = (branch_values(model, study, name, "labels", -1).ravel() for name in ("s", "overload"))
    if (overloads >= 0).any():
        soft = sp.diags_array(1.0 * (overloads >= 0), format="csr")[np.arange(len(rows)) % len(overloads)]
        matrix = sp.csr_array(sp.block_array([[rows.matrix, -soft], [-rows.matrix, -soft]], format="csr"))
        matrix.eliminate_zeros()
        rows = Rows(matrix, np.full(2 * len(rows), -np.inf), np.tile(rows.upper, 2))
    add_rows(model, rows, np.concatenate([flows, overloads]), "outages")


def branch_values(model: linopy.Model, study: Study, attribute: str, part: str, missing: float) -> np.ndarray:
    """(periods, branches of the study's grid): the "labels" or the "solution" of a variable."""
    tables, parts = study.tables, []
    for component in PASSIVE:
        if (name := f"{component}-{attribute}") not in model.variables:
            parts.append(np.full((tables.n_periods, len(tables.names(component))), missing))
        else:
            parts.append(tables.by_period(getattr(model.variables[name], part), component, missing))
    return np.hstack(parts)[:, study.in_grid]
