"""From a solved reduced network back to the original grid."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from pypsa_ward.adapters.inputs import as_network
from pypsa_ward.adapters.linopy.compat import is_built
from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.branches import Branches, read_branches
from pypsa_ward.adapters.pypsa.edits import take_edits
from pypsa_ward.adapters.pypsa.injections import has_integers
from pypsa_ward.adapters.pypsa.islands import describe_islands
from pypsa_ward.adapters.pypsa.record import SOLUTION, as_ranges, fingerprint, grid_difference, read_record
from pypsa_ward.adapters.pypsa.results import (
    take_dispatch,
    take_grid_results,
    write_branch_duals,
    write_flows,
)
from pypsa_ward.adapters.pypsa.security import outage_positions
from pypsa_ward.adapters.pypsa.solution import MULTI_PORTS, ONE_PORTS, Flows, solved_snapshots
from pypsa_ward.adapters.pypsa.stand_ins import saturated_hubs
from pypsa_ward.adapters.pypsa.study import prepared_tables
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables, clone
from pypsa_ward.elimination.prices import recover_prices
from pypsa_ward.errors import WardError, WardWarning
from pypsa_ward.grid import ActiveLimits, FloatArray
from pypsa_ward.grid.outages import Outages
from pypsa_ward.reduce.shedding_trial import doubt_about_shedding
from pypsa_ward.results.verify import Report, check, check_network
from pypsa_ward.results.verify.solve import read_solve

if TYPE_CHECKING:
    from pypsa import Network

logger = logging.getLogger("pypsa_ward")

# How close to its limit a branch counts as binding. The later ones are for interior-point solutions.
_NEARNESS = (1e-7, 1e-4, 1e-2)
_REDUCE_AGAIN = "Change the original network, then reduce it again."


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
        two networks, or if load shedding that was left out would, or might, have lowered the cost.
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
    _require_same_network(record, source, target)
    carried, edits = take_edits(source, target)
    if carried:
        logger.warning("The expanded network has these costs of the reduced one: %s.", "; ".join(carried))

    take_dispatch(source, target)
    target.network.meta[SOLUTION] = note = _note(record, source, target)
    if record["grid"] is None:
        take_grid_results(source, target)
        report = check_network(target.network, snapshots)
    else:
        branches, flows = write_flows(target)
        _expand_prices(record, source, target, branches, flows)
        report = check(target, branches, flows, record["branch_outages"] or None)
    describe_islands(target)
    for complaint in _complaints(record, source, target, report, edits, note):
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
    if (rows := solve.last_rows()) is not None:
        note["snapshots"] = as_ranges(target.network.snapshots.get_indexer(source.network.snapshots[rows]))
    return note


def _complaints(
    record: dict[str, Any],
    source: Tables,
    target: Tables,
    report: Report,
    edits: list[str],
    note: dict[str, Any],
) -> Iterator[str]:
    if not report.ok:
        yield f"{report} {_advice(report, record, edits)}"
    elif edits:
        yield (
            f"The reduced network was solved with other data than the original has: {'; '.join(edits)}. "
            f"The result may not be the original's optimum. {_REDUCE_AGAIN}"
        )
    if hubs := saturated_hubs(source, record["prefix"]):
        yield (
            f"Bus {hubs[0]!r} had more capacity in the solve than when it was reduced, so the result "
            f"may not be the optimum. {_REDUCE_AGAIN}"
        )
    if report.ok and note["shedding_left_out"] and not _prices_clear_shedding(source, target, note):
        left_out = target.names("Generator").difference(source.names("Generator"))
        if doubt := doubt_about_shedding(source.network, target, left_out, record["branch_outages"] or None):
            note.update(shedding_in_doubt=doubt.buses, shedding_saves=doubt.saving)
            cure = f"keep={[*record['keep'], *doubt.buses]!r}" if doubt.buses else 'shedding="ordinary"'
            yield f"{doubt.message} Reduce again with {cure}, or use pypsa_ward.optimize."


def _prices_clear_shedding(source: Tables, target: Tables, note: dict[str, Any]) -> bool:
    """A price below the penalty proves that shedding is idle, but only in a linear problem."""
    model = compat.model_of(source.network)
    if is_built(model):
        integer = "MI" in model.type or len(model.variables.sos) > 0
        if model.solver_name == "scip":  # what linopy reads from it are no duals of the linear program
            return False
    else:
        integer = has_integers(target, linearized=note["linearized"])
    prices = target.dense("Bus", "marginal_price")
    return (
        not integer
        and bool(source.network.c.buses.dynamic["marginal_price"].size)
        and bool(np.isfinite(prices).all() and prices.any())
    )


def _wrong_original(cause: str) -> WardError:
    return WardError(
        f"The original is not the network that was reduced: {cause}; pass that one, or reduce again."
    )


def _require_same_network(record: dict[str, Any], source: Tables, target: Tables) -> None:
    whole = Tables(target.network)
    if record["grid"] is None:  # nothing was reduced
        if any(
            not whole.names(c).sort_values().equals(source.names(c).sort_values()) for c in ("Bus", *PASSIVE)
        ):
            raise _wrong_original("its buses or branches differ")
    elif cause := grid_difference(record["grid"], fingerprint(whole, read_branches(whole))):
        raise _wrong_original(cause)
    for component in (*ONE_PORTS, *MULTI_PORTS):
        ours, theirs = target.names(component), source.names(component)
        missing = ours.difference(theirs)
        if len(missing) != (record["shedding"]["left_out"] if component == "Generator" else 0):
            example = f", such as {missing[0]!r}" if len(missing) else ""
            raise _wrong_original(f"the two differ in their {component} components{example}")


def _advice(report: Report, record: dict[str, Any], edits: list[str]) -> str:
    kinds = set(report.violations["kind"])
    if edits or kinds - {"limit", "outage", "shedding"}:
        return f"The data changed after the reduction{': ' * bool(edits)}{'; '.join(edits)}. {_REDUCE_AGAIN}"
    if "outage" in kinds:
        return (
            "Solve with reduced.optimize.optimize_security_constrained("
            "branch_outages=summary(reduced).branch_outages)."
        )
    keep = list(dict.fromkeys([*record["keep"], *report.keep]))
    return f"Reduce again with keep={keep!r}, or use pypsa_ward.optimize, which does so by itself."


def _expand_prices(
    record: dict[str, Any], source: Tables, target: Tables, branches: Branches, flows: Flows
) -> None:
    if not source.network.c.buses.dynamic["marginal_price"].size:
        return
    position = source.buses.get_indexer(target.buses)
    known = np.flatnonzero(position >= 0)
    prices = np.nan_to_num(source.dense("Bus", "marginal_price", 0.0))[:, position[known]]

    # Any row of the model, the user's own included, can put a price on a branch that stayed untouched.
    free = np.isin(np.arange(len(branches.labels)), outage_positions(target, branches, record["untouched"]))
    tied = np.flatnonzero(branches.active.all(axis=0) & ~branches.steerable)
    grid = branches.grid.part(np.arange(len(target.buses)), tied)
    ends = branches.grid.bus0[free], branches.grid.bus1[free]
    below, above = (room[:, tied] for room in _room(record, target, branches, flows))
    size = np.maximum(np.where(np.isfinite(grid.upper), abs(grid.upper), 0.0), 10.0)

    full, duals = np.full(flows.injection.shape, np.nan), np.zeros(flows.flows.shape)
    full[:, known] = prices
    open_periods = np.arange(target.n_periods)
    for nearness in _NEARNESS:
        near = nearness * size[open_periods]
        binding = ActiveLimits(below[open_periods] <= near, above[open_periods] <= near).only(~free[tied])
        found, dual, good = recover_prices(
            grid.during(open_periods), known, prices[open_periods], binding, ends
        )
        full[open_periods[good]] = found[good]
        duals[np.ix_(open_periods[good], tied)] = dual[good]
        if not len(open_periods := open_periods[~good]):
            break
    else:
        warnings.warn(
            f"The prices at {target.period(open_periods[0])} and {len(open_periods) - 1} more snapshots "
            "do not follow from the limits that bind, so they are NaN at removed buses. If your own "
            "constraints refer to a branch, pass it in keep=.",
            WardWarning,
            stacklevel=3,
        )
    target.write("Bus", "marginal_price", full)
    if any(source.network.c[c].dynamic["mu_upper"].size for c in ("Generator", "Link", *PASSIVE)):
        duals *= target.objective_weights(multi_period=compat.is_multi_period(source.network))[:, None]
        write_branch_duals(target, branches, np.where(free, np.nan, duals))


def _room(
    record: dict[str, Any], tables: Tables, branches: Branches, flows: Flows
) -> tuple[FloatArray, FloatArray]:
    """(periods, branches): how far each flow is from its lower and upper limit, outages included."""
    below, above = flows.flows - branches.grid.lower, branches.grid.upper - flows.flows
    lost = outage_positions(tables, branches, record["branch_outages"])
    for topology in flows.topologies if len(lost) else ():
        where = np.ix_(topology.periods, topology.branches)
        before, rating = flows.flows[where], branches.rating[where]
        least, most = before, before
        for block, factors in Outages(
            topology.flow, np.flatnonzero(np.isin(topology.branches, lost)), rating
        ).factors():
            for outage, shares in zip(block, factors, strict=True):
                after = before + before[:, [outage]] * shares
                least, most = np.minimum(least, after), np.maximum(most, after)
        below[where], above[where] = (
            np.minimum(below[where], least + rating),
            np.minimum(above[where], rating - most),
        )
    return below, above
