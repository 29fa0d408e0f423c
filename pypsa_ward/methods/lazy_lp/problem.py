"""The components' program joined to a network formulation, with the limits and shedding needed so far.

Shedding that is not in use gets no column of its own. One *pool* per period and island stands for all of
it, at the lowest penalty and, in each limit, at the most helpful bus. That can only flatter shedding, so
the program stays a relaxation of the full problem, and its bound is a bound for the full problem. A
solution that leaves the pools empty is a true one; otherwise that period's shedding gets its columns.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import BoolArray, FloatArray, IntArray, chunks
from pypsa_ward.grid.arrays import NOISE, sum_by
from pypsa_ward.methods.lazy_lp.formulation import FlowTerms, Ptdf
from pypsa_ward.network.constraints import NO_LIMITS, SIDE
from pypsa_ward.network.horizon import Horizon, Schedule, WarmStart
from pypsa_ward.network.monitor import Monitor, Reading
from pypsa_ward.network.prices import bus_prices
from pypsa_ward.solvers.matrix_program import Outcome, Program, Rows, widened

_IN_USE = 1e-7  # MW
_TIGHT = 1e-6  # MW


class Problem:
    """A relaxation of a horizon, which grows as solutions violate what it lacks.

    Its columns are the components', the angles, the open shedding and the pools. Its rows are the
    components', the balances and the `limits`. A limit's row is negated if need be, to have an upper bound.
    """

    def __init__(self, horizon: Horizon, formulation: Ptdf) -> None:
        self.horizon, self.components, self.monitor = horizon, horizon.program, Monitor(horizon)
        self._formulation, self._shedding, grid = formulation, horizon.shedding, horizon.grid
        self._island = horizon.topologies.island[:, horizon.shedding.bus]  # (periods, shedding units)
        self._by_period = [
            horizon.injection[t * grid.n_buses : (t + 1) * grid.n_buses] for t in range(grid.n_periods)
        ]
        self._n_lasting = self.components.n_columns + grid.n_periods * formulation.n_angles
        self.limits = NO_LIMITS
        self._open = np.zeros(self._shedding.upper.shape, dtype=bool)
        self.open_shedding(self._open)

    def open_shedding(self, which: BoolArray) -> None:
        """Give (periods, shedding units) their own columns. Programs built before no longer fit."""
        shedding = self._shedding
        self._open = (self._open | which) & (shedding.upper > 0)
        self._pooled = ~self._open & (shedding.upper > 0)
        shape = len(self._open), self.horizon.topologies.n_islands
        pool = np.nonzero(self._pooled)[0], self._island[self._pooled]
        capacity, penalty = np.zeros(shape), np.full(shape, np.inf)
        np.add.at(capacity, pool, shedding.upper[self._pooled])
        np.minimum.at(penalty, pool, shedding.cost[self._pooled])
        self._pools = capacity > 0
        self._shed_column = self._n_lasting + np.cumsum(self._open).reshape(self._open.shape) - 1
        self._pool_column = self._n_lasting + self._open.sum() + np.cumsum(self._pools).reshape(shape) - 1

        free = np.full(self._n_lasting - self.components.n_columns, np.inf)
        cost = np.concatenate([shedding.cost[self._open], penalty[self._pools]])
        upper = np.concatenate([shedding.upper[self._open], capacity[self._pools]])
        program = self.components.with_columns(np.zeros(len(free)), -free, free)
        program = program.with_columns(cost, np.zeros(len(cost)), upper)
        self.n_columns, self.cost = program.n_columns, program.cost
        self._base = program.with_rows(self._balances())
        self.keep_only(self.limits)

    def make_room_for(self, schedule: Schedule) -> None:
        """Take in the shedding and the limits of a schedule that was found elsewhere."""
        if ((schedule.shed > _IN_USE) & ~self._open).any():
            self.open_shedding(schedule.shed > _IN_USE)
        self.add(schedule.limits)

    def keep_only(self, limits: IntArray) -> None:
        """Drop all other limits, but for the equations."""
        self.limits, self.limit_rows = NO_LIMITS, list[Rows]()
        self.add(np.concatenate([self.monitor.equations(), limits]))

    def add(self, limits: IntArray) -> Rows:
        """Take in those of `limits` that are new, and return their rows."""
        limits = limits[self.monitor.is_new(limits, self.limits)]
        self.limits = np.concatenate([self.limits, limits])
        self.limit_rows = [*self.limit_rows, self.rows_of(limits)]
        return self.limit_rows[-1]

    def program(self) -> Program:
        return self._base.with_rows(*self.limit_rows)

    def rows_of(self, limits: IntArray) -> Rows:
        """Return the limits as rows, with each flow replaced by what causes it."""
        if not len(limits):
            return Rows.stack([], self.n_columns)
        constraints, sign = self.monitor.constraints(limits), _signs(limits)
        period, on_flows, own = (
            constraints.period,
            constraints.on_flows,
            constraints.less(self._formulation.idle),
        )
        _, first, form = np.unique(self.horizon.topologies.signatures(on_flows, period), True, True)
        matrices, order = [], []
        for chunk in chunks(np.arange(len(first)), self.horizon.grid.n_buses):
            terms = self._formulation.terms(on_flows[first[chunk]], period[first[chunk]])
            members = np.flatnonzero((form >= chunk[0]) & (form <= chunk[-1]))
            for t in np.unique(period[members]):
                order.append(rows := members[period[members] == t])
                signed = (part[form[rows] - chunk[0]] * sign[rows, None] for part in terms)
                matrices.append(self._on_columns(t, FlowTerms(*signed)))
        matrix = sp.csr_array(sp.vstack(matrices, format="csr"))[np.argsort(np.concatenate(order))]
        if own.matrix.nnz:
            matrix = sp.csr_array(matrix + sp.diags_array(sign) @ widened(own.matrix, self.n_columns))
        return Rows(matrix, *np.sort([sign * own.lower, sign * own.upper], axis=0))

    def read(self, x: FloatArray) -> Reading:
        """Return the monitor's reading of a solution, with the exact flows on the full grid."""
        horizon, grid = self.horizon, self.horizon.grid
        injection = (horizon.injection @ x[: self.components.n_columns]).reshape(
            grid.fixed.shape
        ) + grid.fixed
        injection += sum_by(self._shed(x), self._shedding.bus, grid.n_buses)
        return self.monitor.read(horizon.topologies.flows(injection), x)

    def violated(self, reading: Reading) -> IntArray:
        """Return the worst violated limits that the problem lacks."""
        return self.monitor.violated(reading, self.limits)

    def pooled_in_use(self, x: FloatArray) -> BoolArray:
        """Return (periods, shedding units): those whose pool `x` draws on."""
        used = self._pools & (x[np.where(self._pools, self._pool_column, 0)] > _IN_USE)
        return np.asarray(self._pooled & np.take_along_axis(used, self._island, axis=1))

    def columns_of(self, schedule: Schedule) -> FloatArray:
        return np.concatenate([schedule.x, schedule.shed[self._open], np.zeros(self._pools.sum())])

    def earnings(self, schedule: Schedule) -> FloatArray:
        """Return what one unit of each column earns at a schedule's prices. Angles and pools earn nothing."""
        prices, earned = np.nan_to_num(schedule.prices), np.zeros(self.n_columns)
        earned[: self.components.n_columns] = self.horizon.injection.T @ prices.ravel()
        earned[self._shed_column[self._open]] = prices[:, self._shedding.bus][self._open]
        return earned

    def periods(self) -> IntArray:
        """Return the period of each column."""
        angles = np.repeat(np.arange(len(self._open)), self._formulation.n_angles)
        return np.concatenate(
            [self.horizon.period, angles, np.nonzero(self._open)[0], np.nonzero(self._pools)[0]]
        )

    def schedule(self, outcome: Outcome, flows: FloatArray) -> Schedule:
        """Return the schedule of a solved linear program that has all of `limits`."""
        formulation, x = self._formulation, outcome.x
        assert x is not None
        ends = np.cumsum([len(self.components.rows), len(formulation.demand)])
        own, balances, duals = np.split(outcome.duals, ends)
        slack = np.concatenate([rows.upper - rows.matrix @ x for rows in self.limit_rows])
        binds = (slack <= _TIGHT) | (abs(duals) > 0)
        limits, duals = self.limits[binds], (_signs(self.limits) * duals)[binds]
        islands = balances.reshape(len(flows), -1)[:, formulation.island_balance]
        prices = bus_prices(self.horizon.topologies, islands, self.monitor.constraints(limits), duals)
        return Schedule(
            outcome.objective, x[: self._n_lasting], self._shed(x), flows, own, prices, limits, duals
        )

    def warm_start(self, basis: Any = None) -> WarmStart:
        return WarmStart(self.limits, self._open, basis)

    def _shed(self, x: FloatArray) -> FloatArray:
        return np.where(self._open, x[np.where(self._open, self._shed_column, 0)], 0.0)

    def _balances(self) -> Rows:
        """Return the balances. Shedding enters at the reference buses, and in limits by shift factors."""
        formulation, (period, island) = self._formulation, np.nonzero(self._pools)
        rows = np.append(np.nonzero(self._open)[0], period) * formulation.n_balances
        rows += formulation.island_balance[np.append(self._island[self._open], island)]
        shed = sp.csr_array(
            (np.ones(len(rows)), (rows, np.arange(len(rows)))), (len(formulation.demand), len(rows))
        )
        matrix = sp.hstack(
            [formulation.inflow @ self.horizon.injection, -formulation.outflow, shed], format="csr"
        )
        return Rows(sp.csr_array(matrix), formulation.demand, formulation.demand)

    def _on_columns(self, period: int, terms: FlowTerms) -> sp.csr_array:
        n_angles, bus, factors = self._formulation.n_angles, self._shedding.bus, terms.shift_factors
        pools, is_open, island = np.flatnonzero(self._pools[period]), self._open[period], self._island[period]
        most_helpful = [factors[:, bus[self._pooled[period] & (island == k)]].min(axis=1) for k in pools]
        values = _sparse(np.column_stack([terms.per_angle, factors[:, bus[is_open]], *most_helpful]))
        angles = self.components.n_columns + period * n_angles + np.arange(n_angles)
        columns = np.concatenate(
            [angles, self._shed_column[period, is_open], self._pool_column[period, pools]]
        )
        rest = sp.csr_array(
            (values.data, columns[values.indices], values.indptr), (len(factors), self.n_columns)
        )
        injected = sp.csr_array(_sparse(terms.per_injection) @ self._by_period[period])
        return sp.csr_array(widened(injected, self.n_columns) + rest)


def _signs(limits: IntArray) -> FloatArray:
    return np.where(limits[:, SIDE] < 0, -1.0, 1.0)


def _sparse(values: FloatArray) -> sp.csr_array:
    return sp.csr_array(np.where(abs(values) > NOISE, values, 0.0))
