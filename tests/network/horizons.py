"""A small study as bare arrays with every kind of network constraint, and its optimum by SciPy."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from pypsa_ward.grid import Grid, PowerFlow, Units
from pypsa_ward.grid.outages import Outages
from pypsa_ward.network.constraints import TIMELESS, separate
from pypsa_ward.network.horizon import Horizon
from pypsa_ward.network.topologies import Topologies
from pypsa_ward.solvers.matrix_program import Offers, Program, Rows, UnitColumns

BUSES, PERIODS = 9, 4
# A ring of eight with three chords, and a ninth bus on a spur.
BUS0, BUS1 = np.array([*range(8), 0, 1, 2, 3]), np.array([*range(1, 8), 0, 4, 5, 6, 8])
SOFT, EXTENDABLE, SPUR, LOST = 1, 2, 11, np.array([4, 9])
FEATURES = ("switched", "outages", "soft", "extendable", "interface", "schedule", "energy")


@dataclass
class Study:
    horizon: Horizon
    whole: Program  # with the flows as columns, and the rows on them
    flows: np.ndarray
    in_service: np.ndarray
    lost: np.ndarray


def study(seed, features=FEATURES):
    """Two generators at each bus, of which the cheap one has a ramp limit, and one capacity to be chosen."""
    rng, has, n = np.random.default_rng(seed), features.__contains__, len(BUS0)
    sizes = [PERIODS * BUSES, PERIODS * BUSES, PERIODS * n, PERIODS, 1, 1]
    cheap, dear, flows, overload, line, plant = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    cheap, dear, flows = (columns.reshape(PERIODS, -1) for columns in (cheap, dear, flows))
    cost, lower, upper = np.zeros(sum(sizes)), np.zeros(sum(sizes)), np.full(sum(sizes), np.inf)
    cost[cheap], cost[dear] = rng.uniform(5, 60, BUSES), rng.uniform(200, 300, dear.shape)
    cost[overload], cost[line], cost[plant], upper[cheap], lower[flows] = 9.0, 20.0, 7.0, 150.0, -np.inf
    period = np.full(len(cost), TIMELESS)
    for columns in (cheap, dear, flows, overload[:, None]):
        period[columns] = np.arange(PERIODS)[:, None]
    found = []

    def row(columns, terms, least, most):
        found.append((np.bincount(columns, np.broadcast_to(terms, len(columns)), len(cost)), least, most))

    for t in range(PERIODS):
        row([cheap[t, 0], *plant], [1.0, -1.0], -np.inf, 0.0)
        for bus in range(1, BUSES) if t else ():
            row([cheap[t, bus], cheap[t - 1, bus]], [1.0, -1.0], -25.0, 25.0)
        for sign in (1.0, -1.0) * has("extendable"):
            row([flows[t, EXTENDABLE], *line], [sign, -0.7], -np.inf, 0.0)
        if has("interface"):
            row([flows[t, 0], flows[t, 8], dear[t, 5]], [-2.0, 3.0, 0.5], -10.0, 10.0)
    if has("schedule"):
        row([flows[2, 6], flows[2, 7]], [1.0, -1.0], 4.0, 4.0)
    if has("energy"):
        row(flows[:, 3], 1.0, -np.inf, 20.0)
    row(cheap[:, 1:3].ravel(), 1.0, -np.inf, 300.0)
    matrix, *bounds = map(np.array, zip(*found, strict=True))
    owner = np.full(len(cost), -1)
    owner[cheap] = np.arange(BUSES)
    units = UnitColumns(
        owner, Offers(cheap.ravel(), *(values[cheap.ravel()] for values in (lower, upper, cost)))
    )
    whole = Program(
        cost, lower, upper, np.zeros(len(cost), bool), Rows(sp.csr_array(matrix), *bounds), None, units
    )

    rating, in_service = rng.uniform(15, 45, flows.shape), np.ones(flows.shape, bool)
    rating[:, EXTENDABLE] = np.inf if has("extendable") else 30.0
    if has("switched"):
        in_service[1, 5] = in_service[3, [10, SPUR]] = False  # the spur's bus is then an island
    bias = np.zeros(flows.shape)
    bias[:, 5] = 6.0
    forecast = Units(np.arange(BUSES), *(np.full(dear.shape, value) for value in (0.0, 500.0, 30.0)))
    grid = Grid(
        BUS0, BUS1, rng.uniform(50, 200, n), bias, -rating, rating, -rng.uniform(20, 70, dear.shape), forecast
    )
    lost = LOST if has("outages") else LOST[:0]
    topologies = Topologies.switched(
        grid, in_service, Outages(PowerFlow(grid), lost, 1.2 * rating) if len(lost) else None
    )
    at = np.tile(np.arange(cheap.size), 2), np.append(cheap, dear)
    injection = sp.csr_array((np.ones(2 * cheap.size), at), (cheap.size, len(cost)))
    overloads = np.where(np.arange(n) == SOFT, overload[:, None], -1) if has("soft") else None
    parts = separate(whole, flows, period)
    horizon = Horizon(
        parts.program, injection, period, topologies, Units.none(PERIODS), parts.stated, overloads
    )
    return Study(horizon, whole, flows, in_service, lost)


def by_scipy(study):
    """Return the optimum and the prices, with angles of its own for each period and outage."""
    horizon, whole, grid = study.horizon, study.whole, study.horizon.grid
    cases = [None, *study.lost]
    size = whole.n_columns + PERIODS * len(cases) * BUSES
    unit, angles = np.eye(size), np.arange(whole.n_columns, size).reshape(PERIODS, len(cases), BUSES)
    own = whole.rows.matrix @ unit[: whole.n_columns]
    limits, equations, balances = [(own, whole.rows.upper), (-own, -whole.rows.lower)], [], []
    for t, k in np.ndindex(PERIODS, len(cases)):
        present = study.in_service[t] & (np.arange(len(BUS0)) != cases[k])
        flow = (present * grid.susceptance)[:, None] * (unit[angles[t, k, BUS0]] - unit[angles[t, k, BUS1]])
        shift, injected = (
            present * grid.bias[t],
            horizon.injection[t * BUSES : (t + 1) * BUSES] @ unit[: whole.n_columns],
        )
        balances.append((injected - grid.incidence.T @ flow, grid.incidence.T @ shift - grid.fixed[t]))
        raised = (
            0.0
            if horizon.overloads is None
            else (horizon.overloads[t, :, None] >= 0) * unit[horizon.overloads[t]]
        )
        rating = grid.upper[t] * (1.2 if k else 1.0)
        limits += [(flow - raised, rating - shift), (-flow - raised, rating + shift)]
        equations += [(unit[study.flows[t]] - flow, shift)] * (k == 0)
    (a_ub, b_ub), (a_eq, b_eq) = (
        map(np.concatenate, zip(*rows, strict=True)) for rows in (limits, balances + equations)
    )
    free = np.full(angles.size, np.inf)
    bounds = np.column_stack([np.append(whole.lower, -free), np.append(whole.upper, free)])
    finite = np.isfinite(b_ub)
    result = linprog(np.pad(whole.cost, (0, angles.size)), a_ub[finite], b_ub[finite], a_eq, b_eq, bounds)
    assert result.success
    return result.fun, result.eqlin.marginals[: angles.size].reshape(angles.shape).sum(axis=1)
