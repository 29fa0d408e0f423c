"""One step: Mehrotra's predictor and corrector, and Gondzio's correctors for centrality."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_ward.grid import FloatArray
from pypsa_ward.methods.interior.iterate import POWER, Iterate, Residuals

_DAMPING = 1e-10  # keeps the linear system definite; the next step makes up for it
_REFINE_BELOW = 1e-6  # the progress at which rounding starts to matter
_CORRECTORS = 2
_LONG_ENOUGH = 0.6
_TO_THE_BOUND = 0.97


@dataclass(frozen=True)
class _Direction:
    value: FloatArray
    floor: FloatArray
    ceiling: FloatArray
    y: FloatArray
    primal: float  # the longest step that keeps inside, up to one
    dual: float


class Step:
    def __init__(self, iterate: Iterate, residuals: Residuals) -> None:
        self._iterate, self._residuals = iterate, residuals
        point, n = iterate.point, iterate.n
        self._per_below, self._per_above = point.has_lower / point.below, point.has_upper / point.above
        self._near_floor, self._near_ceiling = point.floor * self._per_below, point.ceiling * self._per_above
        self._per_floor, self._per_ceiling = 1 / (point.floor + 1e-300), 1 / (point.ceiling + 1e-300)
        curvature = self._near_floor + self._near_ceiling
        curvature += _DAMPING * iterate.price / POWER + residuals.mu / (1000 * POWER) ** 2  # for free columns
        self._give = np.where(iterate.is_equation, 0.0, 1 / curvature[n:])
        self._curvature = curvature[:n] if iterate.curve is None else curvature[:n] + iterate.curve
        iterate.system.factorise(self._curvature, self._give + _DAMPING * POWER / iterate.dearest)

    def take(self) -> None:
        iterate, point, mu = self._iterate, self._iterate.point, self._residuals.mu
        affine = self._direction(0.0, 0.0, refine=False)
        reached = (
            sum(part.sum() for part in self._products(affine, affine.primal, affine.dual)) / point.n_bounds
        )
        target = mu * np.clip((reached / mu) ** 2, 1e-3, 0.9)
        trust = (
            np.sqrt(min(affine.primal, affine.dual)) * affine.value
        )  # a short step says little of a full one
        to_floor = (target - trust * affine.floor) * self._per_below
        to_ceiling = (target + trust * affine.ceiling) * self._per_above
        refine = self._residuals.progress < _REFINE_BELOW
        best = self._direction(to_floor, to_ceiling, refine=refine)
        for _ in range(_CORRECTORS):
            if min(best.primal, best.dual) > _LONG_ENOUGH:
                break
            products = self._products(
                best, min(1.5 * best.primal + 0.2, 1.0), min(1.5 * best.dual + 0.2, 1.0)
            )
            for pull, product, per in zip(
                (to_floor, to_ceiling), products, (self._per_below, self._per_above), strict=True
            ):
                pull += np.maximum(product.clip(0.1 * target, 10 * target) - product, -10 * target) * per
            centred = self._direction(to_floor, to_ceiling, refine=refine)
            if centred.primal + centred.dual < 1.02 * (best.primal + best.dual):
                break
            best = centred

        moved, dual = _TO_THE_BOUND * best.primal * best.value, _TO_THE_BOUND * best.dual
        point.value += moved
        point.below += moved
        point.above -= moved
        point.floor += dual * best.floor
        point.ceiling += dual * best.ceiling
        iterate.y = iterate.y + dual * best.y

    def _direction(
        self, to_floor: FloatArray | float, to_ceiling: FloatArray | float, *, refine: bool
    ) -> _Direction:
        """Towards feasibility, and towards the duals that would centre the point if it stayed where it is."""
        iterate, point, n, give = self._iterate, self._iterate.point, self._iterate.n, self._give
        pull = to_floor - to_ceiling - self._residuals.reduced
        h, r = pull[:n], self._residuals.primal + give * pull[n:]
        dx, dy = iterate.system.solve(h, r)
        if refine:
            left = h - self._curvature * dx + iterate.transposed_times(dy), r - iterate.times(dx) - give * dy
            more = iterate.system.solve(*left)
            dx, dy = dx + more[0], dy + more[1]
        change = np.concatenate([dx, give * (pull[n:] - dy)])
        floor = to_floor - point.floor - self._near_floor * change
        ceiling = to_ceiling - point.ceiling + self._near_ceiling * change
        primal = 1 / max(1.0, -(change * self._per_below).min(), (change * self._per_above).max())
        dual = 1 / max(1.0, -(floor * self._per_floor).min(), -(ceiling * self._per_ceiling).min())
        if iterate.curve is not None:
            primal = dual = min(primal, dual)
        return _Direction(change, floor, ceiling, dy, primal, dual)

    def _products(self, towards: _Direction, primal: float, dual: float) -> tuple[FloatArray, FloatArray]:
        """Of each distance and its dual, after steps of these lengths."""
        point, moved = self._iterate.point, primal * towards.value
        return (
            (point.below + moved) * (point.floor + dual * towards.floor),
            (point.above - moved) * (point.ceiling + dual * towards.ceiling),
        )
