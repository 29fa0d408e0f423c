"""The two halves of a reduction: decide what stays, then build the network and its record."""

from __future__ import annotations

import logging
import time
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pypsa_ward.adapters.pypsa.assembly import assemble, forget_solution, free_prefix
from pypsa_ward.adapters.pypsa.branches import Kept
from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.adapters.pypsa.record import FORMAT, REDUCTION, SOLUTION, fingerprint
from pypsa_ward.adapters.pypsa.security import outage_positions
from pypsa_ward.adapters.pypsa.study import Study, branch_positions, find_names
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.elimination import Equivalent, Skeleton, build_equivalent, choose_skeleton, flatten
from pypsa_ward.errors import WardError
from pypsa_ward.grid import ActiveLimits, BoolArray, Grid, IntArray
from pypsa_ward.grid.outages import Outages
from pypsa_ward.reduce.options import Options
from pypsa_ward.reduce.summary import Summary
from pypsa_ward.screening.security import after_outages
from pypsa_ward.solve.outages import list_outages

if TYPE_CHECKING:
    from pypsa import Network

logger = logging.getLogger("pypsa_ward")


@dataclass(frozen=True)
class Layout:
    """Every decision of a reduction. It fits any data that its screening covered."""

    active: ActiveLimits
    skeleton: Skeleton
    flat: bool
    untouched: BoolArray  # (branches of the grid,) kept with their own limits
    notes: dict[str, Any]  # the part of the record that does not depend on the data


def kept_on_request(study: Study, options: Options) -> tuple[BoolArray, IntArray]:
    """The buses that `keep` names, and the positions of the branches that it names."""
    found = find_names(study.tables, options.keep, ("Bus", *PASSIVE), "keep")
    return np.isin(np.arange(study.grid.n_buses), found["Bus"]), branch_positions(study.tables, found)


def screen(study: Study, grid: Grid, options: Options) -> ActiveLimits:
    """Step 1, for the methods that need no schedule."""
    if options.active is not None:
        named = branch_positions(study.tables, find_names(study.tables, options.active, PASSIVE, "active"))
        everywhere = np.broadcast_to(study.in_grid_of(named), grid.upper.shape)
        return ActiveLimits(everywhere, everywhere)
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


def decide(study: Study, grid: Grid, screened: Grid, active: ActiveLimits, options: Options) -> Layout:
    """Steps 2 to 5 on `grid`. The limits were screened over the injections of `screened`."""
    every = study.branches
    buses, named = kept_on_request(study, options)
    lost = outage_positions(study.tables, every, options.branch_outages)
    outages = Outages(
        study.power_flow, np.flatnonzero(study.in_grid_of(lost)), every.rating[:, study.in_grid]
    )
    if len(lost):
        if every.steerable.any() or (grid.upper != outages.rating).any():
            raise WardError(
                "branch_outages cannot be combined with angle limits, optimised phase shifts or branches "
                "that come and go; use PyPSA's optimize_security_constrained on the full network."
            )
        active |= after_outages(screened, outages)
    secured = study.in_grid[outages.branches]

    reasons = study.protected | {
        Kept.NAMED: buses.copy(),
        Kept.OUTAGE: np.zeros_like(buses),
    }
    for reason, branches in ((Kept.NAMED, named), (Kept.OUTAGE, secured)):
        reasons[reason][every.grid.bus0[branches]] = reasons[reason][every.grid.bus1[branches]] = True
    protected = np.asarray(np.any(list(reasons.values()), axis=0))
    untouched = study.pinned | study.in_grid_of(np.concatenate([named, secured]))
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


