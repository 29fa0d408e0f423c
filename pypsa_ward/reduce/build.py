"""Build the reduced network for a layout, and its record."""

import logging
import time
from collections import Counter

import numpy as np
from pypsa import Network

from pypsa_ward.adapters.pypsa.checksums import checksums, original_checksums
from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.adapters.pypsa.operating.soft_limits import PENALTY
from pypsa_ward.adapters.pypsa.record import FORMAT, REDUCTION, SOLUTION, fingerprint
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.elimination import Equivalent, build_equivalent, flatten
from pypsa_ward.full_grid.sentinels import add_sentinels
from pypsa_ward.grid import Grid
from pypsa_ward.model.outages import list_outages
from pypsa_ward.reduce.assembly import assemble, forget_solution, free_prefix
from pypsa_ward.reduce.layout import Layout
from pypsa_ward.reduce.options import Options
from pypsa_ward.reduce.problem_size import problem_size
from pypsa_ward.reduce.summary import Summary

logger = logging.getLogger("pypsa_ward")


def build(
    network: Network, study: Study, grid: Grid, layout: Layout, started: float, *, accelerate: bool
) -> Network:
    """The reduced network for the data in `grid`, with its record."""
    equivalent = build_equivalent(grid, layout.skeleton, layout.active)
    if layout.flat:
        equivalent = flatten(equivalent, grid.units.bus, layout.skeleton.anchored)
    # An edit of a limit that was lifted to infinity could not be carried over to the full grid.
    reduced, prefix = assemble(network, study, equivalent, layout.untouched | accelerate)

    before, after = study.tables, Tables(reduced)
    left_out = len(before.names("Generator")) - len(after.names("Generator"))
    without_effect = _without_effect(study, after)
    if accelerate:
        add_sentinels(after, before, prefix)
    else:
        _harden_all_but_untouched(after, study, layout)
    removed = Counter(gone.step for gone in layout.skeleton.eliminations)
    removed["flattened"] = len(layout.skeleton.kept) - len(equivalent.kept)
    reduced.meta.pop(SOLUTION, None)
    reduced.meta[REDUCTION] = layout.notes | {
        "format": FORMAT,
        "prefix": prefix,
        "grid": fingerprint(before, study.branches),
        "checksums": checksums(after, layout.notes | {"prefix": prefix})
        | {"original": original_checksums(before, study.branches, after, layout.notes)},
        "shape": "flat" if removed["flattened"] else "mesh",
        "sizes": _sizes(study, after, equivalent),
        "problem": _problem(before, after),
        "removed": {step: count for step, count in removed.items() if count},
        "shedding": {"kept": len(study.shedding) - left_out, "left_out": left_out},
        "without_effect": without_effect,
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
        "problem": _problem(tables, tables),
        "shedding": {"kept": 0, "left_out": 0},
        "active_limits": 0,
        "branch_outages": [list(map(str, label)) for label in outages],
        "seconds": time.perf_counter() - started,
        **{key: [] for key in ("keep", "untouched", "active_branches", "skipped_outages")},
        **{key: {} for key in ("protected", "removed", "without_effect")},
    }
    logger.info("Ward reduction: the network stays as it is, because %s.", why)
    return tables.network


def _harden_all_but_untouched(after: Tables, study: Study, layout: Layout) -> None:
    """Any other soft limit cannot be reached, and the branch may now carry a hard limit of its neighbours."""
    untouched = [*study.in_grid[layout.untouched], *np.flatnonzero(study.branches.steerable)]
    labels = study.branches.labels[untouched]
    for component in PASSIVE:
        c, names = after.network.c[component], [name for kind, name in labels if kind == component]
        if PENALTY in c.static:
            c.static[PENALTY] = c.static[PENALTY].astype(float).where(c.static.index.isin(names, level=-1))
        if PENALTY in c.dynamic:
            c.dynamic[PENALTY] = c.dynamic[PENALTY].loc[:, c.dynamic[PENALTY].columns.isin(names, level=-1)]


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


def _problem(before: Tables, after: Tables) -> dict[str, list[int]]:
    counts = zip(problem_size(before), problem_size(after), strict=True)
    kinds = ("variables", "constraints", "non-zeros")
    return {kind: [int(old), int(new)] for kind, (old, new) in zip(kinds, counts, strict=True)}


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
