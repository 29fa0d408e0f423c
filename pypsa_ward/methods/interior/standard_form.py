"""A horizon as the interior-point method takes it: presolved, and with its shedding among the columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.network.horizon import Horizon
from pypsa_ward.solvers.matrix_program import Program, used_columns
from pypsa_ward.solvers.presolve import Presolve


@dataclass(frozen=True)
class StandardForm:
    """`presolve` leads back to the horizon's columns, followed by those of its shedding."""

    horizon: Horizon
    presolve: Presolve
    period: IntArray  # (columns,)
    injection: sp.csr_array  # (periods * sites, columns)
    sites: IntArray  # the buses with a column
    fixed: FloatArray  # (periods, buses) the injection of loads and fixed columns
    in_constraints: BoolArray  # (columns,) the own columns of network constraints

    @property
    def program(self) -> Program:
        return self.presolve.program

    @property
    def injects(self) -> BoolArray:
        return used_columns(self.injection)

    @classmethod
    def of(cls, horizon: Horizon) -> StandardForm | None:
        """Return None for a horizon that the method cannot take, or that presolve alone settles."""
        grid, (whole, injection, period) = horizon.grid, horizon.with_shedding()
        presolve = Presolve(whole)
        columns, terms = presolve.columns, sp.coo_array(injection[:, presolve.columns])
        at, bus = np.divmod(terms.row, grid.n_buses)
        is_delayed = (at != period[columns[terms.col]]).any()  # as a link can be
        if not presolve.feasible or not terms.nnz or is_delayed:
            return None
        sites = np.flatnonzero(np.bincount(bus, minlength=grid.n_buses))
        row, shape = (
            at * len(sites) + np.searchsorted(sites, bus),
            (grid.n_periods * len(sites), len(columns)),
        )
        own = np.zeros(whole.n_columns + 1, dtype=bool)  # the last entry takes the ratings that are hard
        own[horizon.stated.own.matrix.indices] = own[
            -1 if horizon.overloads is None else horizon.overloads
        ] = True
        fixed = grid.fixed + (injection @ presolve.fixed).reshape(grid.fixed.shape)
        at_sites = sp.csr_array((terms.data, (row, terms.col)), shape)
        return cls(horizon, presolve, period[columns], at_sites, sites, fixed, own[columns])
