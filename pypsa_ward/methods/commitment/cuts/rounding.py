"""Mixed-integer rounding of single rows, after Marchand and Wolsey (2001).

A line's limit has no integer in it. It gets them when each output is written as its minimum or its capacity
times its status, plus the rest. Rounding then says, for one, that a unit behind a weak line must be fully
on to fill that line.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.methods.commitment.cuts.cleaning import FRACTIONAL, cleaned
from pypsa_ward.solvers.matrix_program import Program, Rows

_DIVISORS = 4
_DEEP_ENOUGH = 0.05  # a violation, in statuses


class Switched(NamedTuple):
    """Variable bounds: ``least * x[status] <= x <= most * x[status]``, unless `status` is -1."""

    status: IntArray
    least: FloatArray
    most: FloatArray


def rounding_cuts(rows: Rows, program: Program, switched: Switched, x: FloatArray) -> Rows:
    """Return at most one cut from the upper side of each of the `rows`. `program` gives the bounds."""
    status = np.pad(switched.status, (0, len(x) - len(switched.status)), constant_values=-1)
    fractional = (status >= 0) & (abs(x[status] - x[status].round()) > FRACTIONAL)
    reach = abs(rows.matrix) @ (fractional * np.resize(switched.most, len(x)))
    matrix, cuts = rows.matrix, []
    for row in np.flatnonzero(rows.upper - matrix @ x < reach / 2):
        part = slice(matrix.indptr[row], matrix.indptr[row + 1])
        columns, terms = matrix.indices[part], matrix.data[part]
        if cut := _cut(columns, terms, rows.upper[row], status[columns] >= 0, program, switched, x):
            cuts.append(cut)
    return Rows.stack(cuts, len(x))


def _cut(
    columns: IntArray,
    terms: FloatArray,
    limit: float,
    has_status: np.ndarray,
    program: Program,
    switched: Switched,
    x: FloatArray,
) -> Rows | None:
    # Each column is `size * status + base + way * rest`, with a rest of zero or more.
    own = columns[has_status]
    status = switched.status[own]
    lower, upper = program.lower[columns], program.upper[columns]
    lower[has_status], upper[has_status] = switched.least[own] * x[status], switched.most[own] * x[status]
    from_above = upper - x[columns] <= x[columns] - lower + 1e-9
    size = np.where(from_above[has_status], switched.most[own], switched.least[own])
    base = np.where(from_above, upper, lower)
    if np.isinf(base).any():
        return None
    rest, way = abs(x[columns] - base), np.where(from_above, -1.0, 1.0)
    base[has_status] = 0.0
    helps = terms * way < 0  # the other rests can only tighten the row, and are left out
    relief = abs(terms[helps]) @ rest[helps]

    weight, on = terms[has_status] * size, x[status]
    stake = abs(weight) * np.minimum(on, 1 - on)
    best, deepest = None, _DEEP_ENOUGH
    for k in np.argsort(-stake)[: min(_DIVISORS, np.count_nonzero(stake > 1e-3))]:
        divisor = abs(weight[k])
        for flipped in (on > 0.5, on > 1 - FRACTIONAL, on > FRACTIONAL):  # these count from one downwards
            room = (limit - terms @ base - weight[flipped].sum()) / divisor
            if abs((fraction := room % 1) - 0.5) > 0.5 - FRACTIONAL:
                continue
            share = np.where(flipped, -weight, weight) / divisor
            rounded = np.floor(share) + (share % 1 - fraction).clip(min=0) / (1 - fraction)
            scale = 1 / (divisor * (1 - fraction))
            depth = rounded @ np.where(flipped, 1 - on, on) - scale * relief - np.floor(room)
            if depth * (1 - fraction) > deepest:
                signed = np.where(flipped, -rounded, rounded)
                best, deepest = (
                    (signed, np.floor(room) - rounded[flipped].sum(), scale),
                    depth * (1 - fraction),
                )
    if best is None:
        return None
    signed, most, scale = best
    kept = scale * terms * helps
    values, at = np.append(kept, signed - kept[has_status] * size), np.append(columns, status)
    matrix = sp.csr_array((values, at, [0, len(at)]), (1, len(x)))
    matrix.sum_duplicates()
    return cleaned(matrix.indices, -matrix.data, -(most + kept @ base), program, x)
