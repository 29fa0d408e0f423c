"""Check a solved network against every limit and balance. It shares only the power flow with the reducer."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pypsa_ward.adapters.pypsa.branches import Branches, read_branches
from pypsa_ward.adapters.pypsa.injections import generator_units
from pypsa_ward.adapters.pypsa.record import read_solution
from pypsa_ward.adapters.pypsa.security import (
    BranchOutages,
    EmergencyRatings,
    outage_positions,
    post_outage_rating,
)
from pypsa_ward.adapters.pypsa.shedding import find_shedding
from pypsa_ward.adapters.pypsa.solution import MULTI_PORTS, Flows, run_power_flow, solved_snapshots
from pypsa_ward.adapters.pypsa.study import prepared_tables
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables, times
from pypsa_ward.errors import WardError
from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.grid.outages import Outages
from pypsa_ward.results.verify.report import COLUMNS, Report

if TYPE_CHECKING:
    from pypsa import Network

TOLERANCE = 1e-4  # MW
_RELATIVE = 1e-6  # of the limit, on top of that


def verify(
    network: Network,
    *,
    branch_outages: BranchOutages = None,
    emergency_ratings: EmergencyRatings = None,
    tolerance: float = TOLERANCE,
) -> Report:
    """Check a solved network with a DC power flow of its dispatch.

    It checks every branch limit, every island's balance, the stored flows and each unit's capacity.
    Where load shedding was left out of the solve, it also checks that no price is above the penalty.

    Parameters
    ----------
    network : pypsa.Network
        A solved network, such as the result of `expand` or `optimize`. It is not changed.
    branch_outages : "all" or list, optional
        Also check the flows after the loss of each of these branches.
    emergency_ratings : float, str or mapping, optional
        The ratings after an outage, as for `optimize`.
    tolerance : float
        The excess that is let pass, in MW, on top of one millionth of the limit.

    Examples
    --------
    >>> report = verify(expand(reduced, network))
    >>> report.ok
    True
    """
    if not hasattr(network, "snapshots"):
        raise WardError(
            f"verify needs a solved pypsa.Network, not a {type(network).__name__}; use expand's result."
        )
    snapshots = solved_snapshots(network)
    if not len(snapshots):
        raise WardError("The network has no dispatch to verify; solve it first.")
    tables = prepared_tables(network, snapshots)
    branches = read_branches(tables, solved=True)
    return check(
        tables, branches, run_power_flow(tables, branches), branch_outages, emergency_ratings, tolerance
    )


def check(
    tables: Tables,
    branches: Branches,
    flows: Flows,
    branch_outages: BranchOutages = None,
    emergency_ratings: EmergencyRatings = None,
    tolerance: float = TOLERANCE,
) -> Report:
    """`verify` for a network that has been read already."""
    findings = [*_intact_grid(tables, branches, flows), *_capacities(tables)]
    if read_solution(tables.network).get("shedding_left_out"):
        findings.append(_shedding(tables, flows))
    lost = outage_positions(tables, branches, branch_outages)
    splitting: set[int] = set()
    if len(lost):
        rating = post_outage_rating(tables, branches, emergency_ratings)
        findings.append(_after_outages(branches, flows, lost, rating, splitting))
    rows = [row for finding in findings for row in finding.rows(tables, branches, tolerance)]
    return Report(
        pd.DataFrame(rows, columns=COLUMNS).sort_values("excess", ascending=False, ignore_index=True),
        len(tables.snapshots),
        len(tables.network.snapshots),
        [branches.name(branch) for branch in sorted(splitting)],
    )


@dataclass(frozen=True)
class _Finding:
    kind: str
    labels: list[tuple[str, Any]]  # component and name
    excess: FloatArray  # (periods, labels)
    scale: FloatArray | float  # what the relative tolerance refers to
    outage: IntArray | None = None

    def rows(self, tables: Tables, branches: Branches, tolerance: float) -> Iterator[tuple[Any, ...]]:
        """The worst period of each component that fails. A missing number fails."""
        allowed = tolerance + _RELATIVE * np.where(np.isfinite(self.scale), np.abs(self.scale), 0.0)
        failing = np.where(self.excess <= allowed, 0.0, np.where(np.isnan(self.excess), np.inf, self.excess))
        for column in np.flatnonzero(failing.any(axis=0)):
            period = int(failing[:, column].argmax())
            outage = None if self.outage is None else branches.name(self.outage[period, column])
            yield self.kind, *self.labels[column], tables.period(period), outage, failing[period, column]


def _labels(component: str, names: pd.Index) -> list[tuple[str, Any]]:
    return [(component, name) for name in names]


def _intact_grid(tables: Tables, branches: Branches, flows: Flows) -> Iterator[_Finding]:
    grid, labels = branches.grid, list(branches.labels)
    excess = np.where(branches.active, np.maximum(flows.flows - grid.upper, grid.lower - flows.flows), 0.0)
    yield _Finding("limit", labels, excess, grid.upper)
    turnover = abs(flows.injection).sum(axis=1, keepdims=True) / 100
    yield _Finding("balance", _labels("Bus", tables.buses), abs(flows.imbalance), turnover)
    stored = np.hstack([tables.dense(component, "p0", 0.0) for component in PASSIVE])
    wrong = np.where(branches.active, abs(stored - flows.flows), 0.0)
    yield _Finding("stored flow", labels, wrong, abs(flows.flows).max(initial=0.0))


def _capacities(tables: Tables) -> Iterator[_Finding]:
    for component in ("Generator", "StorageUnit", *MULTI_PORTS):
        extendable = tables.flag(component, "p_nom_extendable")
        size = np.where(extendable, tables.dense(component, "p_nom_opt"), tables.dense(component, "p_nom"))
        lower, upper = (times(tables.dense(component, f"p_{end}_pu"), size) for end in ("min", "max"))
        committable = tables.flag(component, "committable")
        can_stop = committable | tables.flag(component, "maintainable") | (component == "StorageUnit")
        lower = np.where(
            can_stop, np.where(committable & extendable & (lower < 0), -np.inf, lower.clip(max=0)), lower
        )
        upper = np.where(can_stop, upper.clip(min=0), upper)
        power = tables.dense(component, "p0" if component == "Link" else "p", 0.0)
        excess = np.where(tables.active(component), np.maximum(power - upper, lower - power), 0.0)
        yield _Finding("capacity", _labels(component, tables.names(component)), excess, size)


def _shedding(tables: Tables, flows: Flows) -> _Finding:
    """Shedding that is idle under a price above its penalty would have been worth using."""
    units = generator_units(tables, multi_period=False)
    idle = np.flatnonzero(find_shedding(tables, units) & ~tables.flag("Generator", "p"))
    penalty = tables.dense("Generator", "marginal_cost")[:, idle] / tables.dense("Generator", "sign")[:, idle]
    penalty *= tables.scenario_weights()[:, None]
    prices = np.nan_to_num(tables.dense("Bus", "marginal_price", 0.0))[:, units.bus[idle]]
    excess = np.where(units.upper[:, idle] > 0, prices - penalty, 0.0)
    return _Finding("shedding", _labels("Bus", tables.buses[units.bus[idle]]), excess, penalty)


def _after_outages(
    branches: Branches, flows: Flows, lost: IntArray, rating: FloatArray, splitting: set[int]
) -> _Finding:
    excess, cause = np.zeros(rating.shape), np.zeros(rating.shape, dtype=np.intp)
    for topology in flows.topologies:
        where = np.ix_(topology.periods, topology.branches)
        outages = Outages(topology.flow, np.flatnonzero(np.isin(topology.branches, lost)), rating[where])
        excess[where], local, _ = outages.worst(flows.flows[where], 0.0)
        cause[where] = topology.branches[local]
        splitting.update(topology.branches[outages.splitting].tolist())
    return _Finding("outage", list(branches.labels), excess, rating, cause)


def check_network(
    network: Network,
    snapshots: pd.Index,
    branch_outages: BranchOutages = None,
    emergency_ratings: EmergencyRatings = None,
) -> Report:
    """`verify` for exactly these snapshots, as one solve."""
    tables = prepared_tables(network, snapshots)
    branches = read_branches(tables, solved=True)
    return check(tables, branches, run_power_flow(tables, branches), branch_outages, emergency_ratings)
