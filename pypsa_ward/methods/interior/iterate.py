"""The present point with its rows, its residuals, and the Lagrangian bound that it proves."""

from dataclasses import dataclass

import numpy as np

from pypsa_ward.grid import BoolArray, FloatArray
from pypsa_ward.methods.interior.network_rows import NetworkRows
from pypsa_ward.methods.interior.point import FAR, Point
from pypsa_ward.methods.interior.standard_form import StandardForm
from pypsa_ward.methods.interior.working_set import Margins, WorkingSet
from pypsa_ward.network.constraints import SIDE, TIMELESS

POWER = 100.0  # MW; with the typical cost it sets the scale of the first point and of the regularisation
_DUAL_TOLERANCE = 1e-7  # of the typical cost, for a reduced cost that points to no bound


@dataclass(frozen=True)
class Residuals:
    primal: FloatArray  # (rows,)
    reduced: FloatArray  # the reduced costs of columns and slacks
    mu: float  # the mean product of a distance and its dual
    objective: float
    bound: float  # no feasible point is cheaper
    infeasibility: float  # MW, in all rows but the network's inequalities
    violation: float  # the same in all rows and on the full grid
    progress: float  # falls towards zero, roughly as the relative gap will

    @property
    def gap(self) -> float:
        return abs(self.objective - self.bound) / max(abs(self.objective), 1.0)


class Iterate:
    """A primal-dual point. Its rows are the program's, then the network's, and `y` holds their duals."""

    def __init__(self, form: StandardForm, margins: Margins) -> None:
        self.form, self.program, self.network = form, form.program, NetworkRows(form)
        program, self._working_set = form.program, WorkingSet(self.network, margins)
        self.n, self.n_own = program.n_columns, len(program.rows)
        self.hessian = None if program.hessian is None else program.hessian.diagonal()
        costs = abs(program.cost[program.cost != 0])
        self.price = float(np.quantile(costs[:: 1 + len(costs) // 9_973], 0.4)) if len(costs) else 1.0
        self.dearest = max(100 * self.price, float(costs.max(initial=0.0)))  # the scale of the largest duals
        self._own_size = np.maximum(np.sqrt(program.rows.matrix.power(2).sum(axis=1)) / 2, 1.0)
        # The first duals have to be as large as the last, or the steps stay short.
        self.point = self._first_point(POWER * self.dearest)
        self.y = (self.point.lower_dual - self.point.upper_dual)[self.n :]

    @property
    def is_equation(self) -> BoolArray:
        return np.asarray(self.point.has_lower[self.n :] + self.point.has_upper[self.n :] == 0)

    @property
    def slack(self) -> FloatArray:
        return np.minimum(self.point.below[self.n :], self.point.above[self.n :])

    def times(self, x: FloatArray) -> FloatArray:
        return np.concatenate([self.program.rows.matrix @ x, self.network.times(x)])

    def transposed_times(self, y: FloatArray) -> FloatArray:
        return self.program.rows.matrix.T @ y[: self.n_own] + self.network.transposed_times(y[self.n_own :])

    def revise_working_set(self) -> None:
        network, point = self.network, self.point
        if (change := self._working_set.review(point.value[: self.n], self.slack[self.n_own :])) is None:
            return
        order = network.change(change.stays, change.added)
        new = np.argsort(order)[change.stays.sum() :]
        lower, upper = network.own.lower[new], network.own.upper[new]
        level = np.where(np.isfinite(upper), upper - change.slack, lower + change.slack)
        added = Point.centred(level, lower, upper, change.first_slack, point.complementarity / point.n_bounds)
        point.replace_tail(self.n + self.n_own, change.stays, added, order)
        duals = np.concatenate([self.y[self.n_own :][change.stays], added.lower_dual - added.upper_dual])
        self.y = np.concatenate([self.y[: self.n_own], duals[order]])

    def residuals(self) -> Residuals:
        point, n, cost = self.point, self.n, self.program.cost
        x = point.value[:n]
        slope = 0.0 if self.hessian is None else self.hessian * x
        primal = point.value[n:] - self.times(x)
        reduced = np.concatenate([cost + slope - self.transposed_times(self.y), self.y])
        objective = self.form.presolve.offset + float((cost + slope / 2) @ x)
        missed = abs(primal / self._row_size)
        inequalities = self.n_own + np.flatnonzero(self.network.limits[:, SIDE])
        infeasibility = float(np.delete(missed, inequalities).max(initial=0.0))
        # By weak duality no feasible point is cheaper by more than what each reduced cost could still gain.
        reach = np.where(reduced > 0, point.below, point.above)
        reach[n:][self.is_equation] = 0.0
        unbounded = np.flatnonzero(reach > FAR / 2)
        reach[unbounded] = POWER + abs(point.value[unbounded])
        bound = objective - float(abs(reduced) @ reach) + float(self.y @ primal)
        if abs(reduced[unbounded]).max(initial=0.0) > _DUAL_TOLERANCE * self.price:
            bound = -np.inf
        total = point.complementarity
        progress = max(total / max(abs(objective), 1.0), 1e-300)
        mu, violation = total / point.n_bounds, float(missed.max(initial=self._working_set.violation))
        return Residuals(primal, reduced, mu, objective, bound, infeasibility, violation, progress)

    @property
    def _row_size(self) -> FloatArray:
        return np.concatenate([self._own_size, np.ones(len(self.network))])

    def _first_point(self, mu: float) -> Point:
        """Return a point near the lower bounds, with about twice the load shared among what injects."""
        program, rows, injects, equations = (
            self.program,
            self.program.rows,
            self.form.injects,
            self.network.own,
        )
        margin = mu / np.maximum(abs(program.cost), self.price)
        share = 2 * max(abs(self.network.surplus).sum() / injects.sum(), 1.0)
        margin[injects] = np.minimum(margin[injects], share)
        margin[self.form.period == TIMELESS] = 10 * POWER
        columns = Point.centred(np.zeros(self.n), program.lower, program.upper, margin, mu)
        target, lower, upper = (
            np.append(own, equations.lower) for own in (rows.matrix @ columns.value, rows.lower, rows.upper)
        )
        return columns + Point.centred(target, lower, upper, 10 * POWER * self._row_size, mu)
