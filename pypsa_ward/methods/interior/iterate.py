"""The present point with its rows, how far it is from an optimum, and what it proves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_ward.grid import BoolArray, FloatArray
from pypsa_ward.methods.interior.bands import Bands
from pypsa_ward.methods.interior.by_period import PeriodSystem
from pypsa_ward.methods.interior.by_unit import UnitSystem
from pypsa_ward.methods.interior.limit_watch import STEADY, THRIFTY, LimitWatch
from pypsa_ward.methods.interior.network_rows import NetworkRows
from pypsa_ward.methods.interior.point import FAR, Point
from pypsa_ward.methods.interior.structure import Structure
from pypsa_ward.network.horizon import Horizon

POWER = 100.0  # MW; with the typical cost it sets the scale of the first point and of the damping
_DUAL_TOLERANCE = 1e-7  # of the typical cost, for a reduced cost that points to no bound


@dataclass(frozen=True)
class Residuals:
    primal: FloatArray  # (rows,)
    reduced: FloatArray  # the reduced costs of columns and slacks
    mu: float  # the mean product of a distance and its dual
    objective: float
    bound: float  # no feasible point is cheaper
    infeasibility: float  # MW, in the rows that are no flow limit
    violation: float  # the same in all rows and on the full grid
    progress: float  # falls towards zero, roughly as the relative gap will

    @property
    def gap(self) -> float:
        return abs(self.objective - self.bound) / max(abs(self.objective), 1.0)


class Iterate:
    """Rows are the structure's, then the network's. `y` holds their duals."""

    def __init__(self, horizon: Horizon, structure: Structure) -> None:
        self.structure, program = structure, structure.program
        self.network = NetworkRows(horizon, structure)
        self.system = (
            PeriodSystem(structure, structure.coupling, self.network)
            if isinstance(structure.coupling, Bands)
            else UnitSystem(structure, structure.coupling, self.network)
        )
        self.n, self.n_own = program.n_columns, len(program.rows)
        self.curve = None if program.hessian is None else program.hessian.diagonal()
        costs = abs(program.cost[program.cost != 0])
        self.price = float(np.quantile(costs[:: 1 + len(costs) // 9_973], 0.4)) if len(costs) else 1.0
        self.dearest = max(100 * self.price, float(costs.max(initial=0.0)))  # the scale of the largest duals
        self._offset = structure.whole.value(structure.at_rest)
        self._own_size = np.maximum(np.sqrt(program.rows.matrix.power(2).sum(axis=1)) / 2, 1.0)
        self._watch = LimitWatch(self.network, THRIFTY if isinstance(self.system, UnitSystem) else STEADY)
        # The first duals have to be as large as the last, or the steps stay short.
        self.point = self._first_point(POWER * self.dearest)
        self.y = (self.point.floor - self.point.ceiling)[self.n :]

    @property
    def is_equation(self) -> BoolArray:
        return np.asarray(self.point.has_lower[self.n :] + self.point.has_upper[self.n :] == 0)

    @property
    def slack(self) -> FloatArray:
        return np.minimum(self.point.below[self.n :], self.point.above[self.n :])

    def times(self, x: FloatArray) -> FloatArray:
        return np.concatenate([self.structure.program.rows.matrix @ x, self.network.times(x)])

    def transposed_times(self, y: FloatArray) -> FloatArray:
        own = self.structure.program.rows.matrix.T @ y[: self.n_own]
        return own + self.network.transposed_times(y[self.n_own :])

    def watch_limits(self) -> None:
        network, point = self.network, self.point
        if (change := self._watch.review(point.value[: self.n], self.slack[self.n_own :])) is None:
            return
        order = network.change(change.stays, change.added)
        lower, upper = (end[np.argsort(order)][change.stays.sum() :] for end in network.bounds())
        level = np.where(np.isfinite(upper), upper - change.room, lower + change.room)
        added = Point.centred(level, lower, upper, change.margin, point.complementarity / point.n_bounds)
        point.replace_tail(self.n + self.n_own, change.stays, added, order)
        duals = np.concatenate([self.y[self.n_own :][change.stays], added.floor - added.ceiling])
        self.y = np.concatenate([self.y[: self.n_own], duals[order]])

    def residuals(self) -> Residuals:
        point, n, cost = self.point, self.n, self.structure.program.cost
        x = point.value[:n]
        curve = 0.0 if self.curve is None else self.curve * x
        primal = point.value[n:] - self.times(x)
        reduced = np.concatenate([cost + curve - self.transposed_times(self.y), self.y])
        objective = self._offset + float((cost + curve / 2) @ x)
        missed = abs(primal / self._row_size)
        infeasibility = float(
            np.delete(missed, self.n_own + np.flatnonzero(self.network.branch >= 0)).max(initial=0.0)
        )
        # By weak duality no feasible point is cheaper by more than what each reduced cost could still gain.
        reach = np.where(reduced > 0, point.below, point.above)
        reach[n:][self.is_equation] = 0.0
        endless = np.flatnonzero(reach > FAR / 2)
        reach[endless] = POWER + abs(point.value[endless])
        bound = objective - float(abs(reduced) @ reach) + float(self.y @ primal)
        if abs(reduced[endless]).max(initial=0.0) > _DUAL_TOLERANCE * self.price:
            bound = -np.inf
        total = point.complementarity
        progress = max(total / max(abs(objective), 1.0), 1e-300)
        mu, violation = total / point.n_bounds, float(missed.max(initial=self._watch.overload))
        return Residuals(primal, reduced, mu, objective, bound, infeasibility, violation, progress)

    @property
    def _row_size(self) -> FloatArray:
        return np.concatenate([self._own_size, np.ones(len(self.network))])

    def _first_point(self, mu: float) -> Point:
        """Near the lower bounds, with about twice the load shared among the columns that inject."""
        structure, program, rows = self.structure, self.structure.program, self.structure.program.rows
        margin = mu / np.maximum(abs(program.cost), self.price)
        injects = np.bincount(structure.injection.indices, minlength=self.n) > 0
        share = 2 * max(abs(self.network.surplus).sum() / max(int(injects.sum()), 1), 1.0)
        margin[injects] = np.minimum(margin[injects], share)
        if isinstance(structure.coupling, Bands):
            margin[structure.coupling.timeless] = 10 * POWER
        columns = Point.centred(np.zeros(self.n), program.lower, program.upper, margin, mu)
        balances = self.network.bounds()[0]
        wish, lower, upper = (
            np.concatenate([own, balances]) for own in (rows.matrix @ columns.value, rows.lower, rows.upper)
        )
        return columns + Point.centred(wish, lower, upper, 10 * POWER * self._row_size, mu)
