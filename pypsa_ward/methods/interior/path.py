"""Step until the duals prove the gap, then translate the point back."""

from __future__ import annotations

import logging
from collections.abc import Callable

import numpy as np

from pypsa_ward.methods.interior.cholesky import SingularError
from pypsa_ward.methods.interior.iterate import POWER, Iterate, Residuals
from pypsa_ward.methods.interior.step import Step
from pypsa_ward.methods.interior.structure import Structure
from pypsa_ward.network.horizon import Answer, Horizon, Schedule
from pypsa_ward.solvers import Settings

EXACT = 2e-9  # the proven relative gap that counts as the optimum
_FEASIBLE = 1e-5  # MW
_AT_THE_BOUND = 1e-7  # MW
_MOST_STEPS = 300
_PATIENCE = 20  # steps without progress
_STEP = "Interior step %d: %d network rows, violation %.1e, gap %.1e, %.1f s"


def follow_path(
    horizon: Horizon,
    structure: Structure,
    settings: Settings,
    gap: float,
    advance: Callable[[float], None],
    *,
    as_guide: bool = False,
) -> Answer:
    """Ends as "unknown" unless the duals prove the `gap`, as it does on an infeasible problem.

    `advance` hears the share of the work that is done. `as_guide` for a search, the point may still break a
    limit that has only just come near, which takes many steps to mend so late. The bound holds regardless.
    """
    iterate, gap = Iterate(horizon, structure), max(gap, EXACT)
    network = iterate.network
    if abs(np.delete(network.surplus, network.islands, axis=1)).max(initial=0.0) > _FEASIBLE:
        return Answer("unknown")
    least, stalled = np.full(2, np.inf), 0
    for number in range(1, _MOST_STEPS):
        if settings.remaining <= 0:
            return Answer("time_limit")
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                iterate.watch_limits()
                now = iterate.residuals()
                facts = number, len(network), now.violation, now.gap, settings.elapsed
                settings.log(logging.DEBUG, _STEP, *facts)
                if (now.infeasibility if as_guide else now.violation) <= _FEASIBLE and now.gap <= gap:
                    return _answer(horizon, iterate, now)
                advance(float(np.clip(np.log(now.progress) / np.log(gap), 0, 1)))
                measures = np.array([now.mu, max(now.violation, _FEASIBLE)])
                better = measures < 0.8 * least
                least, stalled = np.where(better, measures, least), 0 if better.any() else stalled + 1
                if stalled > _PATIENCE:
                    break
                Step(iterate, now).take()
        except (SingularError, FloatingPointError):
            break
    return Answer("unknown")


def _answer(horizon: Horizon, iterate: Iterate, last: Residuals) -> Answer:
    structure, network, point, n = iterate.structure, iterate.network, iterate.point, iterate.n
    program, bounded = structure.program, structure.as_bounds.program
    own = np.where(point.above[:n] < _AT_THE_BOUND, program.upper, point.value[:n])
    own = np.where(point.below[:n] < _AT_THE_BOUND, program.lower, own)
    x = structure.at_rest.copy()
    x[structure.columns] = own
    priced = iterate.is_equation | (abs(iterate.y) * POWER > 1e-3 * iterate.slack * iterate.price)
    y = np.where(priced | (last.gap > EXACT), iterate.y, 0.0)
    prices, branch_duals = network.prices(y[iterate.n_own :])

    duals = np.zeros(len(bounded.rows))
    duals[structure.rows] = y[: iterate.n_own]
    reduced = bounded.gradient(x) - bounded.rows.matrix.T @ duals
    n_columns = horizon.program.n_columns
    reduced[:n_columns] -= horizon.injection.T @ prices.ravel()
    reduced[structure.columns] -= network.relief.T @ y[iterate.n_own :]
    schedule = Schedule(
        structure.whole.value(x),
        x[:n_columns],
        x[n_columns:].reshape(horizon.shedding.upper.shape),
        network.flows(own),
        structure.as_bounds.duals(duals, reduced),
        prices,
        branch_duals,
    )
    limit = network.branch >= 0
    binding = network.limits[limit & priced[iterate.n_own :]]
    return Answer("optimal", schedule, min(last.bound, schedule.objective), int(limit.sum()), binding)
