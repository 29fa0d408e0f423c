"""From a solved reduced network back to the original grid."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from pypsa_ward._inputs import as_network
from pypsa_ward.adapters.pypsa.branches import Branches, read_branches
from pypsa_ward.adapters.pypsa.helpers import saturated_hubs
from pypsa_ward.adapters.pypsa.record import SOLUTION, fingerprint, grid_difference, read_record
from pypsa_ward.adapters.pypsa.results import take_dispatch, write_branch_duals, write_flows
from pypsa_ward.adapters.pypsa.security import outage_positions
from pypsa_ward.adapters.pypsa.solution import MULTI_PORTS, ONE_PORTS, Flows, solved_snapshots
from pypsa_ward.adapters.pypsa.study import prepared_tables
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables, clone
from pypsa_ward.errors import WardError, WardWarning
from pypsa_ward.grid import ActiveLimits, FloatArray
from pypsa_ward.grid.outages import Outages
from pypsa_ward.reduction.prices import recover_prices
from pypsa_ward.results.verify import Report, check

if TYPE_CHECKING:
    from pypsa import Network

# How close to its limit a branch counts as binding. The later ones are for interior-point solutions.
_NEARNESS = (1e-7, 1e-4, 1e-2)
_REDUCE_AGAIN = "Change the original network, then reduce it again."


def expand(reduced: Network, original: Any) -> Network:
    """Carry the solution of a reduced network over to the original grid, and check it there.

    Parameters
    ----------
    reduced : pypsa.Network
        The result of `ward_reduce`, solved. It may have been saved, loaded and solved elsewhere.
    original : pypsa.Network or pandapowerNet
        What it was reduced from. It is not changed.

    Returns
    -------
    pypsa.Network
        A copy of `original` with dispatch, status, flows, angles and prices in PyPSA's usual tables.

    Warns
    -----
    WardWarning
        If the solution fails `verify` on the original grid.
    """
    record = read_record(reduced)
    snapshots = solved_snapshots(reduced)
    if not len(snapshots) or reduced._objective is None:
        raise WardError(
            "The reduced network is not solved; call reduced.optimize() and check its status first."
        )
    network = as_network(original)
    if not snapshots.isin(network.snapshots).all() or set(reduced.scenarios) != set(network.scenarios):
        raise _wrong_original("its snapshots or scenarios differ")
    source, target = Tables(reduced, snapshots), prepared_tables(clone(network), snapshots)
    source.scenarios = target.scenarios  # files do not keep their order
    _require_same_network(record, source, target)

    take_dispatch(source, target)
    branches, flows = write_flows(target)
    _expand_prices(record, source, target, branches, flows)
    target.network.meta[SOLUTION] = {
        "objective": float(reduced._objective),
        "shedding_left_out": record["shedding"]["left_out"] > 0,
    }
    report = check(target, branches, flows, record["branch_outages"] or None)
    if not report.ok:
        warnings.warn(f"{report} {_advice(report, record)}", WardWarning, stacklevel=2)
    if hubs := saturated_hubs(source, record["prefix"]):
        warnings.warn(
            f"Bus {hubs[0]!r} had more capacity in the solve than when it was reduced, so the result "
            f"may not be the optimum. {_REDUCE_AGAIN}",
            WardWarning,
            stacklevel=2,
        )
    return target.network


def _wrong_original(cause: str) -> WardError:
    return WardError(
        f"The original is not the network that was reduced: {cause}; pass that one, or reduce again."
    )


def _require_same_network(record: dict[str, Any], source: Tables, target: Tables) -> None:
    whole = Tables(target.network)
    if cause := grid_difference(record["grid"], fingerprint(whole, read_branches(whole))):
        raise _wrong_original(cause)
    for component in (*ONE_PORTS, *MULTI_PORTS):
        ours, theirs = target.names(component), source.names(component)
        missing = ours.difference(theirs)
        if len(missing) != (record["shedding"]["left_out"] if component == "Generator" else 0):
            example = f", such as {missing[0]!r}" if len(missing) else ""
            raise _wrong_original(f"the two differ in their {component} components{example}")


def _advice(report: Report, record: dict[str, Any]) -> str:
    kinds = set(report.violations["kind"])
    if kinds & {"balance", "capacity"}:
        return f"The data changed after the reduction. {_REDUCE_AGAIN}"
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
        duals *= target.objective_weights(multi_period=bool(source.network._multi_invest))[:, None]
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
