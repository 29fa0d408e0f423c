"""A point whose rows are the components' and a working set of network constraints, by shift factors."""

from collections.abc import Callable
from copy import copy
from functools import partial

import numpy as np

from pypsa_ward.grid import FloatArray
from pypsa_ward.methods.interior.iterate import POWER, Iterate
from pypsa_ward.methods.interior.network_rows import BALANCE, NetworkRows
from pypsa_ward.methods.interior.point import Point
from pypsa_ward.methods.interior.standard_form import StandardForm
from pypsa_ward.methods.interior.working_set import Margins, WorkingSet
from pypsa_ward.network.constraints import CASE, SIDE, TIMELESS
from pypsa_ward.network.horizon import Answer, Schedule
from pypsa_ward.network.prices import bus_prices


class LazyIterate(Iterate):
    """Its rows are the program's, then the network's."""

    def __init__(self, form: StandardForm, margins: Margins, dual_tolerance: float) -> None:
        super().__init__(form.program, form.presolve.offset, dual_tolerance)
        self._form, self.network, self._n_own = form, NetworkRows(form), len(form.program.rows)
        self._working_set = WorkingSet(self.network, margins)
        self.row_size = np.append(self.row_size, np.ones(len(self.network)))
        # What injects shares about twice the load.
        share = 2 * max(abs(self.network.surplus).sum() / form.injects.sum(), 1.0)
        margin = np.where(form.period == TIMELESS, 10 * POWER, np.where(form.injects, share, np.inf))
        rows, demand = form.program.rows, self.network.own.lower
        self.start(margin, np.append(rows.lower, demand), np.append(rows.upper, demand))

    def times(self, x: FloatArray) -> FloatArray:
        return np.concatenate([super().times(x), self.network.times(x)])

    def transposed_times(self, y: FloatArray) -> FloatArray:
        return super().transposed_times(y[: self._n_own]) + self.network.transposed_times(y[self._n_own :])

    def revise_rows(self) -> None:
        network, point, n_own = self.network, self.point, self._n_own
        if (change := self._working_set.review(point.value[: self.n], self.slack[n_own:])) is None:
            return
        order = network.change(change.stays, change.added)
        new = np.argsort(order)[change.stays.sum() :]
        lower, upper = network.own.lower[new], network.own.upper[new]
        level = np.where(np.isfinite(upper), upper - change.slack, lower + change.slack)
        added = Point.centred(level, lower, upper, change.first_slack, point.complementarity / point.n_bounds)
        point.replace_tail(self.n + n_own, change.stays, added, order)
        duals = np.concatenate([self.y[n_own:][change.stays], added.lower_dual - added.upper_dual])
        self.y = np.concatenate([self.y[:n_own], duals[order]])
        self.row_size = np.append(self.row_size[:n_own], np.ones(len(network)))

    def keep(self, bound: float, *, exact: bool) -> Callable[[], Answer]:
        return partial(self._answer, copy(self.network), *self.solution(exact=exact), bound)

    def _answer(self, network: NetworkRows, own: FloatArray, y: FloatArray, bound: float) -> Answer:
        horizon, presolve = self._form.horizon, self._form.presolve
        of_rows, of_network = np.split(y, [self._n_own])
        is_limit = network.limits[:, CASE] != BALANCE
        limits, duals = (values[is_limit & (of_network != 0)] for values in (network.limits, of_network))
        constraints = network.monitor.constraints(limits)
        prices = bus_prices(horizon.topologies, network.island_duals(of_network), constraints, duals)
        earnings = horizon.injection.T @ prices.ravel() + constraints.own.matrix.T @ duals
        x, objective = presolve.primal(own), self.program.value(own) + presolve.offset
        row_duals = presolve.duals(x, of_rows, np.append(earnings, prices[:, horizon.shedding.bus]))
        shed = x[len(earnings) :].reshape(horizon.shedding.upper.shape)
        schedule = Schedule(
            objective, x[: len(earnings)], shed, network.read(own).flows, row_duals, prices, limits, duals
        )
        return Answer("optimal", schedule, min(bound, objective), int(is_limit.sum()))

    def _violations(self, missed: FloatArray) -> tuple[float, float]:
        inequalities = self._n_own + np.flatnonzero(self.network.limits[:, SIDE])
        infeasibility = float(np.delete(missed, inequalities).max(initial=0.0))
        return infeasibility, max(infeasibility, self._working_set.violation)
