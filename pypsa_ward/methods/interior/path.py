"""Follow the central path until the duals prove the gap, then translate the point back."""

import logging
from collections.abc import Callable

import numpy as np

from pypsa_ward.methods.interior.bands import Bands
from pypsa_ward.methods.interior.by_period import PeriodKKT
from pypsa_ward.methods.interior.by_unit import UnitKKT
from pypsa_ward.methods.interior.groups import Groups
from pypsa_ward.methods.interior.iterate import POWER, Iterate, Residuals
from pypsa_ward.methods.interior.kkt import KKTSolver, SingularError
from pypsa_ward.methods.interior.network_rows import BALANCE
from pypsa_ward.methods.interior.standard_form import StandardForm
from pypsa_ward.methods.interior.step import Step
from pypsa_ward.methods.interior.working_set import NARROW, WIDE
from pypsa_ward.network.constraints import CASE
from pypsa_ward.network.horizon import Answer, Schedule
from pypsa_ward.network.prices import bus_prices
from pypsa_ward.solvers import Settings

EXACT = 2e-9  # the proven relative gap that counts as the optimum
_FEASIBLE = 1e-5  # MW
_AT_THE_BOUND = 1e-7  # MW
_MOST_STEPS = 300
_PATIENCE = 20  # steps without progress
_STEP = "Interior step %d: %d network rows, violation %.1e, gap %.1e, %.1f s"


def follow_path(
    form: StandardForm,
    structure: Bands | Groups,
    settings: Settings,
    gap: float,
    advance: Callable[[float], None] | None,
    *,
    as_guide: bool = False,
) -> Answer:
    """Return the optimum, or "unknown" if the duals do not prove the `gap`, as on an infeasible problem.

    `advance` hears the share of the work that is done. `as_guide` for a search, the point may still violate a
    limit that has only just come near, which takes many steps to mend so late. The bound holds regardless.
    """
    iterate, gap = Iterate(form, WIDE if isinstance(structure, Bands) else NARROW), max(gap, EXACT)
    network, least, stalled = iterate.network, np.full(2, np.inf), 0
    if network.imbalance > _FEASIBLE:
        return Answer("unknown")
    kkt: KKTSolver = (
        PeriodKKT(form, structure, network)
        if isinstance(structure, Bands)
        else UnitKKT(form, structure, network)
    )
    for number in range(1, _MOST_STEPS):
        if settings.remaining <= 0:
            return Answer("time_limit")
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                iterate.revise_working_set()
                now = iterate.residuals()
                settings.log(
                    logging.DEBUG, _STEP, number, len(network), now.violation, now.gap, settings.elapsed
                )
                if (now.infeasibility if as_guide else now.violation) <= _FEASIBLE and now.gap <= gap:
                    return _answer(iterate, now)
                if advance is not None:
                    advance(float(np.clip(np.log(now.progress) / np.log(gap), 0, 1)))
                measures = np.array([now.mu, max(now.violation, _FEASIBLE)])
                better = measures < 0.8 * least
                least, stalled = np.where(better, measures, least), 0 if better.any() else stalled + 1
                if stalled > _PATIENCE:
                    break
                Step(iterate, kkt, now).take()
        except (SingularError, FloatingPointError):
            break
    return Answer("unknown")


def _answer(iterate: Iterate, last: Residuals) -> Answer:
    network, point, n, program = iterate.network, iterate.point, iterate.n, iterate.program
    horizon, presolve = iterate.form.horizon, iterate.form.presolve
    own = np.where(point.above[:n] < _AT_THE_BOUND, program.upper, point.value[:n])
    own = np.where(point.below[:n] < _AT_THE_BOUND, program.lower, own)
    priced = iterate.is_equation | (abs(iterate.y) * POWER > 1e-3 * iterate.slack * iterate.price)
    of_rows, of_network = np.split(np.where(priced | (last.gap > EXACT), iterate.y, 0.0), [iterate.n_own])

    is_limit = network.limits[:, CASE] != BALANCE
    limits, duals = (values[is_limit & (of_network != 0)] for values in (network.limits, of_network))
    constraints = network.monitor.constraints(limits)
    prices = bus_prices(horizon.topologies, network.island_duals(of_network), constraints, duals)
    earnings = horizon.injection.T @ prices.ravel() + constraints.own.matrix.T @ duals
    x, objective = presolve.primal(own), program.value(own) + presolve.offset
    row_duals = presolve.duals(x, of_rows, np.append(earnings, prices[:, horizon.shedding.bus]))
    shed = x[len(earnings) :].reshape(horizon.shedding.upper.shape)
    schedule = Schedule(
        objective, x[: len(earnings)], shed, network.read(own).flows, row_duals, prices, limits, duals
    )
    return Answer("optimal", schedule, min(last.bound, objective), int(is_limit.sum()))
