"""Run every rule over a solved network, and collect what fails."""

import warnings
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.inputs import as_solved_network, own_outages
from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.branches import Branches, read_branches
from pypsa_ward.adapters.pypsa.delays import has_misreported_ports
from pypsa_ward.adapters.pypsa.failures import last_failure
from pypsa_ward.adapters.pypsa.operating.soft_limits import PENALTY, paid_overload
from pypsa_ward.adapters.pypsa.security import (
    BranchOutages,
    EmergencyRatings,
    post_outage_rating,
    read_contingencies,
    with_case,
)
from pypsa_ward.adapters.pypsa.solution import Flows, branch_losses, run_power_flow, solved_snapshots
from pypsa_ward.adapters.pypsa.study import prepared_tables
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.adapters.pypsa.validation import GapError
from pypsa_ward.errors import WardError, WardWarning
from pypsa_ward.full_grid import full_network, lacks_its_grid
from pypsa_ward.results.verify import dispatch, investment, storage
from pypsa_ward.results.verify.commitment import set_statuses, statuses
from pypsa_ward.results.verify.finding import TOLERANCE, Finding, Findings
from pypsa_ward.results.verify.global_constraints import global_constraints
from pypsa_ward.results.verify.grid import SolvedGrid, stored_flows
from pypsa_ward.results.verify.interfaces import interfaces
from pypsa_ward.results.verify.maintenance import maintenance
from pypsa_ward.results.verify.objective import objective, whole_problem
from pypsa_ward.results.verify.ports import ports
from pypsa_ward.results.verify.ramps import ramps
from pypsa_ward.results.verify.report import COLUMNS, OVERLOAD_COLUMNS, Report
from pypsa_ward.results.verify.reserves import reserves
from pypsa_ward.results.verify.shedding import shedding
from pypsa_ward.results.verify.solve import Solve, busy, read_solve
from pypsa_ward.results.verify.tiers import start_up_tiers
from pypsa_ward.results.verify.windows import windows

_RULES = (
    dispatch.ranges,
    dispatch.set_points,
    dispatch.energy_limits,
    statuses,
    set_statuses,
    ramps,
    maintenance,
    storage.storage_units,
    storage.stores,
    ports,
    investment.capacities,
    investment.limits_per_bus,
    investment.growth,
    global_constraints,
    interfaces,
    reserves,
    start_up_tiers,
    whole_problem,
    objective,
    shedding,
)


def verify(
    network: Network,
    *,
    branch_outages: BranchOutages = None,
    emergency_ratings: EmergencyRatings = None,
    tolerance: float = TOLERANCE,
) -> Report:
    """Check a solved network against PyPSA's rules, from its tables alone.

    It checks the grid with a DC power flow of the dispatch, then units, storage, links, investments, global
    constraints, interfaces, reserves and the objective. What it cannot check is in ``Report.unchecked``.
    Where load shedding was left out of the solve, it also checks that no price is above the penalty.

    Parameters
    ----------
    network : pypsa.Network or pandapower net
        A solved network, such as the result of `expand` or `optimize`. It is not changed. What `ward_reduce`
        returned is checked on its full grid.
    branch_outages : "all", "case", list or mapping, optional
        Check the flows after each of these outages. The default is those of the last solve, and ``[]`` none.
    emergency_ratings : float, str or mapping, optional
        The ratings after an outage, as for `optimize`. The outages of the last solve bring its ratings.
    tolerance : float
        The excess that is let pass, in MW or the rule's own unit, on top of the solver's rounding.

    Examples
    --------
    >>> report = verify(network)
    >>> report.ok
    True
    """
    given, network = network, full_network(as_solved_network(network))
    branch_outages, emergency_ratings = with_case(network, branch_outages, emergency_ratings)
    branch_outages = own_outages(given, branch_outages)
    snapshots = _snapshots_with_results(network)
    if not len(snapshots):
        raise WardError("The network has no dispatch to verify; solve it first.")
    solve = read_solve(_read(network, snapshots), compat.model_of(network))
    report = _report(windows(solve), None, branch_outages, emergency_ratings, tolerance, recall=True)
    if (failure := last_failure(given)) and not failure.is_of_a_window:
        report.unchecked.append(
            f"the last solve, which ended as {failure.condition!r}; these results are older"
        )
    if lack := lacks_its_grid(network):
        report.unchecked.append("the removed buses and branches, since this reduced network has no full grid")
        warnings.warn(
            f"{lack} To check that grid, call expand(reduced, original).", WardWarning, stacklevel=2
        )
    return report


def check_network(
    network: Network,
    snapshots: pd.Index,
    branch_outages: BranchOutages = None,
    emergency_ratings: EmergencyRatings = None,
) -> Report:
    """`verify` for exactly these snapshots, which were solved as one problem."""
    solve = read_solve(_read(network, snapshots), compat.model_of(network))
    return _report([solve], None, branch_outages, emergency_ratings, TOLERANCE)


def check(
    tables: Tables,
    branches: Branches,
    flows: Flows,
    branch_outages: BranchOutages = None,
    emergency_ratings: EmergencyRatings = None,
    tolerance: float = TOLERANCE,
) -> Report:
    """`verify` for a network that has been read already."""
    solves = windows(read_solve(tables, compat.model_of(tables.network)))
    return _report(solves, (branches, flows), branch_outages, emergency_ratings, tolerance)


