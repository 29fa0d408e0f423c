"""One step: Mehrotra's predictor and corrector, and Gondzio's correctors for centrality."""

from dataclasses import dataclass

import numpy as np

from pypsa_ward.grid import FloatArray
from pypsa_ward.methods.interior.iterate import POWER, Iterate, Residuals
from pypsa_ward.methods.interior.kkt import KKTSolver

FEASIBLE = 1e-5  # MW
_REGULARISATION = 1e-10  # keeps the KKT system quasi-definite; the next step makes up for it
_REFINE_BELOW = 1e-2  # the progress at which rounding may start to call for iterative refinement
_REFINEMENTS = 3
_CORRECTORS = 3
_LONG_ENOUGH = 0.8
_TO_THE_BOUND = 0.99


@dataclass(frozen=True)
class _Direction:
    pull: FloatArray  # what it was solved for: the bounds' wanted duals less the reduced costs
    value: FloatArray
    lower_dual: FloatArray
    upper_dual: FloatArray
    y: FloatArray
    primal: float  # the longest step that keeps inside, up to one
    dual: float


class Step:
    """The KKT system at an iterate, factorised once for all the directions of one step."""

    def __init__(self, iterate: Iterate, kkt: KKTSolver, residuals: Residuals) -> None:
        self._iterate, self._kkt, self._residuals = iterate, kkt, residuals
        point, n = iterate.point, iterate.n
        self._per_below, self._per_above = point.has_lower / point.below, point.has_upper / point.above
        self._of_lower = point.lower_dual * self._per_below
        self._of_upper = point.upper_dual * self._per_above
        self._per_lower_dual = 1 / (point.lower_dual + 1e-300)
        self._per_upper_dual = 1 / (point.upper_dual + 1e-300)
        barrier = (
            self._of_lower + self._of_upper
        )  # the Hessian of the barrier, with something for free columns
        barrier += _REGULARISATION * iterate.price / POWER + residuals.mu / (1000 * POWER) ** 2
        self._dual = np.where(iterate.is_equation, 0.0, 1 / barrier[n:])
        self._primal = barrier[:n] if iterate.hessian is None else barrier[:n] + iterate.hessian
        kkt.update(self._primal, self._dual + _REGULARISATION * POWER / iterate.dearest)

    def take(self) -> None:
        iterate, point, mu = self._iterate, self._iterate.point, self._residuals.mu
        affine = self._direction(0.0, 0.0)
        reached = sum(part.sum() for part in self._products(affine, affine.primal, affine.dual))
        target = mu * np.clip((reached / point.n_bounds / mu) ** 2, 1e-3, 0.9)
        # The second-order term is damped, since a short step says little of a full one.
        damped = np.sqrt(min(affine.primal, affine.dual)) * affine.value
        to_lower = (target - damped * affine.lower_dual) * self._per_below
        to_upper = (target + damped * affine.upper_dual) * self._per_above
        best = self._direction(to_lower, to_upper)
        for _ in range(_CORRECTORS):
            if min(best.primal, best.dual) > _LONG_ENOUGH:
                break
            products = self._products(
                best, min(1.5 * best.primal + 0.2, 1.0), min(1.5 * best.dual + 0.2, 1.0)
            )
            aims = [
                aim + np.maximum(product.clip(0.1 * target, 10 * target) - product, -10 * target) * per
                for aim, product, per in zip(
                    (to_lower, to_upper), products, (self._per_below, self._per_above), strict=True
                )
            ]
            centred = self._direction(*aims)
            if centred.primal + centred.dual < 1.02 * (best.primal + best.dual):
                break
            best, (to_lower, to_upper) = centred, aims
        if self._residuals.progress < _REFINE_BELOW:
            best = self._refined(best, to_lower, to_upper)

        moved, dual = best.primal * best.value, best.dual
        point.value += moved
        point.below += moved
        point.above -= moved
        point.lower_dual += dual * best.lower_dual
        point.upper_dual += dual * best.upper_dual
        iterate.y = iterate.y + dual * best.y

    def _direction(self, to_lower: FloatArray | float, to_upper: FloatArray | float) -> _Direction:
        """Return Newton's direction towards feasibility, and towards these duals of the bounds."""
        pull = to_lower - to_upper - self._residuals.reduced
        return self._completed(pull, *self._kkt.solve(*self._right_hand_side(pull)), to_lower, to_upper)

    def _refined(self, rough: _Direction, to_lower: FloatArray, to_upper: FloatArray) -> _Direction:
        """Refine a direction for as long as its error would spoil feasibility, and refining helps."""
        iterate, (h, r) = self._iterate, self._right_hand_side(rough.pull)
        enough = 0.1 * max(self._residuals.infeasibility, FEASIBLE)

        def errors(dx: FloatArray, dy: FloatArray) -> tuple[float, FloatArray, FloatArray]:
            dual, primal = (
                h - self._primal * dx + iterate.transposed_times(dy),
                r - iterate.times(dx) - self._dual * dy,
            )
            size = max(
                abs(primal / iterate.row_size).max() / enough, abs(dual).max() / iterate.dual_tolerance
            )
            return float(size), dual, primal

        dx, dy = rough.value[: iterate.n], rough.y
        size, *left = errors(dx, dy)
        for _ in range(_REFINEMENTS):
            if size <= 1:
                break
            more_x, more_y = self._kkt.solve(*left)
            before, (size, *left) = size, errors(dx + more_x, dy + more_y)
            if size < before:
                dx, dy = dx + more_x, dy + more_y
            if size > before / 3:
                break
        return rough if dy is rough.y else self._completed(rough.pull, dx, dy, to_lower, to_upper)

    def _right_hand_side(self, pull: FloatArray) -> tuple[FloatArray, FloatArray]:
        n = self._iterate.n
        return pull[:n], self._residuals.primal + self._dual * pull[n:]

    def _completed(
        self,
        pull: FloatArray,
        dx: FloatArray,
        dy: FloatArray,
        to_lower: FloatArray | float,
        to_upper: FloatArray | float,
    ) -> _Direction:
        point, change = self._iterate.point, np.concatenate([dx, self._dual * (pull[len(dx) :] - dy)])
        lower = to_lower - point.lower_dual - self._of_lower * change
        upper = to_upper - point.upper_dual + self._of_upper * change
        primal = _TO_THE_BOUND / max(
            _TO_THE_BOUND, -(change * self._per_below).min(), (change * self._per_above).max()
        )
        dual = _TO_THE_BOUND / max(
            _TO_THE_BOUND, -(lower * self._per_lower_dual).min(), -(upper * self._per_upper_dual).min()
        )
        if self._iterate.hessian is not None:
            primal = dual = min(primal, dual)
        return _Direction(pull, change, lower, upper, dy, primal, dual)

    def _products(self, towards: _Direction, primal: float, dual: float) -> tuple[FloatArray, FloatArray]:
        """Return the complementarity products at both bounds, after steps of these lengths."""
        point, moved = self._iterate.point, primal * towards.value
        return (
            (point.below + moved) * (point.lower_dual + dual * towards.lower_dual),
            (point.above - moved) * (point.upper_dual + dual * towards.upper_dual),
        )
