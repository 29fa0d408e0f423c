"""Prices at removed buses, from the prices at the others and the limits that bind.

At an optimum ``laplacian @ prices == branch_matrix.T @ duals``, with a dual only on a branch at its
limit. Any duals of the right sign that explain the known prices are optimal for the full grid too, so
nothing about the shape of the equivalent has to be stored, and no dual of the reduced network is needed.
"""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import nnls

from pypsa_ward.grid import ActiveLimits, BoolArray, FloatArray, Grid, IntArray, PowerFlow, blocks
from pypsa_ward.grid.model import connected_parts

_EXPLAINED = 1e-5  # of the largest price


def recover_prices(
    grid: Grid, known: IntArray, prices: FloatArray, binding: ActiveLimits, free: tuple[IntArray, IntArray]
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Extend `prices` (periods, known) to all buses.

    `free` holds the two ends, both known, of each branch whose dual may be anything.
    Returns the prices, the branch duals, and for each period whether those explain the known prices.
    """
    flow = PowerFlow(grid, known)
    given = np.zeros(grid.fixed.shape)
    given[:, known] = prices
    spread = given - flow.solve(np.asarray(flow.laplacian @ given.T).T)

    # A free dual cancels when the equations at both its ends are added up.
    group = np.unique(connected_parts(grid.n_buses, *free)[known], return_inverse=True)[1]
    weight = np.bincount(group, (abs(grid.incidence.T) @ abs(grid.susceptance))[known])
    equations = sp.csr_array(
        (1 / np.maximum(weight, 1e-300)[group], (group, known)), (len(weight), grid.n_buses)
    )
    unexplained = np.asarray(equations @ (flow.laplacian @ spread.T)).T

    branches = np.flatnonzero(binding.branches)
    effects = [sp.csr_array((0, len(weight)))]
    for block in blocks(branches, grid.n_buses):
        pushed = flow.branch_matrix[block].toarray().T - flow.laplacian @ flow.ptdf_rows(block).T
        effect = np.asarray(equations @ pushed).T
        effects.append(sp.csr_array(np.where(abs(effect) > 1e-13, effect, 0.0)))
    effect_of = sp.csr_array(sp.vstack(effects))

    duals = np.zeros(grid.upper.shape)
    tolerance = _EXPLAINED * np.maximum(abs(prices).max(axis=1, initial=0.0), 1e-6)
    for period in np.flatnonzero(abs(unexplained).max(axis=1, initial=0.0) > 1e-7 * tolerance):
        low, high = (np.flatnonzero(side[period, branches]) for side in (binding.lower, binding.upper))
        rows, signs = np.concatenate([low, high]), np.repeat([1.0, -1.0], [len(low), len(high)])
        touched = np.unique(effect_of[rows].indices)
        if len(touched):
            matrix = effect_of[rows][:, touched].toarray().T * signs
            size = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
            fit = nnls(matrix / size, unexplained[period, touched], maxiter=30 * len(rows))[0] / size
            np.add.at(duals[period], branches[rows], signs * fit)
            unexplained[period, touched] -= matrix @ fit
    full = spread + flow.solve(np.asarray(flow.branch_matrix.T @ duals.T).T)
    return full, duals, abs(unexplained).max(axis=1, initial=0.0) <= tolerance
