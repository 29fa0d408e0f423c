"""Which snapshots were solved together. After a rolling horizon, only the last window's inputs remain."""

from dataclasses import replace

import numpy as np

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.grid import IntArray
from pypsa_ward.results.verify.assets import Assets
from pypsa_ward.results.verify.costs import read_costs
from pypsa_ward.results.verify.finding import TOLERANCE
from pypsa_ward.results.verify.solve import Solve
from pypsa_ward.results.verify.storage import LEVELS


def windows(solve: Solve) -> list[Solve]:
    """`solve` if it was one problem; otherwise its snapshots as several, then the last one if it is known."""
    tables = solve.tables
    last = solve.last_rows()
    if last is None:
        last = _priced_rows(solve)
    if np.array_equal(last, tables.rows):
        return [solve]
    several = replace(solve, whole=False)
    if not len(last) or not np.isin(last, tables.rows).all():
        return [several]
    return [several, replace(solve, tables=Tables(tables.network, tables.network.snapshots[last]))]


def _priced_rows(solve: Solve) -> IntArray:
    """The last snapshots whose cost is the objective. None match if a callback had a part in it."""
    rows, stored = solve.tables.rows, compat.objective(solve.tables.network)
    if stored is None:
        return rows
    costs = read_costs(solve)
    distance = abs(costs.from_each - stored)
    if np.isnan(distance).any():
        return rows
    matches = np.flatnonzero(distance <= TOLERANCE + costs.slack)
    if not len(matches):
        return rows if distance[0] <= distance.min() + costs.slack else rows[:0]
    if len(matches) > 1 and (handed_over := np.intersect1d(matches, _handovers(solve.tables))).size:
        return rows[handed_over[0] :]
    return rows[matches[0] :] if len(matches) == 1 or not matches[0] else rows[:0]


def _handovers(tables: Tables) -> IntArray:
    """The snapshots before which all storage is at its initial level, as a rolling horizon leaves it."""
    same, filled = np.ones(len(tables.rows), dtype=bool), False
    for component, (attribute, _) in LEVELS.items():
        units = Assets(tables, component)
        initial = units.number(f"{attribute}_initial")
        same &= (units.series(attribute) == initial).all(axis=(0, 2))
        filled |= bool(initial.any())
    return np.flatnonzero(same[:-1] & filled) + 1
