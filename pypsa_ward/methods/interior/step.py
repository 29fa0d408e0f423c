"""One step: Mehrotra's predictor and corrector, and Gondzio's correctors for centrality."""

from dataclasses import dataclass

import numpy as np

from pypsa_ward.grid import FloatArray
from pypsa_ward.methods.interior.iterate import POWER, Iterate, Residuals
from pypsa_ward.methods.interior.kkt import KKTSolver

_REGULARISATION = 1e-10  # keeps the KKT system quasi-definite; the next step makes up for it
_REFINE_BELOW = 1e-6  # the progress at which rounding starts to call for iterative refinement
_CORRECTORS = 2
_LONG_ENOUGH = 0.6
_TO_THE_BOUND = 0.97


@dataclass(frozen=True)
class _Direction:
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
        self._of_lower, self._of_upper = (
            point.lower_dual * self._per_below,
            point.upper_dual * self._per_above,
        )
        self._per_lower_dual, self._per_upper_dual = (
            1 / (point.lower_dual + 1e-300),
            1 / (point.upper_dual + 1e-300),
        )
        barrier = self._of_lower + self._of_upper  # the Hessian of the barrier
        barrier += (
            _REGULARISATION * iterate.price / POWER + residuals.mu / (1000 * POWER) ** 2
        )  # for free columns
        self._dual = np.where(iterate.is_equation, 0.0, 1 / barrier[n:])
        self._primal = barrier[:n] if iterate.hessian is None else barrier[:n] + iterate.hessian
        kkt.update(self._primal, self._dual + _REGULARISATION * POWER / iterate.dearest)

    def take(self) -> None:
        iterate, point, mu = self._iterate, self._iterate.point, self._residuals.mu
        affine = self._direction(0.0, 0.0, refine=False)
        reached = (
            sum(part.sum() for part in self._products(affine, affine.primal, affine.dual)) / point.n_bounds
        )
        target = mu * np.clip((reached / mu) ** 2, 1e-3, 0.9)
        # The second-order term is damped, since a short step says little of a full one.
        damped = np.sqrt(min(affine.primal, affine.dual)) * affine.value
        to_lower = (target - damped * affine.lower_dual) * self._per_below
        to_upper = (target + damped * affine.upper_dual) * self._per_above
        refine = self._residuals.progress < _REFINE_BELOW
        best = self._direction(to_lower, to_upper, refine=refine)
        for _ in range(_CORRECTORS):
            if min(best.primal, best.dual) > _LONG_ENOUGH:
                break
            products = self._products(
                best, min(1.5 * best.primal + 0.2, 1.0), min(1.5 * best.dual + 0.2, 1.0)
            )
            for aim, product, per in zip(
                (to_lower, to_upper), products, (self._per_below, self._per_above), strict=True
            ):
                aim += np.maximum(product.clip(0.1 * target, 10 * target) - product, -10 * target) * per
            centred = self._direction(to_lower, to_upper, refine=refine)
            if centred.primal + centred.dual < 1.02 * (best.primal + best.dual):
                break
            best = centred

        moved, dual = _TO_THE_BOUND * best.primal * best.value, _TO_THE_BOUND * best.dual
        point.value += moved
        point.below += moved
        point.above -= moved
        point.lower_dual += dual * best.lower_dual
        point.upper_dual += dual * best.upper_dual
        iterate.y = iterate.y + dual * best.y

    def _direction(
        self, to_lower: FloatArray | float, to_upper: FloatArray | float, *, refine: bool
    ) -> _Direction:
        """Return Newton's direction towards feasibility, and towards these duals of the bounds."""
        iterate, point, n = self._iterate, self._iterate.point, self._iterate.n
        dual_residual = to_lower - to_upper - self._residuals.reduced
        h, r = dual_residual[:n], self._residuals.primal + self._dual * dual_residual[n:]
        dx, dy = self._kkt.solve(h, r)
        if refine:
            left = (
                h - self._primal * dx + iterate.transposed_times(dy),
                r - iterate.times(dx) - self._dual * dy,
            )
            more = self._kkt.solve(*left)
            dx, dy = dx + more[0], dy + more[1]
        change = np.concatenate([dx, self._dual * (dual_residual[n:] - dy)])
        lower = to_lower - point.lower_dual - self._of_lower * change
        upper = to_upper - point.upper_dual + self._of_upper * change
        primal = 1 / max(1.0, -(change * self._per_below).min(), (change * self._per_above).max())
        dual = 1 / max(1.0, -(lower * self._per_lower_dual).min(), -(upper * self._per_upper_dual).min())
        if iterate.hessian is not None:
            primal = dual = min(primal, dual)
        return _Direction(change, lower, upper, dy, primal, dual)

    def _products(self, towards: _Direction, primal: float, dual: float) -> tuple[FloatArray, FloatArray]:
        """Return the complementarity products at both bounds, after steps of these lengths."""
        point, moved = self._iterate.point, primal * towards.value
        return (
            (point.below + moved) * (point.lower_dual + dual * towards.lower_dual),
            (point.above - moved) * (point.upper_dual + dual * towards.upper_dual),
        )
