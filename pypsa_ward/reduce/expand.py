"""From a solved reduced network back to the original grid."""

import logging
import warnings
from typing import Any

from pypsa import Network

from pypsa_ward.adapters.inputs import as_network
from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.branches import read_branches
from pypsa_ward.adapters.pypsa.checksums import changes, changes_to_the_original
from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.adapters.pypsa.edits import take_edits
from pypsa_ward.adapters.pypsa.export import has_other_impedances
from pypsa_ward.adapters.pypsa.injections import has_integers
from pypsa_ward.adapters.pypsa.islands import describe_islands
from pypsa_ward.adapters.pypsa.operating.awards import trim_awards, write_reserve_prices
from pypsa_ward.adapters.pypsa.operating.interfaces import write_interface_flows
from pypsa_ward.adapters.pypsa.operating.inventory import (
    differences,
    expected_results,
    features,
    forget_results,
)
from pypsa_ward.adapters.pypsa.operating.soft_limits import paid_overload
from pypsa_ward.adapters.pypsa.record import (
    SOLUTION,
    as_ranges,
    as_unreduced,
    fingerprint,
    grid_difference,
    read_record,
)
from pypsa_ward.adapters.pypsa.results import take_dispatch, take_grid_results, write_flows, write_no_duals
from pypsa_ward.adapters.pypsa.solution import MULTI_PORTS, ONE_PORTS, solved_snapshots
from pypsa_ward.adapters.pypsa.study import prepared_tables
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import OPTIMIZE, SOLVE_COMMAND, Message, WardError, WardWarning
from pypsa_ward.full_grid import FullGrid, full_grid_of
from pypsa_ward.full_grid.changes import copy_components
from pypsa_ward.reduce.attach import without_reduction
from pypsa_ward.reduce.expand_warnings import SECURE_SOLVE, expand_warnings, last_rows
from pypsa_ward.reduce.model_mismatches import ORDINARY_SHEDDING, older_results
from pypsa_ward.results.prices import expand_prices, restore_older_prices
from pypsa_ward.results.verify import check, check_network, verify
from pypsa_ward.results.verify.solve import read_solve

logger = logging.getLogger("pypsa_ward")


def expand(reduced: Network, original: Any = None, *, time_series: Any = None) -> Network:
    """Return the full network with the solution of a reduced one, which has been checked on the full grid.

    Parameters
    ----------
    reduced : pypsa.Network
        The result of `ward_reduce`, solved. It may have been saved, loaded and solved elsewhere.
    original : pypsa.Network or pandapowerNet, optional
        What it was reduced from. It is not changed. Only a reduced network from a file needs it.
    time_series : mapping of DataFrames, optional
        For a pandapower net, those that it was reduced with.

    Returns
    -------
    pypsa.Network
        A plain network with dispatch, status, flows, angles and prices in PyPSA's usual tables. Without
        `original` it has all the edits that `reduced` was solved with. Otherwise it is a copy of `original`
        with the costs that `reduced` was solved with.

    Warns
    -----
    WardWarning
        If the solution fails `verify` on the original grid, if other data than costs differ between the
        two networks, if the solve had losses, outages or own constraints that the reduced network cannot
        stand for, or if load shedding that was left out would, or might, have lowered the cost.
    """
    record = read_record(reduced)
    snapshots = solved_snapshots(reduced)
    if not len(snapshots) or compat.objective(reduced) is None:
        cure = Message("call reduced.optimize() and check its status", f"run {SOLVE_COMMAND} on it")
        error = "The reduced network is not solved; " + cure + " first."
        hint = " If it is infeasible, it may need load shedding: reduce with " + ORDINARY_SHEDDING + "."
        raise WardError(error + hint if record["shedding"]["left_out"] else error)
    grid = full_grid_of(reduced)
    on_full_grid = grid is not None and (grid.is_in_place or grid.made_the_results_of(reduced))
    if grid is not None and on_full_grid and grid.failure:
        warnings.warn(older_results(grid.failure), WardWarning, stacklevel=2)
    if original is not None:
        network = without_reduction(as_network(original, time_series))
    elif grid is None:
        raise WardError(
            "This reduced network has no full grid, as happens to one that is read from a file; "
            "call expand(reduced, original) with the network that was reduced."
        )
    elif on_full_grid:
        return _from_its_full_grid(reduced, grid)
    else:
        network = grid.original
    if not snapshots.isin(network.snapshots).all() or set(reduced.scenarios) != set(network.scenarios):
        hint = Message(", as they do without a net's time_series=", "")
        raise _wrong_original("its snapshots or scenarios differ" + hint)
    source, target = Tables(reduced, snapshots), prepared_tables(clone(network), snapshots)
    source.scenarios = target.scenarios  # files do not keep their order
    changed = _compare_with_the_record(record, source, target)
    if on_full_grid:  # its results are complete, and the two full networks can be compared directly
        reduced, record, changed = without_reduction(reduced), as_unreduced(record), []
        source = Tables(reduced, snapshots)
    _require_same_units(record, source, target)
    carried, edits = take_edits(source, target, record)
    edits += [*differences(source, target), *changes(Tables(reduced), record), *changed]
    if target.scenarios and has_other_impedances(target, first := reduced.scenarios[0]):
        edits.append(f"the impedances, which come from scenario {first!r} now that it is the first")
    if carried:
        logger.warning("The expanded network has these costs of the reduced one: %s.", "; ".join(carried))

    forget_results(target)
    _add_own_global_constraints(source, target)
    take_dispatch(source, target)
    target.network.meta[SOLUTION] = note = _note(record, source, target)
    write_reserve_prices(target, multi_period=note["multi_period"])
    for _, component, attribute, _ in expected_results(target):
        if attribute == "overload" and not note["left_out"]:  # a branch that went has none
            target.write(component, attribute, paid_overload(target, component))
    if record["grid"] is None:
        take_grid_results(source, target)
        report = check_network(target.network, snapshots, record["branch_outages"] or None)
    else:
        branches, flows = write_flows(target)
        expand_prices(record, source, target, branches, flows)
        restore_older_prices(Tables(network, snapshots), target, last_rows(target, note))
        report = check(target, branches, flows, record["branch_outages"] or None)
    if (
        has_integers(target, linearized=note["linearized"])
        and not target.dense("Bus", "marginal_price", 0.0).any()
    ):
        cure = OPTIMIZE + " has them."
        logger.warning("An integer solve by stock PyPSA has no prices, so they are NaN. " + cure)
        write_no_duals(target)
    write_interface_flows(target)
    if not note["own_rows"]:
        trim_awards(target)
    describe_islands(target)
    for message in expand_warnings(record, source, target, report, edits, note):
        warnings.warn(message, WardWarning, stacklevel=2)
    return target.network


