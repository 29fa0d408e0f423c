"""The islands' balances and the flow limits that are near, as rows that come and go."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import BoolArray, FloatArray, IntArray, chunks
from pypsa_ward.methods.interior.structure import Structure
from pypsa_ward.network.horizon import Horizon

_SPARE_LINES = 100  # of the table, that no row uses


class NetworkRows:
    """Row i is line `key[i]` of `table` applied to the injections of its period, plus line i of `relief`.

    `limits` holds each row as a `Limit`, by rising period. A balance has branch -1. A limit has one side, so
    that its slack can be as large as any violation. `relief` holds the overloads of those that are soft.
    """

    def __init__(self, horizon: Horizon, structure: Structure) -> None:
        self.power_flow, self.grid, self.outages = horizon.power_flow, horizon.grid, horizon.outages
        self._structure, self._injection = structure, structure.injection
        self._transposed = sp.csc_array(structure.injection.T)
        grid = self.grid
        self._idle = self.power_flow.flows(structure.fixed)
        self.surplus = structure.fixed @ np.eye(grid.n_islands)[grid.island]
        self.islands = np.unique(grid.island[structure.sites])  # those that have a column
        self.table = 1.0 * (self.islands[:, None] == grid.island[structure.sites])
        self._codes = np.arange(-len(self.islands), 0)  # of each line of the table: its branch and outage
        self._moved = np.zeros(len(self.islands))  # of each line: the share of the lost flow
        period, self.key = np.indices((grid.n_periods, len(self.islands))).reshape(2, -1)
        self._take(np.column_stack([period, np.broadcast_to([-1, -1, 0], (len(period), 3))]))

    def __len__(self) -> int:
        return len(self.key)

    @property
    def starts(self) -> list[int]:
        """Where each period's rows start, and where the last ones end."""
        return np.searchsorted(self.period, np.arange(self.grid.n_periods + 1)).tolist()

    def bounds(self) -> tuple[FloatArray, FloatArray]:
        grid, balance, bound = self.grid, self.branch < 0, np.zeros(len(self))
        bound[balance] = -self.surplus[self.period[balance], self.islands[self.key[balance]]]
        at, side = (self.period[~balance], self.branch[~balance]), self.side[~balance]
        limit = np.where(side > 0, grid.upper[at], grid.lower[at])
        if self.outages is not None:
            limit = np.where(self.outage[~balance] >= 0, side * self.outages.rating[at], limit)
        bound[~balance] = limit - self.limited(self._idle)
        return np.where(self.side > 0, -np.inf, bound), np.where(self.side < 0, np.inf, bound)

    def limited(self, flows: FloatArray) -> FloatArray:
        """The flow that each limit is on."""
        limit = self.branch >= 0
        period, moved = self.period[limit], self._moved[self.key[limit]]
        return np.asarray(flows[period, self.branch[limit]] + moved * flows[period, self.outage[limit]])

    def change(self, stays: BoolArray, added: IntArray) -> IntArray:
        """Drop and add limits. Returns the order that sorts the rows that stay, followed by the new ones."""
        key, used = self.key[stays], np.bincount(self.key[stays], minlength=len(self.table)) > 0
        if (~used).sum() > max(_SPARE_LINES, used.sum() / 4):
            self.table, self._codes, self._moved = self.table[used], self._codes[used], self._moved[used]
            key = np.cumsum(used)[key] - 1
        codes = added[:, 1] + self.grid.n_branches * (added[:, 2] + 1)
        self._extend_table(np.setdiff1d(codes, self._codes))
        by_code, limits = np.argsort(self._codes), np.concatenate([self.limits[stays], added])
        order = np.argsort(limits[:, 0], kind="stable")
        self.key = np.concatenate([key, by_code[np.searchsorted(self._codes[by_code], codes)]])[order]
        self._take(limits[order])
        return order

    def times(self, x: FloatArray) -> FloatArray:
        return (self._at_sites(x) @ self.table.T)[self.period, self.key] + self.relief @ x

    def transposed_times(self, y: FloatArray) -> FloatArray:
        weights = np.zeros((self.grid.n_periods, len(self.table)))
        np.add.at(weights, (self.period, self.key), y)
        pull = self._transposed @ (weights @ self.table).ravel()
        return pull + self.relief.T @ y if self.relief.nnz else pull

    def flows(self, x: FloatArray) -> FloatArray:
        """(periods, branches): the exact flows on the full grid."""
        injection = np.zeros(self.grid.fixed.shape)
        injection[:, self._structure.sites] = self._at_sites(x)
        return self.power_flow.flows_at(self.power_flow.solve(injection)) + self._idle

    def overloads(self, x: FloatArray) -> FloatArray:
        """(periods, branches): by how much `x` raises each rating."""
        return np.append(x, 0.0)[self._structure.overloads]

    def prices(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The price at each bus, and the dual of each branch of the intact grid, per period."""
        limit, after, grid = self.branch >= 0, self.outage >= 0, self.grid
        intact, levels = np.zeros(self._idle.shape), np.zeros(self.surplus.shape)
        np.add.at(intact, (self.period[limit & ~after], self.branch[limit & ~after]), y[limit & ~after])
        duals = intact.copy()
        for branch, share in ((self.branch, 1.0), (self.outage, self._moved[self.key[after]])):
            np.add.at(duals, (self.period[after], branch[after]), share * y[after])
        levels[self.period[~limit], self.islands[self.key[~limit]]] = y[~limit]
        congestion = self.power_flow.solve(np.asarray(self.power_flow.branch_matrix.T @ duals.T).T)
        return levels[:, grid.island] + congestion, intact

    def _take(self, limits: IntArray) -> None:
        self.limits, (self.period, self.branch, self.outage, self.side) = limits, limits.T
        rows = np.flatnonzero(self.branch >= 0)
        columns = self._structure.overloads[self.period[rows], self.branch[rows]]
        rows, columns = rows[columns >= 0], columns[columns >= 0]
        self.relief = sp.csr_array(
            (-1.0 * self.side[rows], (rows, columns)), (len(self), self._injection.shape[1])
        )

    def _extend_table(self, codes: IntArray) -> None:
        lines, shares = [self.table], [self._moved]
        for chunk in chunks(codes, self.grid.n_buses):
            outage, branch = np.divmod(chunk - self.grid.n_branches, self.grid.n_branches)
            ptdf, moved = self.power_flow.ptdf_rows(branch), np.zeros(len(chunk))
            if self.outages is not None and len(after := np.flatnonzero(outage >= 0)):
                moved[after] = self.outages.factor_of(ptdf[after], outage[after])
                ptdf[after] += moved[after, None] * self.power_flow.ptdf_rows(outage[after])
            lines.append(ptdf[:, self._structure.sites])
            shares.append(moved)
        if len(codes):
            self.table, self._moved = np.vstack(lines), np.concatenate(shares)
            self._codes = np.concatenate([self._codes, codes])

    def _at_sites(self, x: FloatArray) -> FloatArray:
        return (self._injection @ x).reshape(self.grid.n_periods, -1)
