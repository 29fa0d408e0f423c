"""Prices and branch duals on the full grid, from those of a reduced network."""

import warnings
from itertools import product
from typing import Any

import numpy as np

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.branches import Branches
from pypsa_ward.adapters.pypsa.results import write_branch_duals, write_branches
from pypsa_ward.adapters.pypsa.security import outage_positions
from pypsa_ward.adapters.pypsa.solution import Flows
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.elimination.prices import recover_prices
from pypsa_ward.errors import WardWarning, option
from pypsa_ward.grid import ActiveLimits, FloatArray, IntArray
from pypsa_ward.grid.outages import Outages

# How close to its limit a branch counts as binding. The later ones are for interior-point solutions.
_NEARNESS = (1e-7, 1e-4, 1e-2)


def expand_prices(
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
    in_law = free & ~branches.lawless
    ends = branches.grid.bus0[in_law], branches.grid.bus1[in_law]
    below, above = (room[:, tied] for room in _room(record, target, branches, flows))
    size = np.maximum(np.where(np.isfinite(grid.upper), abs(grid.upper), 0.0), 10.0)

    full, duals = np.full(flows.injection.shape, np.nan), np.zeros(flows.flows.shape)
    weights = target.objective_weights(multi_period=compat.is_multi_period(source.network))
    open_periods = np.flatnonzero(weights)  # PyPSA divides by the weight, so the others have no price
    full[np.ix_(open_periods, known)] = prices[open_periods]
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
        cause = (
            f"The prices at {target.period(open_periods[0])} and {len(open_periods) - 1} more snapshots "
            "do not follow from the limits that bind, so they are NaN at removed buses. Pass in "
        )
        needed = " each bus whose price you need, and each branch that your own constraints refer to."
        warnings.warn(cause + option("keep=") + needed, WardWarning, stacklevel=3)
    target.write("Bus", "marginal_price", full)
    if any(source.network.c[c].dynamic["mu_upper"].size for c in ("Generator", "Link", *PASSIVE)):
        _write_duals(source, target, branches, np.where(free, np.nan, duals * weights[:, None]))


def _write_duals(source: Tables, target: Tables, branches: Branches, duals: FloatArray) -> None:
    """Where one is NaN, a branch that stayed has its own from the solve."""
    write_branch_duals(target, branches, duals)
    gone = np.concatenate([~target.names(component).isin(source.names(component)) for component in PASSIVE])
    if (unknown := np.isnan(duals) & gone).any():
        for attribute in ("mu_lower", "mu_upper"):
            written = np.hstack([target.dense(component, attribute) for component in PASSIVE])
            write_branches(target, branches, attribute, np.where(unknown, np.nan, written))
        name = branches.name(int(unknown.any(axis=0).argmax()))
        cause = f"The prices do not tell the dual of {name!r} from that of a kept branch, so it is NaN."
        warnings.warn(f"{cause} Pass it in " + option("keep=") + " too.", WardWarning, stacklevel=4)


def restore_older_prices(original: Tables, target: Tables, last: IntArray) -> None:
    """A reduction keeps an older dispatch and drops its prices. `last` are the rows of the latest solve."""
    older = np.tile(~np.isin(target.rows, last), target.n_scenarios)
    if not older.any() or not original.network.c.buses.dynamic["marginal_price"].size:
        return
    older &= ~np.nan_to_num(target.dense("Bus", "marginal_price", 0.0)).any(axis=1)
    older &= (original.dense("Generator", "p", 0.0) == target.dense("Generator", "p", 0.0)).all(axis=1)
    for component, attribute in (("Bus", "marginal_price"), *product(PASSIVE, ("mu_lower", "mu_upper"))):
        if older.any() and original.network.c[component].dynamic[attribute].size:
            then, now = (tables.dense(component, attribute, 0.0) for tables in (original, target))
            target.write(component, attribute, np.where(older[:, None], then, now))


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
        for outaged, factors in Outages(
            topology.flow, np.flatnonzero(np.isin(topology.branches, lost)), rating
        ).factors():
            for outage, shares in zip(outaged, factors, strict=True):
                after = before + before[:, [outage]] * shares
                least, most = np.minimum(least, after), np.maximum(most, after)
        below[where], above[where] = (
            np.minimum(below[where], least + rating),
            np.minimum(above[where], rating - most),
        )
    return below, above