def _from_its_full_grid(reduced: Network, grid: FullGrid) -> Network:
    """The solve has checked the result, unless it left out the outages that the reduction was made for."""
    full, outages = without_reduction(reduced), grid.record["branch_outages"] or None
    if outages or not grid.made_the_results_of(reduced):
        report = verify(full, branch_outages=outages)
        if not report.ok:
            advice = " " + SECURE_SOLVE if "outage" in set(report.violations["kind"]) else ""
            warnings.warn(str(report) + advice, WardWarning, stacklevel=3)
    return full


def _add_own_global_constraints(source: Tables, target: Tables) -> None:
    """One without a type is a user's way to get the dual of an own constraint."""
    limits = source.static("GlobalConstraint")
    own = limits.index[limits["type"] == ""].difference(target.names("GlobalConstraint"), sort=False)
    copy_components(source.network, target.network, "GlobalConstraint", own)


def _note(record: dict[str, Any], source: Tables, target: Tables) -> dict[str, Any]:
    solve = read_solve(source, compat.model_of(source.network))
    note = {
        "objective": float(compat.objective(source.network) or 0.0),
        "shedding_left_out": record["shedding"]["left_out"] > 0,
        "linearized": solve.linearized,
        "multi_period": solve.multi_period,
        "own_rows": solve.own_rows,
    }
    if features(target):
        note["left_out"] = solve.left_out
    if (rows := solve.last_rows()) is not None:
        note["snapshots"] = as_ranges(target.network.snapshots.get_indexer(source.network.snapshots[rows]))
    return note


def _wrong_original(cause: str) -> WardError:
    cure = "; pass that one, or reduce again."
    return WardError("The original is not the network that was reduced: " + cause + cure)


def _compare_with_the_record(record: dict[str, Any], source: Tables, target: Tables) -> list[str]:
    """Refuse an original on another grid, and name what else has changed in it."""
    whole = Tables(target.network)
    if record["grid"] is None:  # nothing was reduced
        if any(
            not whole.names(c).sort_values().equals(source.names(c).sort_values()) for c in ("Bus", *PASSIVE)
        ):
            raise _wrong_original("its buses or branches differ")
        return []
    branches = read_branches(whole)
    if cause := grid_difference(record["grid"], fingerprint(whole, branches)):
        raise _wrong_original(cause)
    return list(changes_to_the_original(whole, branches, source, record))


def _require_same_units(record: dict[str, Any], source: Tables, target: Tables) -> None:
    for component in (*ONE_PORTS, *MULTI_PORTS):
        ours, theirs = target.names(component), source.names(component)
        missing = ours.difference(theirs)
        if len(missing) != (record["shedding"]["left_out"] if component == "Generator" else 0):
            example = f", such as {missing[0]!r}" if len(missing) else ""
            raise _wrong_original(f"the two differ in their {component} components{example}")