def build(network: Network, study: Study, grid: Grid, layout: Layout, started: float) -> Network:
    """The reduced network for the data in `grid`, with its record."""
    equivalent = build_equivalent(grid, layout.skeleton, layout.active)
    if layout.flat:
        equivalent = flatten(equivalent, grid.units.bus, layout.skeleton.anchored)
    reduced, prefix = assemble(network, study, equivalent, layout.untouched)

    before, after = study.tables, Tables(reduced)
    left_out = len(before.names("Generator")) - len(after.names("Generator"))
    removed = Counter(gone.step for gone in layout.skeleton.eliminations)
    removed["flattened"] = len(layout.skeleton.kept) - len(equivalent.kept)
    reduced.meta.pop(SOLUTION, None)
    reduced.meta[REDUCTION] = layout.notes | {
        "format": FORMAT,
        "prefix": prefix,
        "grid": fingerprint(before, study.branches),
        "shape": "flat" if removed["flattened"] else "mesh",
        "sizes": _sizes(study, after, equivalent),
        "removed": {step: count for step, count in removed.items() if count},
        "shedding": {"kept": len(study.shedding) - left_out, "left_out": left_out},
        "without_effect": _without_effect(study, after),
        "seconds": time.perf_counter() - started,
    }
    logger.info("%s", Summary(reduced).headline)
    return reduced


def unreduced(network: Network, options: Options, why: str, started: float) -> Network:
    """A copy with a record, so that `expand` and `summary` work as for any reduced network."""
    tables = Tables(clone(network))
    forget_solution(tables)
    n_buses, n_branches = len(tables.buses), sum(len(tables.names(component)) for component in PASSIVE)
    outages = (
        [] if options.branch_outages is None else list_outages(network, None, options.branch_outages).secured
    )
    tables.network.meta.pop(SOLUTION, None)
    tables.network.meta[REDUCTION] = {
        "format": FORMAT,
        "unreduced": why,
        "grid": None,
        "prefix": free_prefix(tables),
        "screening": options.method,
        "preset": options.preset,
        "shape": "mesh",
        "sizes": {"buses": [n_buses] * 2, "branches": [n_branches] * 2, "limited branches": [n_branches] * 2}
        | {part: [0, 0] for part in ("hubs", "helper buses", "helper links")},
        "shedding": {"kept": 0, "left_out": 0},
        "active_limits": 0,
        "branch_outages": [_plain(label) for label in outages],
        "seconds": time.perf_counter() - started,
        **{key: [] for key in ("keep", "untouched", "active_branches", "skipped_outages")},
        **{key: {} for key in ("protected", "removed", "without_effect")},
    }
    logger.info("Ward reduction: the network stays as it is, because %s.", why)
    return tables.network


def _plain(entry: Any) -> Any:
    return [str(part) for part in entry] if isinstance(entry, tuple | list) else str(entry)


def _sizes(study: Study, after: Tables, equivalent: Equivalent) -> dict[str, list[int]]:
    """Counts before and after."""
    before, grid = study.tables, equivalent.grid
    switched_off = sum(int((~after.flag(component, "active")).sum()) for component in PASSIVE)
    steerable = int(study.branches.steerable.sum())
    branches = grid.n_branches + steerable + switched_off
    limited = (
        int(np.isfinite(grid.upper).any(axis=0).sum()) + len(equivalent.hub_bands) + len(equivalent.gauges)
    )
    return {
        "buses": [len(before.buses), len(equivalent.kept)],
        "branches": [len(study.branches.labels), branches],
        "limited branches": [int(np.isfinite(study.grid.upper).any(axis=0).sum()), limited],
        "hubs": [0, len(equivalent.ports)],
        "helper buses": [0, len(after.buses) - len(equivalent.kept) - len(equivalent.ports)],
        "helper links": [0, len(after.names("Link")) - len(before.names("Link"))],
    }


def _without_effect(study: Study, after: Tables) -> dict[str, int]:
    """What went with the removed buses and never entered PyPSA's optimisation."""
    before = study.tables
    counts = {
        "shunt impedances": len(before.names("ShuntImpedance")) - len(after.names("ShuntImpedance")),
        "inactive branches": sum(
            int((~before.flag(c, "active")).sum() - (~after.flag(c, "active")).sum()) for c in PASSIVE
        ),
    }
    return {what: count for what, count in counts.items() if count}
