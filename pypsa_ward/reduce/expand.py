"""From a solved reduced network back to the original grid."""

from __future__ import annotations

import logging
import warnings
from typing import TYPE_CHECKING, Any

from pypsa_ward.adapters.inputs import as_network
from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.branches import read_branches
from pypsa_ward.adapters.pypsa.checksums import changes, changes_to_the_original
from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.adapters.pypsa.edits import take_edits
from pypsa_ward.adapters.pypsa.export import has_other_impedances
from pypsa_ward.adapters.pypsa.islands import describe_islands
from pypsa_ward.adapters.pypsa.operating.inventory import differences, expected_results, forget_results
from pypsa_ward.adapters.pypsa.operating.reserves import write_reserve_prices
from pypsa_ward.adapters.pypsa.operating.soft_limits import paid_overload
from pypsa_ward.adapters.pypsa.record import SOLUTION, as_ranges, fingerprint, grid_difference, read_record
from pypsa_ward.adapters.pypsa.results import (
    take_dispatch,
    take_grid_results,
    write_flows,
)
from pypsa_ward.adapters.pypsa.solution import MULTI_PORTS, ONE_PORTS, solved_snapshots
from pypsa_ward.adapters.pypsa.study import prepared_tables
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import WardError, WardWarning
from pypsa_ward.reduce.complaints import complaints, last_rows
from pypsa_ward.results.prices import expand_prices, restore_older_prices
from pypsa_ward.results.verify import check, check_network
from pypsa_ward.results.verify.solve import read_solve

if TYPE_CHECKING:
    from pypsa import Network

logger = logging.getLogger("pypsa_ward")


def expand(reduced: Network, original: Any, *, time_series: Any = None) -> Network:
    """Carry the solution of a reduced network over to the original grid, and check it there.

    Parameters
    ----------
    reduced : pypsa.Network
        The result of `ward_reduce`, solved. It may have been saved, loaded and solved elsewhere.
    original : pypsa.Network or pandapowerNet
        What it was reduced from. It is not changed.
    time_series : mapping of DataFrames, optional
        For a pandapower net, those that it was reduced with.

    Returns
    -------
    pypsa.Network
        A copy of `original` with dispatch, status, flows, angles and prices in PyPSA's usual tables.
        It has the costs that `reduced` was solved with.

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
        hint = ' If it is infeasible, it may need load shedding: reduce with shedding="ordinary".'
        raise WardError(
            "The reduced network is not solved; call reduced.optimize() and check its status first."
            + hint * bool(record["shedding"]["left_out"])
        )
    network = as_network(original, time_series)
    if not snapshots.isin(network.snapshots).all() or set(reduced.scenarios) != set(network.scenarios):
        raise _wrong_original("its snapshots or scenarios differ, as they do without a net's time_series=")
    source, target = Tables(reduced, snapshots), prepared_tables(clone(network), snapshots)
    source.scenarios = target.scenarios  # files do not keep their order
    changed = _compare_with_the_record(record, source, target)
    _require_same_units(record, source, target)
    carried, edits = take_edits(source, target, record)
    edits += [*differences(source, target), *changes(Tables(reduced), record), *changed]
    if target.scenarios and has_other_impedances(target, first := reduced.scenarios[0]):
        edits.append(f"the impedances, which come from scenario {first!r} now that it is the first")
    if carried:
        logger.warning("The expanded network has these costs of the reduced one: %s.", "; ".join(carried))

    forget_results(target)
    take_dispatch(source, target)
    target.network.meta[SOLUTION] = note = _note(record, source, target)
    write_reserve_prices(target, multi_period=note["multi_period"])
    for _, component, attribute in expected_results(target):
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
    describe_islands(target)
    for complaint in complaints(record, source, target, report, edits, note):
        warnings.warn(complaint, WardWarning, stacklevel=2)
    return target.network


def _note(record: dict[str, Any], source: Tables, target: Tables) -> dict[str, Any]:
    solve = read_solve(source, compat.model_of(source.network))
    note = {
        "objective": float(compat.objective(source.network) or 0.0),
        "shedding_left_out": record["shedding"]["left_out"] > 0,
        "linearized": solve.linearized,
        "multi_period": solve.multi_period,
        "own_rows": solve.own_rows,
    }
    if expected_results(target):
        note["left_out"] = solve.left_out
    if (rows := solve.last_rows()) is not None:
        note["snapshots"] = as_ranges(target.network.snapshots.get_indexer(source.network.snapshots[rows]))
    return note


def _wrong_original(cause: str) -> WardError:
    return WardError(
        f"The original is not the network that was reduced: {cause}; pass that one, or reduce again."
    )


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
