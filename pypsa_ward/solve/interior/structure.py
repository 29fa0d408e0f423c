"""Sort the rows and columns of a horizon by how they couple its periods."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.model.horizon import TIMELESS, Horizon
from pypsa_ward.solvers.bounds import RowsAsBounds
from pypsa_ward.solvers.matrix_program import Program, Rows

_FIXED = 1e-9
_WIDEST_BAND = 900
_MOST_BORDER = 2_500
_MOST_ISLANDS = 400
_MOST_BAND_ENTRIES = 250_000_000  # 2 GB
_MOST_BORDER_WORK = 20_000_000  # per period: band rows, times the bandwidth, times the border


@dataclass(frozen=True)
class Structure:
    """The horizon's program with shedding as columns, and without fixed columns or rows of one term.

    The rows come in three groups. *Band* rows, such as storage balances, tie a period to its neighbours.
    *Budget* rows, such as a cap on emissions, tie many. A *cap* row ties one column to one capacity.
    """

    program: Program
    n_band: int
    n_budgets: int
    bandwidth: int
    timeless: IntArray  # columns
    injection: sp.csr_array  # (periods * sites, columns)
    sites: IntArray  # the buses with a column
    fixed: FloatArray  # (periods, buses) the injection of loads and fixed columns
    # The way back to the horizon's own columns and rows:
    whole: Program
    as_bounds: RowsAsBounds
    columns: IntArray
    rows: IntArray
    at_rest: FloatArray  # all columns, with the free ones at zero


def find_structure(horizon: Horizon) -> Structure | None:
    """None unless the steps would be cheap."""
    grid = horizon.grid
    hard_and_intact = horizon.outages is None and horizon.overloads is None
    if not hard_and_intact or (horizon.flow_columns >= 0).any() or grid.n_islands > _MOST_ISLANDS:
        return None
    whole, injection, period = _with_shedding(horizon)
    if whole.hessian is not None and (whole.hessian.nnz != (whole.hessian.diagonal() > 0).sum()):
        return None
    as_bounds = RowsAsBounds(whole)
    bounded = as_bounds.program
    room = bounded.upper - bounded.lower
    if not (room >= 0).all() or not (room > _FIXED).any():
        return None
    columns, at_rest = np.flatnonzero(room > _FIXED), np.where(room > _FIXED, 0.0, bounded.lower)
    fixed = grid.fixed + (injection @ at_rest).reshape(grid.fixed.shape)
    program, period = bounded.without_fixed(columns, at_rest), period[columns]
    injection = sp.coo_array(injection[:, columns])
    if (injection.row // grid.n_buses != period[injection.col]).any():  # such as a link with a delay
        return None

    groups = _group_rows(program.rows, period)
    if groups is None:
        return None
    band, budgets, caps = groups
    injects = np.bincount(injection.col, minlength=len(columns)) > 0
    order, bandwidth = _order_band(program.rows.matrix[band], period, injects, grid.n_periods)
    timeless = np.flatnonzero(period == TIMELESS)
    border = len(timeless) + len(budgets)
    if (
        bandwidth > _WIDEST_BAND
        or border > _MOST_BORDER
        or len(band) * (bandwidth + border) > _MOST_BAND_ENTRIES
        or len(band) * bandwidth * border > _MOST_BORDER_WORK * grid.n_periods
    ):
        return None
    rows = np.concatenate([band[order], budgets, caps])
    bus = injection.row % grid.n_buses
    sites = np.flatnonzero(np.bincount(bus, minlength=grid.n_buses))
    at = injection.row // grid.n_buses * len(sites) + np.searchsorted(sites, bus)
    return Structure(
        replace(program, rows=program.rows[rows]),
        len(band),
        len(budgets),
        bandwidth,
        timeless,
        sp.csr_array((injection.data, (at, injection.col)), (grid.n_periods * len(sites), len(columns))),
        sites,
        fixed,
        whole,
        as_bounds,
        columns,
        rows,
        at_rest,
    )


def _with_shedding(horizon: Horizon) -> tuple[Program, sp.csr_array, IntArray]:
    """The program, the injection and each column's period."""
    shedding, n_buses = horizon.shedding, horizon.grid.n_buses
    if not len(shedding):
        return horizon.program, horizon.injection, horizon.period
    period, unit = np.indices(shedding.upper.shape).reshape(2, -1)
    added = sp.csr_array(
        (np.ones(len(unit)), (period * n_buses + shedding.bus[unit], np.arange(len(unit)))),
        (horizon.injection.shape[0], len(unit)),
    )
    return (
        horizon.program.with_columns(shedding.cost.ravel(), np.zeros(len(unit)), shedding.upper.ravel()),
        sp.csr_array(sp.hstack([horizon.injection, added], format="csr")),
        np.concatenate([horizon.period, period]),
    )


def _group_rows(rows: Rows, period: IntArray) -> tuple[IntArray, IntArray, IntArray] | None:
    """The band, budget and cap rows. None if a row without terms cannot hold."""
    terms, count = sp.coo_array(rows.matrix), np.diff(rows.matrix.indptr)
    if ((count == 0) & ((rows.lower > _FIXED) | (rows.upper < -_FIXED))).any():
        return None
    timed = period[terms.col] != TIMELESS
    shape = len(rows), period.max(initial=0) + 1
    spread = np.diff(
        sp.csr_array((np.ones(timed.sum()), (terms.row[timed], period[terms.col[timed]])), shape).indptr
    )
    n_timed = np.bincount(terms.row[timed], minlength=len(rows))
    used = (count > 0) & (np.isfinite(rows.lower) | np.isfinite(rows.upper))
    cap: BoolArray = used & (count == 2) & (n_timed == 1) & (rows.lower < rows.upper)
    # A column can follow one capacity only.
    own, capacity = (terms.col[cap[terms.row] & side] for side in (timed, ~timed))
    follows = np.full(len(period), -1)
    follows[own] = capacity
    cap[np.flatnonzero(cap)[follows[own] != capacity]] = False
    band = used & ~cap & (spread >= 1) & (spread <= 2)
    return np.flatnonzero(band), np.flatnonzero(used & ~cap & ~band), np.flatnonzero(cap)


def _order_band(
    matrix: sp.csr_array, period: IntArray, injects: BoolArray, n_periods: int
) -> tuple[IntArray, int]:
    """An order of the band rows, and the bandwidth. The ring that cyclic storage makes is folded."""
    terms = sp.coo_array(matrix)
    timed = period[terms.col] != TIMELESS
    row, column = terms.row[timed], terms.col[timed]
    if not len(row):
        return np.zeros(0, dtype=np.intp), 0
    touches = sp.csr_array((np.ones(len(row)), (row, period[column])), (matrix.shape[0], n_periods))
    rank = np.argsort(reverse_cuthill_mckee(sp.csr_matrix(touches.T @ touches), symmetric_mode=True))
    home = np.zeros(matrix.shape[0], dtype=np.intp)
    for chosen in (slice(None), injects[column]):  # a row is at home where it injects
        home[row[chosen]] = period[column[chosen]]
    order = np.argsort(rank[home], kind="stable")
    position = np.argsort(order)[row]

    def span(group: IntArray, positions: IntArray) -> int:
        first, last = (
            np.full(group.max(initial=0) + 1, len(order)),
            np.zeros(group.max(initial=0) + 1, dtype=int),
        )
        np.minimum.at(first, group, positions)
        np.maximum.at(last, group, positions)
        return int((last - first).max(initial=0))

    return order, max(
        span(column, position), span(period[column[injects[column]]], position[injects[column]])
    )
