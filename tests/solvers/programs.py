"""Small commitments as bare matrices, and SciPy's answers to them."""

import time
from itertools import product

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from pypsa_ward.methods.commitment.cuts.rounding import Switched
from pypsa_ward.solvers import Settings
from pypsa_ward.solvers.matrix_program import Offers, Program, Rows, UnitColumns


def settings():
    return Settings.read("highs", {}, time.perf_counter())


def commitment(seed, units=4, periods=2):
    """Columns: outputs, statuses and starts, then a backup and an overload for each period."""
    rng = np.random.default_rng(seed)
    p, on, up = np.arange(3 * units * periods).reshape(3, periods, units)
    backup, overload = 3 * p.size + np.arange(2 * periods).reshape(2, periods)
    size = 3 * p.size + 2 * periods
    most = rng.uniform(20, 100, units)
    least, was_on, factors = (
        most * rng.uniform(0.2, 1, units),
        rng.random(units) < 0.5,
        rng.normal(size=units),
    )
    found = []

    def row(columns, terms, lower, upper):
        dense = np.zeros(size)
        dense[np.array(columns)] = terms
        found.append((dense, lower, upper))

    for t, g in product(range(periods), range(units)):
        row([p[t, g], on[t, g]], [1, -most[g]], -np.inf, 0)
        row([p[t, g], on[t, g]], [1, -least[g]], 0, np.inf)
        if t:
            row([up[t, g], on[t, g], on[t - 1, g]], [1, -1, 1], 0, np.inf)
            row([p[t, g], p[t - 1, g]], [1, -1], -np.inf, max(least[g], 0.7 * most[g]))
        else:
            row([up[t, g], on[t, g]], [1, -1], -float(was_on[g]), np.inf)
    for t in range(periods):
        demand = rng.uniform(0.3, 0.7) * most.sum()
        row([*p[t], backup[t]], 1, demand, demand)
        row([*p[t], overload[t]], [*factors, -1], -np.inf, rng.uniform(5, 40))
    cost, upper = np.zeros(size), np.ones(size)
    cost[p], cost[on], cost[up] = rng.uniform(10, 60, (3, 1, units)) * [[[1]], [[5]], [[9]]]
    cost[backup], cost[overload], upper[p], upper[backup], upper[overload] = 400, 150, most, np.inf, np.inf
    owner, status = np.full((2, size), -1)
    owner[[p, on, up]], status[p] = np.arange(units), on
    matrix, *sides = map(np.array, zip(*found, strict=True))
    blocks = UnitColumns(owner, Offers(p.ravel(), np.zeros(p.size), upper[p].ravel(), cost[p].ravel()))
    integer = np.isin(np.arange(size), [on, up])
    ends = np.zeros((2, size))
    ends[0][p], ends[1][p] = least, most
    program = Program(cost, np.zeros(size), upper, integer, Rows(sp.csr_array(matrix), *sides), None, blocks)
    return program, Switched(status, *ends)


def by_scipy(program):
    rows = LinearConstraint(program.rows.matrix, program.rows.lower, program.rows.upper)
    bounds = Bounds(program.lower, program.upper)
    return milp(
        program.cost, constraints=rows, bounds=bounds, integrality=program.integer, options={"mip_rel_gap": 0}
    )
