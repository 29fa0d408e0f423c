"""The components' program joined to a network formulation, with the limits and shedding needed so far.

Shedding that is not in use gets no column of its own. One *pool* per period and island stands for all of
it, at the lowest penalty and, in each limit, at the most helpful bus. That can only flatter shedding, so
the program stays a relaxation of the full problem, and its bound is a bound for the full problem. A
solution that leaves the pools empty is a true one; otherwise that period's shedding gets its columns.

The overloads of soft limits are among the components' columns. One is in no row until its limit is.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import BoolArray, FloatArray, IntArray, Units, chunks
from pypsa_ward.grid.arrays import NOISE, sum_by
from pypsa_ward.methods.lazy_lp.formulation import Formulation
from pypsa_ward.network.horizon import Answer, Schedule
from pypsa_ward.network.monitor import Limit, Monitor
from pypsa_ward.solvers.matrix_program import Outcome, Program, Rows, widened

_IN_USE = 1e-7  # MW


class Problem:
    """Columns: components, angles, open shedding, pools. Rows: components, balances, flows in use, limits."""

    def __init__(
        self,
        components: Program,
        injection: sp.csr_array,
        flow_columns: IntArray,
        formulation: Formulation,
        monitor: Monitor,
        shedding: Units,
        overloads: IntArray | None = None,
    ) -> None:
        self.grid = grid = formulation.grid
        self.components, self.formulation, self.monitor, self.shedding = (
            components,
            formulation,
            monitor,
            shedding,
        )
        self._injection, self._overloads = injection, overloads
        self._by_period = [
            injection[t * grid.n_buses : (t + 1) * grid.n_buses] for t in range(grid.n_periods)
        ]
        self._flows_in_use = [Limit(int(t), int(k), -1, 1) for t, k in np.argwhere(flow_columns >= 0)]
        self._flow_columns = flow_columns[flow_columns >= 0]
        self._n_shared = components.n_columns + grid.n_periods * formulation.n_angles
        self.limits: list[Limit] = []
        self._open = np.zeros(shedding.upper.shape, dtype=bool)
        self.open_shedding(self._open)

    def open_shedding(self, which: BoolArray) -> None:
        """Give (periods, shedding units) their own columns. Programs built before no longer fit."""
        shedding, grid = self.shedding, self.grid
        self._open = (self._open | which) & (shedding.upper > 0)
        self._pooled = ~self._open & (shedding.upper > 0)
        self._shed_column = self._n_shared + np.cumsum(self._open).reshape(self._open.shape) - 1
        capacity = sum_by(
            np.where(self._pooled, shedding.upper, 0.0), grid.island[shedding.bus], grid.n_islands
        )
        penalty = np.full(capacity.shape, np.inf)
        np.minimum.at(penalty.T, grid.island[shedding.bus], np.where(self._pooled, shedding.cost, np.inf).T)
        self._pools = capacity > 0
        self._pool_column = (
            self._n_shared + self._open.sum() + np.cumsum(self._pools).reshape(capacity.shape) - 1
        )

        free = np.full(self._n_shared - self.components.n_columns, np.inf)
        cost = np.concatenate([shedding.cost[self._open], penalty[self._pools]])
        upper = np.concatenate([shedding.upper[self._open], capacity[self._pools]])
        program = self.components.with_columns(np.zeros(len(free)), -free, free)
        program = program.with_columns(cost, np.zeros(len(cost)), upper)
        self.n_columns = program.n_columns
        self._base = program.with_rows(self._balances(), self._flow_definitions())
        self.keep_only(self.limits)

    def keep_only(self, limits: list[Limit]) -> None:
        self.limits, self.limit_rows = [], list[Rows]()
        self.add(limits)

    def add(self, limits: list[Limit]) -> Rows:
        """Take in those of `limits` that are new, and return their rows."""
        known = set(self.limits)
        limits = [limit for limit in dict.fromkeys(limits) if limit not in known]
        self.limits = self.limits + limits
        self.limit_rows = [*self.limit_rows, self.rows_of(limits)]
        return self.limit_rows[-1]

    @property
    def cost(self) -> FloatArray:
        return self._base.cost

    def program(self) -> Program:
        return self._base.with_rows(*self.limit_rows)

    def rows_of(self, limits: list[Limit]) -> Rows:
        matrix, idle = self._expressions(limits)
        if self._overloads is not None and limits:
            columns = self._overloads[tuple(np.array(limits).T[:2])]
            soft = np.flatnonzero(columns >= 0)
            matrix = sp.csr_array(
                matrix - sp.csr_array((np.ones(len(soft)), (soft, columns[soft])), matrix.shape)
            )
        bounds = np.array([self.monitor.bound(limit) for limit in limits])
        return Rows(matrix, np.full(len(limits), -np.inf), bounds - idle)

    def flows(self, x: FloatArray) -> FloatArray:
        """The exact flows on the full grid."""
        grid = self.grid
        injection = (self._injection @ x[: self.components.n_columns]).reshape(grid.fixed.shape) + grid.fixed
        return self.formulation.reference.flows(
            injection + sum_by(self._shed(x), self.shedding.bus, grid.n_buses)
        )

    def pooled_in_use(self, x: FloatArray) -> BoolArray:
        """(periods, shedding units): those whose pool `x` draws on."""
        used = self._pools & (x[np.where(self._pools, self._pool_column, 0)] > _IN_USE)
        return np.asarray(self._pooled & used[:, self.grid.island[self.shedding.bus]])

    def columns_of(self, schedule: Schedule) -> FloatArray:
        return np.concatenate([schedule.x, schedule.shed[self._open], np.zeros(self._pools.sum())])

    def earnings(self, schedule: Schedule) -> FloatArray:
        """What one unit of each column earns at the prices of `schedule`. Angles and pools earn nothing."""
        prices, earned = np.nan_to_num(schedule.prices), np.zeros(self.n_columns)
        earned[: self.components.n_columns] = self._injection.T @ prices.ravel()
        earned[self._shed_column[self._open]] = prices[:, self.shedding.bus][self._open]
        return earned

    def periods(self, of_components: IntArray) -> IntArray:
        """The period of each column."""
        angles = np.repeat(np.arange(self.grid.n_periods), self.formulation.n_angles)
        return np.concatenate([of_components, angles, np.nonzero(self._open)[0], np.nonzero(self._pools)[0]])

    def schedule(self, outcome: Outcome, x: FloatArray, flows: FloatArray) -> Schedule:
        """Read a solved linear program that has all of `limits`."""
        grid, split = self.grid, self.formulation.split
        own, balances, rest = np.split(
            outcome.duals, np.cumsum([len(self.components.rows), self.formulation.demand.size])
        )
        prices = np.asarray(split @ balances.reshape(grid.n_periods, -1).T).T.copy()
        priced = [
            (limit, dual) for limit, dual in zip(self._flows_in_use + self.limits, rest, strict=True) if dual
        ]
        for chunk in chunks(np.arange(len(priced)), grid.n_buses):
            limits, duals = zip(*(priced[k] for k in chunk), strict=True)
            np.add.at(
                prices,
                [limit.period for limit in limits],
                np.array(duals)[:, None] * self._weights(limits)[1],
            )
        branch_duals = np.zeros(flows.shape)
        for limit, dual in zip(self.limits, rest[len(self._flows_in_use) :], strict=True):
            branch_duals[limit.period, limit.branch] += limit.sign * dual * (limit.outage < 0)
        return Schedule(
            outcome.objective, x[: self._n_shared], self._shed(x), flows, own, prices, branch_duals
        )

    def answer(self, condition: str, schedule: Schedule | None, bound: float) -> Answer:
        if schedule is None:
            return Answer(condition, None, bound)
        rows = Rows.stack(self.limit_rows, self.n_columns)
        tight = rows.matrix @ self.columns_of(schedule) >= rows.upper - 1e-6
        binding = np.array(self.limits, dtype=np.intp).reshape(-1, 4)[tight]
        return Answer(condition, schedule, bound, len(self.limits), binding)

    def _shed(self, x: FloatArray) -> FloatArray:
        return np.where(self._open, x[np.where(self._open, self._shed_column, 0)], 0.0)

    def _balances(self) -> Rows:
        """Shedding enters at each island's reference bus; the limits carry its own PTDF terms."""
        formulation, grid = self.formulation, self.grid
        each_period = sp.eye_array(grid.n_periods)
        n_kept = formulation.split.shape[1]
        reference = sp.csr_array(formulation.split[formulation.reference.grounded]).argmax(axis=1).ravel()
        period, unit = np.nonzero(self._open)
        pool_period, pool_island = np.nonzero(self._pools)
        rows = np.concatenate([period, pool_period]) * n_kept
        rows += reference[np.concatenate([grid.island[self.shedding.bus[unit]], pool_island])]
        parts = [
            sp.kron(each_period, formulation.split.T, format="csr") @ self._injection,
            -sp.kron(each_period, formulation.outflow, format="csr"),
            sp.csr_array(
                (np.ones(len(rows)), (rows, np.arange(len(rows)))), (grid.n_periods * n_kept, len(rows))
            ),
        ]
        return Rows(
            sp.csr_array(sp.hstack(parts, format="csr")),
            formulation.demand.ravel(),
            formulation.demand.ravel(),
        )

    def _flow_definitions(self) -> Rows:
        matrix, idle = self._expressions(self._flows_in_use)
        count = len(idle)
        own = sp.csr_array((np.ones(count), (np.arange(count), self._flow_columns)), matrix.shape)
        return Rows(sp.csr_array(matrix - own), -idle, -idle)

    def _weights(self, limits: list[Limit] | tuple[Limit, ...]) -> tuple[FloatArray, ...]:
        """Each limit's signed flow: per angle, per injection, per MW shed, and with all of those at zero."""
        period, branch, outage, sign = np.array(limits).T
        parts = [*self.formulation.flow_rows(branch), self.formulation.idle[period, branch, None]]
        if self.monitor.outages is not None and len(after := np.flatnonzero(outage >= 0)):
            factor = self.monitor.outages.factor_of(parts[2][after], outage[after])[:, None]
            lost = [
                *self.formulation.flow_rows(outage[after]),
                self.formulation.idle[period[after], outage[after], None],
            ]
            for part, moved in zip(parts, lost, strict=True):
                part[after] += factor * moved
        return tuple(part * sign[:, None] for part in parts)

    def _expressions(self, limits: list[Limit]) -> tuple[sp.csr_array, FloatArray]:
        """Each limit's signed flow as a row and a constant."""
        by_period = defaultdict(list)
        for number, limit in enumerate(limits):
            by_period[limit.period].append(number)
        matrices, order, idle = [sp.csr_array((0, self.n_columns))], [], np.zeros(len(limits))
        for period, numbers in by_period.items():
            for chunk in chunks(np.array(numbers), self.grid.n_buses):
                per_angle, per_bus, ptdf, constant = self._weights([limits[k] for k in chunk])
                idle[chunk] = constant[:, 0]
                order += chunk.tolist()
                own = widened(sp.csr_array(_sparse(per_bus) @ self._by_period[period]), self.n_columns)
                matrices.append(own + self._network_terms(period, per_angle, ptdf))
        return sp.csr_array(sp.vstack(matrices, format="csr"))[
            np.argsort(np.array(order, dtype=np.intp))
        ], idle

    def _network_terms(self, period: int, per_angle: FloatArray, ptdf: FloatArray) -> sp.csr_array:
        n_angles, bus, island = self.formulation.n_angles, self.shedding.bus, self.grid.island
        pools = np.flatnonzero(self._pools[period])
        most_helpful = [ptdf[:, bus[self._pooled[period] & (island[bus] == k)]].min(axis=1) for k in pools]
        values = _sparse(np.column_stack([per_angle, ptdf[:, bus[self._open[period]]], *most_helpful]))
        first_angle = self.components.n_columns + period * n_angles
        columns = np.concatenate(
            [
                first_angle + np.arange(n_angles),
                self._shed_column[period, self._open[period]],
                self._pool_column[period, pools],
            ]
        )
        return sp.csr_array(
            (values.data, columns[values.indices], values.indptr), (len(ptdf), self.n_columns)
        )


def _sparse(values: FloatArray) -> sp.csr_array:
    return sp.csr_array(np.where(abs(values) > NOISE, values, 0.0))
