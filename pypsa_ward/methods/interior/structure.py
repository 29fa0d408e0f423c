"""A horizon as the interior-point method takes it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.methods.interior.bands import Bands, find_bands
from pypsa_ward.methods.interior.groups import Groups, find_groups
from pypsa_ward.network.horizon import Horizon
from pypsa_ward.solvers.bounds import RowsAsBounds
from pypsa_ward.solvers.matrix_program import Program

_FIXED = 1e-9
_MOST_ISLANDS = 400


@dataclass(frozen=True)
class Structure:
    """The horizon's program with shedding as columns, and without fixed columns or rows of one term."""

    program: Program
    coupling: Bands | Groups
    injection: sp.csr_array  # (periods * sites, columns)
    sites: IntArray  # the buses with a column
    fixed: FloatArray  # (periods, buses) the injection of loads and fixed columns
    overloads: IntArray  # (periods, branches) the columns that soften limits, or -1
    # The way back to the horizon's own columns and rows:
    whole: Program
    as_bounds: RowsAsBounds
    columns: IntArray
    rows: IntArray
    at_rest: FloatArray  # all columns, with the free ones at zero


def find_structure(horizon: Horizon, *, by_unit: bool = False) -> Structure | None:
    """None unless the steps would be cheap."""
    grid = horizon.grid
    hard_and_intact = horizon.outages is None and horizon.overloads is None
    if (
        not (by_unit or hard_and_intact)
        or (horizon.flow_columns >= 0).any()
        or grid.n_islands > _MOST_ISLANDS
    ):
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

    own, filled = program.rows, np.diff(program.rows.matrix.indptr) > 0
    if (~filled & ((own.lower > _FIXED) | (own.upper < -_FIXED))).any():
        return None
    rows = np.flatnonzero(filled & (np.isfinite(own.lower) | np.isfinite(own.upper)))
    bus = injection.row % grid.n_buses
    coupling: Bands | Groups | None
    if by_unit:
        assert horizon.program.blocks is not None
        owner = np.append(horizon.program.blocks.owner, -1).take(columns, mode="clip")
        coupling = find_groups(own.matrix[rows], owner, period, injection.col, bus, grid.n_periods)
    else:
        injects = np.bincount(injection.col, minlength=len(columns)) > 0
        coupling = find_bands(own[rows], period, injects, grid.n_periods)
    if coupling is None:
        return None
    overloads = np.broadcast_to(np.intp(-1), grid.upper.shape)
    if horizon.overloads is not None:
        soft = horizon.overloads[horizon.overloads >= 0]
        if at_rest[soft].any() or np.isin(columns[own.matrix.indices], soft).any():
            return None
        place = np.full(whole.n_columns + 1, -1)
        place[columns] = np.arange(len(columns))
        overloads = place[horizon.overloads]
    rows = rows[coupling.order]
    sites = np.flatnonzero(np.bincount(bus, minlength=grid.n_buses))
    at = injection.row // grid.n_buses * len(sites) + np.searchsorted(sites, bus)
    return Structure(
        replace(program, rows=program.rows[rows]),
        coupling,
        sp.csr_array((injection.data, (at, injection.col)), (grid.n_periods * len(sites), len(columns))),
        sites,
        fixed,
        overloads,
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
