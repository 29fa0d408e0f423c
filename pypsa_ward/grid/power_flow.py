"""DC flows and PTDF rows from one sparse factorisation."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from pypsa_ward.errors import WardError
from pypsa_ward.grid.arrays import FloatArray, IntArray, probe
from pypsa_ward.grid.many_solves import ManySolves
from pypsa_ward.grid.model import Grid

_MANY, _LARGE = 48, 3_000  # injections and buses, from which on solving by levels pays
_SINGULAR = 1e-12  # a pivot this small, relative to the susceptances at its bus, is rounding noise


class SingularIslandError(WardError):
    """The reactances of an island cancel, so its flows are not determined."""

    def __init__(self, bus: int) -> None:
        super().__init__(f"the reactances in the island of bus number {bus} cancel")
        self.bus = bus


class PowerFlow:
    """Flows on `grid` with the `grounded` buses held at angle zero, where they absorb any imbalance.

    By default the best connected bus of each island is grounded, which gives the usual power flow.
    Grounding all the buses that a reduction keeps gives the Ward equivalent of the others.
    Islands do not touch, so the one factorisation is that of each island side by side.
    """

    def __init__(self, grid: Grid, grounded: IntArray | None = None) -> None:
        self.grid = grid
        self.grounded = _best_connected(grid) if grounded is None else grounded
        self._free = np.setdiff1d(np.arange(grid.n_buses), self.grounded)
        self.branch_matrix = sp.csr_array(sp.diags_array(grid.susceptance) @ grid.incidence)
        self.laplacian = sp.csr_array(grid.incidence.T @ self.branch_matrix)
        self._factors = self._factorise(self._free) if len(self._free) else None
        if len(self._free) and self._factors is None:
            raise SingularIslandError(self._singular_bus())

    def __reduce__(self) -> tuple[Any, ...]:
        return PowerFlow, (self.grid, self.grounded)  # the factors cannot be pickled

    def on(self, grid: Grid) -> PowerFlow:
        """The same factors, for a `grid` with the same branches."""
        twin = object.__new__(PowerFlow)
        vars(twin).update(vars(self), grid=grid)
        return twin

    @staticmethod
    def of(grid: Grid, known: PowerFlow | None) -> PowerFlow:
        """Return the power flow of `grid`, with the `known` factors if they are for the same branches."""
        parts = ("n_buses", "bus0", "bus1", "susceptance")
        if known and all(np.array_equal(getattr(grid, part), getattr(known.grid, part)) for part in parts):
            return known.on(grid)
        return PowerFlow(grid)

    def during(self, periods: IntArray) -> PowerFlow:
        return self.on(self.grid.during(periods))

    def solve(self, injection: FloatArray) -> FloatArray:
        """Angles for each row of `injection`, leaving phase shifts out."""
        angles = np.zeros(injection.shape[::-1])
        if self._factors is not None and len(injection):
            many = len(injection) >= _MANY and len(self._free) >= _LARGE
            angles[self._free] = (self._for_many if many else self._factors).solve(injection.T[self._free])
        return angles.T

    @cached_property
    def _for_many(self) -> ManySolves:
        return ManySolves(self._factors)

    def angles(self, injection: FloatArray) -> FloatArray:
        """(periods, buses): angles for one injection per period."""
        bias = self.grid.bias
        return self.solve(injection - self.grid.outflow(bias) if bias.any() else injection)

    def flows(self, injection: FloatArray) -> FloatArray:
        """(periods, branches): flows for one injection per period."""
        return self.flows_at(self.angles(injection)) + self.grid.bias

    def flows_at(self, angles: FloatArray) -> FloatArray:
        """The flows that each row of `angles` drives, leaving phase shifts out."""
        return np.asarray(self.branch_matrix @ angles.T).T

    def rounding_error(self) -> float:
        """Return the largest mismatch at a bus in a trial power flow, as a share of the largest flow.

        Across a very small reactance the two angles agree in nearly all digits, so few are left for the flow.
        """
        injection = probe(self.grid.n_buses)[None]
        flows = self.flows_at(self.solve(injection))
        mismatch = (self.grid.outflow(flows) - injection)[0, self._free]
        return float(abs(mismatch).max(initial=0.0) / abs(flows).max(initial=1.0))

    def ptdf_rows(self, branches: IntArray) -> FloatArray:
        """(len(branches), buses): the flow per MW injected at each bus."""
        return self.solve(self.branch_matrix[branches].toarray(order="F"))

    def ptdf_columns(self, buses: IntArray) -> FloatArray:
        """(len(buses), branches): the flows that one MW at each of `buses` causes."""
        injection = np.zeros((len(buses), self.grid.n_buses), order="F")
        injection[np.arange(len(buses)), buses] = 1.0
        return self.flows_at(self.solve(injection))

    def _factorise(self, buses: IntArray) -> SuperLU | None:
        matrix = sp.csc_matrix(self.laplacian[buses][:, buses])
        try:
            factors = splu(
                matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
            )
        except RuntimeError:
            return None
        if (self.grid.susceptance > 0).all():
            return factors
        weight = (abs(self.grid.incidence.T) @ abs(self.grid.susceptance))[buses]
        pivots = abs(factors.U.diagonal())[factors.perm_c]
        return factors if (pivots > _SINGULAR * weight).all() else None

    def _singular_bus(self) -> int:
        island = self.grid.island[self._free]
        members = (self._free[island == number] for number in np.unique(island))
        return int(next((buses[0] for buses in members if self._factorise(buses) is None), self._free[0]))


def _best_connected(grid: Grid) -> IntArray:
    degree = np.bincount(np.concatenate([grid.bus0, grid.bus1]), minlength=grid.n_buses)
    order = np.argsort(-degree, kind="stable")
    return order[np.unique(grid.island[order], return_index=True)[1]]
