"""The present point with its rows, its residuals, and the Lagrangian bound that it proves."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pypsa_ward.grid import BoolArray, FloatArray
from pypsa_ward.methods.interior.point import FAR, Point
from pypsa_ward.network.horizon import Answer
from pypsa_ward.solvers.matrix_program import Program

POWER = 100.0  # MW; with the typical cost it sets the scale of the first point and of the regularisation
_DUAL_TOLERANCE = 1e-7  # of the typical cost, for a reduced cost that points to no bound
_AT_THE_BOUND = 1e-7  # MW
_FIRST_DUALS = (
    0.15  # of the dearest cost; they have to be about as large as the last, or the steps stay short
)
_HUGE = 1e7  # MW; no variable is expected to move farther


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


class Iterate(ABC):
    """A primal-dual point of a `program` whose objective lacks `offset`. `y` holds the duals of the rows."""

    point: Point
    y: FloatArray

    def __init__(self, program: Program, offset: float, dual_tolerance: float) -> None:
        self.program, self._offset, self.n = program, offset, program.n_columns
        self.hessian = None if program.hessian is None else program.hessian.diagonal()
        costs = abs(program.cost[program.cost != 0])
        self.price = float(np.quantile(costs[:: 1 + len(costs) // 9_973], 0.4)) if len(costs) else 1.0
        self.dearest = max(100 * self.price, float(costs.max(initial=0.0)))  # the scale of the largest duals
        self.dual_tolerance = max(dual_tolerance, _DUAL_TOLERANCE * self.price)
        self.row_size = np.maximum(np.sqrt(program.rows.matrix.power(2).sum(axis=1)) / 2, 1.0)

    @property
    def is_equation(self) -> BoolArray:
        return np.asarray(self.point.has_lower[self.n :] + self.point.has_upper[self.n :] == 0)

    @property
    def slack(self) -> FloatArray:
        return np.minimum(self.point.below[self.n :], self.point.above[self.n :])

    def start(self, margin: FloatArray, lower: FloatArray, upper: FloatArray) -> None:
        """Begin near zero, with each column at most its `margin` from a bound. The bounds are all rows'."""
        program, mu = self.program, _FIRST_DUALS * POWER * self.dearest
        margin = np.minimum(margin, mu / np.maximum(abs(program.cost), self.price))
        columns = Point.centred(np.zeros(self.n), program.lower, program.upper, margin, mu)
        self.point = columns + Point.centred(
            self.times(columns.value), lower, upper, 3 * POWER * self.row_size, mu
        )
        self.y = (self.point.lower_dual - self.point.upper_dual)[self.n :]

    def times(self, x: FloatArray) -> FloatArray:
        return self.program.rows.matrix @ x

    def transposed_times(self, y: FloatArray) -> FloatArray:
        return self.program.rows.matrix.T @ y

    @abstractmethod
    def revise_rows(self) -> None:
        """Add and drop rows before a step."""

    @abstractmethod
    def keep(self, bound: float, *, exact: bool) -> Callable[[], Answer]:
        """Return a function that makes an answer of the present `solution`, also after further steps."""

    def residuals(self) -> Residuals:
        point, n, cost = self.point, self.n, self.program.cost
        x = point.value[:n]
        slope = 0.0 if self.hessian is None else self.hessian * x
        primal = point.value[n:] - self.times(x)
        reduced = np.concatenate([cost + slope - self.transposed_times(self.y), self.y])
        objective = self._offset + float((cost + slope / 2) @ x)
        gain, unbounded = self._gain(reduced)
        bound = objective - gain + float(self.y @ primal)
        bound -= float(abs(reduced[unbounded]) @ (POWER + abs(point.value[unbounded])))
        if abs(reduced[unbounded]).max(initial=0.0) > self.dual_tolerance:
            bound = -np.inf
        total = point.complementarity
        progress = max(total / max(abs(objective), 1.0), 1e-300)
        missed = self._violations(abs(primal) / self.row_size)
        return Residuals(primal, reduced, total / point.n_bounds, objective, bound, *missed, progress)

    def farkas_verdict(self, residuals: Residuals) -> str | None:
        """Tell whether the duals, taken as a ray, show that no point keeps all rows.

        They prove it if the ray points to a bound in every variable, and otherwise make it likely.
        """
        ray = np.concatenate([-self.transposed_times(self.y), self.y])
        gain, unbounded = self._gain(ray)
        least = float(self.y @ residuals.primal) - gain - 1e-6 * float(abs(self.y) @ self.row_size)
        if least <= _HUGE * abs(ray[unbounded]).sum():
            return None
        return "unknown" if ray[unbounded].any() else "infeasible"

    def solution(self, *, exact: bool) -> tuple[FloatArray, FloatArray]:
        """Return the columns and the duals. An `exact` one has no dual on a row with slack."""
        point, n, program = self.point, self.n, self.program
        x = np.where(point.above[:n] < _AT_THE_BOUND, program.upper, point.value[:n])
        x = np.where(point.below[:n] < _AT_THE_BOUND, program.lower, x)
        priced = self.is_equation | (abs(self.y) * POWER > 1e-3 * self.slack * self.price)
        return x, np.where(priced | (not exact), self.y, 0.0)

    def _gain(self, reduced: FloatArray) -> tuple[float, np.ndarray]:
        """Return what these reduced costs gain on the way to their bounds, and which ones point to none."""
        reach = np.where(reduced > 0, self.point.below, self.point.above)
        reach[self.n :][self.is_equation] = 0.0
        unbounded = np.flatnonzero(reach > FAR / 2)
        reach[unbounded] = 0.0
        return float(abs(reduced) @ reach), unbounded

    def _violations(self, missed: FloatArray) -> tuple[float, float]:
        worst = float(missed.max(initial=0.0))
        return worst, worst
