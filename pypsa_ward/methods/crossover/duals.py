"""Bring down the duals that an interior point leaves arbitrarily large, such as the price at an idle bus."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid.model import connected_parts
from pypsa_ward.methods.lazy_lp.formulation import Ptdf
from pypsa_ward.network.horizon import Horizon, Schedule
from pypsa_ward.network.monitor import Monitor
from pypsa_ward.network.prices import typical_price
from pypsa_ward.solvers import Goal, Settings
from pypsa_ward.solvers.matrix_program import Program, Rows, widened
from pypsa_ward.solvers.sessions import open_session

_LARGE = 10  # typical prices
_ROUNDING = 1e-4  # of the typical price; the most by which the new duals may be wrong
_ROOM = 1.0  # MW around each column, so that rounding in its reduced cost cannot carry it away


def without_excess(horizon: Horizon, schedule: Schedule, settings: Settings) -> Schedule:
    """Let a simplex method choose anew the large duals of islands and budgets, and those they rest on.

    All other rows are priced into the costs. The schedule is still optimal for what is left, so any optimal
    duals of that small problem complete the others. A price that scarcity has made large stays as it is.
    """
    topologies, n_rows, price = (
        horizon.topologies,
        len(horizon.program.rows),
        typical_price(horizon, schedule),
    )
    row_of = np.arange(len(schedule.prices))[:, None] * topologies.n_islands + topologies.island
    level = np.zeros(len(schedule.prices) * topologies.n_islands)
    level[row_of] = schedule.prices  # that of one of the island's buses
    duals = np.append(schedule.row_duals, level)
    is_budget = np.diff(horizon.program.rows.matrix.indptr) >= max(len(schedule.prices), 3)
    is_large = abs(duals) > _LARGE * price
    suspect = np.append(is_budget, np.ones(len(level), dtype=bool)) & is_large
    if not suspect.any():
        return schedule

    program, injection, _ = horizon.with_shedding()
    x, balances = np.append(schedule.x, schedule.shed), Ptdf(topologies).inflow @ injection
    rows = program.with_rows(Rows(balances, balances @ x, balances @ x)).rows
    chosen = np.flatnonzero(is_large)
    terms = sp.coo_array(rows.matrix[chosen])
    part = connected_parts(len(chosen) + len(x), terms.row, len(chosen) + terms.col)[: len(chosen)]
    chosen = chosen[np.isin(part, part[suspect[chosen]])]

    own = widened(Monitor(horizon).constraints(schedule.limits).own.matrix, len(x))
    cost = program.gradient(x) - injection.T @ schedule.prices.ravel() - own.T @ schedule.limit_duals
    cost += rows.matrix[chosen].T @ duals[chosen] - program.rows.matrix.T @ schedule.row_duals
    lower, upper = np.maximum(program.lower, x - _ROOM), np.minimum(program.upper, x + _ROOM)
    columns = np.unique(rows.matrix[chosen].indices)
    if not len(columns):
        return schedule
    rest = Program(cost, lower, upper, program.integer, rows).part(columns, chosen)
    outcome = open_session(rest, settings).solve(Goal(settings.remaining))
    if outcome.x is None or outcome.objective < rest.value(x[columns]) - _ROUNDING * price * _ROOM:
        return schedule
    duals[chosen] = outcome.duals
    prices = schedule.prices + (duals[n_rows:] - level)[row_of]
    return replace(schedule, row_duals=duals[:n_rows], prices=prices)
