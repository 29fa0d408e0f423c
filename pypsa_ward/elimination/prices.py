"""Prices at removed buses, from the prices at the others and the limits that bind.

At an optimum ``laplacian @ prices == branch_matrix.T @ duals``, with a dual only on a branch at its
limit. Any duals of the right sign that explain the known prices are optimal for the full grid too, so
nothing about the shape of the equivalent has to be stored, and no dual of the reduced network is needed.

The exception is a branch whose dual the limits do not account for, such as one in a user's row. Its true dual
is unknown here, and can hide that of a limit in the same loop.
"""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import lsq_linear, nnls

from pypsa_ward.grid import ActiveLimits, BoolArray, FloatArray, Grid, IntArray, PowerFlow, chunks
from pypsa_ward.grid.arrays import sum_by
from pypsa_ward.grid.model import connected_parts

_EXPLAINED = 1e-5  # of the largest price
_NO_EFFECT = 1e-9  # of a branch's susceptance


def recover_prices(
    grid: Grid, known: IntArray, prices: FloatArray, binding: ActiveLimits, free: tuple[IntArray, IntArray]
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Extend `prices` (periods, known) to all buses.

    `free` holds the two ends, both known, of each branch whose dual may be anything.
    Returns the prices, the branch duals, and for each period whether the known prices settle those.
    The dual of a branch between known buses is NaN where a free one may hide it.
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
    for chunk in chunks(branches, grid.n_buses):
        effect = np.asarray(equations @ _pushes(flow, chunk)).T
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
            fit = _non_negative_fit(matrix / size, unexplained[period, touched]) / size
            np.add.at(duals[period], branches[rows], signs * fit)
            unexplained[period, touched] -= matrix @ fit
    full = spread + flow.solve(np.asarray(flow.branch_matrix.T @ duals.T).T)
    settled = abs(unexplained).max(axis=1, initial=0.0) <= tolerance
    if len(free[0]) and len(branches):
        shown = _Shown(flow, branches, known, group)
        inner = np.isin(grid.bus0[branches], known) & np.isin(grid.bus1[branches], known)
        for when, at_limit in enumerate((binding.lower | binding.upper)[:, branches]):
            hidden = shown.count_hidden(at_limit & inner)
            settled[when] &= shown.count_hidden(at_limit) == hidden
            if hidden:
                duals[when, branches[at_limit & inner]] = np.nan
    return full, duals, settled


def _non_negative_fit(matrix: FloatArray, target: FloatArray) -> FloatArray:
    try:
        return np.asarray(nnls(matrix, target, maxiter=30 * matrix.shape[1])[0])
    except (np.linalg.LinAlgError, RuntimeError):  # dependent columns in SciPy 1.13, or too many steps
        return np.asarray(lsq_linear(matrix, target, (0.0, np.inf), method="bvls", tol=1e-14).x)


def _pushes(flow: PowerFlow, branches: IntArray) -> FloatArray:
    """(buses, branches): what a unit of each dual leaves in the equations of the known buses."""
    return np.asarray(flow.branch_matrix[branches].toarray().T - flow.laplacian @ flow.ptdf_rows(branches).T)


class _Shown:
    """How the duals of `branches` show at each known bus, and at each `group` of them."""

    def __init__(self, flow: PowerFlow, branches: IntArray, known: IntArray, group: IntArray) -> None:
        pushes = [_pushes(flow, chunk)[known] for chunk in chunks(branches, flow.grid.n_buses)]
        self._by_bus = (np.hstack(pushes) / flow.grid.susceptance[branches]).T
        self._by_group = sum_by(self._by_bus, group, int(group.max()) + 1)
        self._counts: dict[bytes, int] = {}

    def count_hidden(self, chosen: BoolArray) -> int:
        """How many combinations of the `chosen` duals show at the buses and not at the groups."""
        if (key := chosen.tobytes()) not in self._counts:
            self._counts[key] = _rank(self._by_bus[chosen]) - _rank(self._by_group[chosen])
        return self._counts[key]


def _rank(effects: FloatArray) -> int:
    effects = effects[:, (abs(effects) > _NO_EFFECT).any(axis=0)]
    return int(np.linalg.matrix_rank(effects, _NO_EFFECT)) if effects.size else 0
