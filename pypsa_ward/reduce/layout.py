"""Decide what stays: the paper's five steps on one study."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pypsa import Network

from pypsa_ward.adapters.pypsa.branches import Kept, read_branches
from pypsa_ward.adapters.pypsa.operating.interfaces import in_an_interface
from pypsa_ward.adapters.pypsa.security import BranchOutages, outage_positions, post_outage_rating, with_case
from pypsa_ward.adapters.pypsa.study import Study, branch_positions, find_names, prepared_tables
from pypsa_ward.adapters.pypsa.tables import PASSIVE
from pypsa_ward.elimination import Skeleton, choose_skeleton
from pypsa_ward.errors import OPTIMIZE, WardError, option
from pypsa_ward.grid import ActiveLimits, BoolArray, Grid, IntArray
from pypsa_ward.grid.outages import Outages
from pypsa_ward.reduce.options import Options
from pypsa_ward.screening import BoxScreener
from pypsa_ward.screening.security import after_outages


@dataclass(frozen=True)
class Layout:
    """Every decision of a reduction. It fits any data that its screening covered."""

    active: ActiveLimits
    skeleton: Skeleton
    flat: bool
    untouched: BoolArray  # (branches of the grid,) kept with their own limits
    notes: dict[str, Any]  # the part of the record that does not depend on the data


class Named(NamedTuple):
    buses: BoolArray
    branches: IntArray  # positions among all branches


def carried_outages(network: Network, branch_outages: BranchOutages) -> BranchOutages:
    """With ``"case"`` spelt out. PyPSA holds the flows after an outage to the normal ratings."""
    outages, column = with_case(network, branch_outages)
    if column is not None:
        tables = prepared_tables(network)
        branches = read_branches(tables)
        if (post_outage_rating(tables, branches, column) != branches.rating).any():
            cure = "use " + OPTIMIZE + ", or name the outages to hold the normal ratings after them."
            raise WardError("A reduced network cannot hold the case's emergency ratings; " + cure)
    return outages


def kept_on_request(study: Study, options: Options) -> Named:
    """What `keep` names, and the branches of interfaces."""
    found = find_names(study.tables, options.keep, ("Bus", *PASSIVE), option("keep"))
    branches = np.union1d(
        branch_positions(study.tables, found), np.flatnonzero(in_an_interface(study.tables))
    )
    return Named(np.isin(np.arange(study.grid.n_buses), found["Bus"]), branches)


def screen(study: Study, grid: Grid, options: Options) -> ActiveLimits:
    """Step 1, for the methods that need no schedule."""
    if options.active is not None:
        named = branch_positions(study.tables, find_names(study.tables, options.active, PASSIVE, "active"))
        everywhere = np.broadcast_to(study.in_grid_of(named), grid.upper.shape)
        return ActiveLimits(everywhere, everywhere)
    if not (soft := study.soft).any():
        return _screened(grid, options)
    # A limit that may be broken proves nothing about another, and the box leans on no limit at all.
    return _screened(grid.without_limits(soft), options) | BoxScreener().screen(grid).only(soft)


def _screened(grid: Grid, options: Options) -> ActiveLimits:
    found = options.screener.screen(grid)
    if not isinstance(found, ActiveLimits) or {np.shape(found.lower), np.shape(found.upper)} != {
        grid.upper.shape
    }:
        raise WardError(
            f"{options.method}.screen must return ActiveLimits of two arrays of shape {grid.upper.shape}."
        )
    return ActiveLimits(np.asarray(found.lower, bool), np.asarray(found.upper, bool)) & ActiveLimits.all_of(
        grid
    )


def can_carry_outages(study: Study) -> bool:
    """An equivalent line has one rating for before and after an outage, and fixed outage factors."""
    every = study.branches
    return not every.steerable.any() and bool((study.grid.upper == every.rating[:, study.in_grid]).all())


def decide(study: Study, grid: Grid, screened: Grid, active: ActiveLimits, options: Options) -> Layout:
    """Steps 2 to 5 on `grid`. The limits were screened over the injections of `screened`."""
    every = study.branches
    buses, named = kept_on_request(study, options)
    lost = outage_positions(study.tables, every, options.branch_outages)
    outages = Outages(
        study.power_flow, np.flatnonzero(study.in_grid_of(lost)), every.rating[:, study.in_grid]
    )
    if len(lost):
        if not can_carry_outages(study):
            raise WardError(
                option("branch_outages") + " cannot be combined with angle limits, optimised phase shifts or "
                "branches that come and go; use PyPSA's optimize_security_constrained on the full network."
            )
        active |= after_outages(screened, outages)
    secured = study.in_grid[outages.branches]

    reasons = study.protected | {
        Kept.NAMED: buses.copy(),
        Kept.OUTAGE: np.zeros_like(buses),
        Kept.SOFT: np.zeros_like(buses),
    }
    soft = study.in_grid[study.soft & active.branches]
    for reason, branches in ((Kept.NAMED, named), (Kept.OUTAGE, secured), (Kept.SOFT, soft)):
        reasons[reason][every.grid.bus0[branches]] = reasons[reason][every.grid.bus1[branches]] = True
    protected = np.asarray(np.any(list(reasons.values()), axis=0))
    untouched = study.pinned | study.in_grid_of(np.concatenate([named, secured, soft]))
    untouched |= study.in_grid_of(np.flatnonzero(study.foreign_branches))
    skeleton, flat = choose_skeleton(
        grid, active.branches, options.rules, options.chosen_shape, protected=protected, pinned=untouched
    )

    def labels(positions: IntArray) -> list[list[str]]:
        return [[str(part) for part in label] for label in every.labels[positions]]

    notes = {
        "screening": options.method,
        "preset": options.preset,
        "keep": [options.keep]
        if isinstance(options.keep, str)
        else [_plain(entry) for entry in options.keep],
        "protected": {reason.value: int(which.sum()) for reason, which in reasons.items() if which.any()},
        "untouched": labels(np.union1d(study.in_grid[untouched], np.flatnonzero(every.steerable))),
        "active_branches": labels(study.in_grid[active.branches]),
        "active_limits": int(active.lower.sum() + active.upper.sum()),
        "branch_outages": labels(secured),
        "skipped_outages": labels(study.in_grid[outages.splitting]),
    }
    return Layout(active, skeleton, flat, untouched, notes)


def _plain(entry: Any) -> Any:
    return [str(part) for part in entry] if isinstance(entry, tuple | list) else str(entry)
