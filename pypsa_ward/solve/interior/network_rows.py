"""The islands' balances and the flow limits that are near, as rows that come and go."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import BoolArray, FloatArray, IntArray, PowerFlow, blocks
from pypsa_ward.solve.interior.structure import Structure


class NetworkRows:
    """Row i is line `key[i]` of `table`, applied to the injections of `period[i]`. Periods rise.

    `branch` is -1 for a balance. A limit has one `side`, so that its slack can be as large as any violation.
    """

    def __init__(self, power_flow: PowerFlow, structure: Structure) -> None:
        self.power_flow, self.grid = power_flow, power_flow.grid
        self._structure, self._injection = structure, structure.injection
        self._transposed = sp.csc_array(structure.injection.T)
        grid = self.grid
        self.idle = power_flow.flows(structure.fixed)
        self.surplus = structure.fixed @ np.eye(grid.n_islands)[grid.island]
        self.islands = np.unique(grid.island[structure.sites])  # those that have a column
        self.table = 1.0 * (self.islands[:, None] == grid.island[structure.sites])
        self._key_of = np.full(grid.n_branches, -1)
        self.period, self.key = np.indices((grid.n_periods, len(self.islands))).reshape(2, -1)
        self.branch, self.side = np.full(len(self.key), -1), np.zeros(len(self.key), dtype=np.intp)

    def __len__(self) -> int:
        return len(self.key)

    @property
    def starts(self) -> list[int]:
        """Where each period's rows start, and where the last ones end."""
        return np.searchsorted(self.period, np.arange(self.grid.n_periods + 1)).tolist()

    def bounds(self) -> tuple[FloatArray, FloatArray]:
        limit, lower = self.branch >= 0, np.zeros(len(self))
        lower[~limit] = -self.surplus[self.period[~limit], self.islands[self.key[~limit]]]
        upper, at = lower.copy(), (self.period[limit], self.branch[limit])
        lower[limit], upper[limit] = self.grid.lower[at] - self.idle[at], self.grid.upper[at] - self.idle[at]
        return np.where(self.side > 0, -np.inf, lower), np.where(self.side < 0, np.inf, upper)

    def change(self, stays: BoolArray, period: IntArray, branch: IntArray, side: IntArray) -> IntArray:
        """Drop and add limits. Returns the order that sorts the rows that stay, followed by the new ones."""
        fresh = np.unique(branch[self._key_of[branch] < 0])
        self._key_of[fresh] = len(self.table) + np.arange(len(fresh))
        sites = self._structure.sites
        added = [self.power_flow.ptdf_rows(block)[:, sites] for block in blocks(fresh, self.grid.n_buses)]
        self.table = np.vstack([self.table, *added]) if added else self.table
        period = np.concatenate([self.period[stays], period])
        order = np.argsort(period, kind="stable")
        self.key = np.concatenate([self.key[stays], self._key_of[branch]])[order]
        self.period, self.branch = period[order], np.concatenate([self.branch[stays], branch])[order]
        self.side = np.concatenate([self.side[stays], side])[order]
        return order

    def times(self, x: FloatArray) -> FloatArray:
        return (self._at_sites(x) @ self.table.T)[self.period, self.key]

    def transposed_times(self, y: FloatArray) -> FloatArray:
        weights = np.zeros((self.grid.n_periods, len(self.table)))
        np.add.at(weights, (self.period, self.key), y)
        return self._transposed @ (weights @ self.table).ravel()

    def flows(self, x: FloatArray) -> FloatArray:
        """(periods, branches): the exact flows on the full grid."""
        injection = np.zeros(self.grid.fixed.shape)
        injection[:, self._structure.sites] = self._at_sites(x)
        return self.power_flow.flows_at(self.power_flow.solve(injection)) + self.idle

    def prices(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The price at each bus and the dual of each branch, per period."""
        limit, grid = self.branch >= 0, self.grid
        duals, levels = np.zeros(self.idle.shape), np.zeros(self.surplus.shape)
        np.add.at(duals, (self.period[limit], self.branch[limit]), y[limit])
        levels[self.period[~limit], self.islands[self.key[~limit]]] = y[~limit]
        congestion = self.power_flow.solve(np.asarray(self.power_flow.branch_matrix.T @ duals.T).T)
        return levels[:, grid.island] + congestion, duals

    def _at_sites(self, x: FloatArray) -> FloatArray:
        return (self._injection @ x).reshape(self.grid.n_periods, -1)