def _snapshots_with_results(network: Network) -> pd.Index:
    """A snapshot without load looks the same solved or not, so the latest solve's record decides."""
    tables = Tables(network)
    last = read_solve(tables, compat.model_of(network)).last_rows()
    if last is None:
        return solved_snapshots(network)
    if len(last) == len(tables.rows) or not np.delete(busy(tables), last).any():
        return network.snapshots[last]
    return network.snapshots[network.snapshots.isin(solved_snapshots(network)) | np.isin(tables.rows, last)]


def _read(network: Network, snapshots: pd.Index) -> Tables:
    try:
        return prepared_tables(network, snapshots)
    except WardError:  # such as a unit at an unknown bus, which PyPSA leaves out of every balance
        return Tables(network, snapshots)


def _report(
    solves: list[Solve],
    given: tuple[Branches, Flows] | None,
    branch_outages: BranchOutages,
    emergency_ratings: EmergencyRatings,
    tolerance: float,
    *,
    recall: bool = False,
) -> Report:
    """The first of `solves` has all the snapshots, and `given` is its power flow.

    With `recall`, each is held to its own outages unless others are given.
    """
    rows: list[tuple[Any, ...]] = []
    unchecked: list[str] = []
    skipped: list[str] = []
    with np.errstate(all="ignore"):  # bounds may be infinite or missing
        for solve in solves:
            asked, flows = (branch_outages, emergency_ratings), given if solve is solves[0] else None
            if recall and branch_outages is None:
                grid = _grid_as_solved(solve, emergency_ratings, skipped)
            else:
                grid = _grid(solve, flows, *asked, skipped)
            for found in chain(grid, *(rule(solve) for rule in _RULES)):
                if isinstance(found, str):
                    unchecked.append(found)
                else:
                    rows.extend(found.rows(solve.tables, tolerance))
    worst = {row[:3]: row for row in sorted(rows, key=lambda row: row[-1])}
    violations = pd.DataFrame(list(worst.values()), columns=COLUMNS)
    violations["snapshot"] = pd.Series([row[3] for row in worst.values()], dtype=object)
    tables = solves[0].tables
    return Report(
        violations.sort_values("excess", ascending=False, ignore_index=True),
        len(tables.snapshots),
        len(tables.network.snapshots),
        skipped,
        list(dict.fromkeys(unchecked)),
        _overloads(tables, tolerance),
    )


def _overloads(tables: Tables, tolerance: float) -> pd.DataFrame:
    rows = []
    for component in (*PASSIVE, "GlobalConstraint"):
        if tables.has(component, PENALTY):
            paid, names = paid_overload(tables, component), tables.names(component)
            rows += [
                (component, names[k], tables.period(t), paid[t, k]) for t, k in np.argwhere(paid > tolerance)
            ]
    return pd.DataFrame(sorted(rows, key=lambda row: -row[-1]), columns=OVERLOAD_COLUMNS)


def _grid_as_solved(solve: Solve, emergency_ratings: EmergencyRatings, skipped: list[str]) -> Findings:
    outages, ratings = solve.outages
    try:
        yield from _grid(
            solve, None, outages, ratings if emergency_ratings is None else emergency_ratings, skipped
        )
    except WardError as error:
        if outages is None or emergency_ratings is not None:
            raise
        yield f"the outages of the last solve, which no longer fit the network ({error})"


def _grid(
    solve: Solve,
    given: tuple[Branches, Flows] | None,
    branch_outages: BranchOutages,
    emergency_ratings: EmergencyRatings,
    skipped: list[str],
) -> Iterator[Finding | str]:
    """The findings on the grid. The outages that split an island are added to `skipped`."""
    tables = solve.tables
    if not len(tables.buses):
        return
    if given is None and not solve.whole and has_misreported_ports(tables):
        yield "the grid in earlier windows, for which PyPSA has not stored what a delayed port delivered"
        return
    losses = branch_losses(tables)
    if given is None or losses is not None:
        given = _power_flow(tables, losses)
    if given is None:
        yield from stored_flows(solve, losses)
        if branch_outages is not None:
            yield "the flows after outages"
        return
    branches, flows = given
    grid = SolvedGrid(solve, branches, flows, losses)
    yield from grid.intact()
    if len((lost := read_contingencies(tables, branches, branch_outages)).branches):
        yield from grid.after_outages(lost, post_outage_rating(tables, branches, emergency_ratings))
        if not skipped:
            skipped += [name for _, name in sorted(grid.splitting.items())]


def _power_flow(tables: Tables, losses: np.ndarray | None) -> tuple[Branches, Flows] | None:
    """None if the branches do not determine one."""
    ends = [tables.bus_numbers(c, end) for c in ("Line", "Transformer") for end in ("bus0", "bus1")]
    if (np.concatenate(ends) < 0).any():
        return None
    try:
        branches = read_branches(tables, solved=True)
        return branches, run_power_flow(tables, branches, losses)
    except GapError:
        return None
