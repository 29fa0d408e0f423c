"""The left-looking supernodal factorisation of Ng and Peyton (1993), and its triangular solves.

`values` holds the lower triangle of the matrix, and then L. `pivots` holds its diagonal, and then D. `sizes`
adds up the magnitudes of the terms in each pivot.
"""

import math
from typing import Any

import numpy as np

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.methods.interior.ldl.compiling import compiled
from pypsa_ward.methods.interior.ldl.symbolic import Panels

# Numba checks a signed index for wrapping around, which keeps a loop from vectorising.
_Index: Any = np.uint64
_CHUNK, _STRIP = 96, 12  # the rows and the columns that are divided by a diagonal block together
# A pivot is a sum of terms that may cancel. As shares of their size: what is added to every pivot, and what
# replaces one that rounding has given the wrong sign.
_ROUNDING, _REPLACEMENT = 1e-15, 1e-10


@compiled
def factorise_simple(
    panels: Panels,
    values: FloatArray,
    pivots: FloatArray,
    sizes: FloatArray,
    n_simple: int,
    updates: IntArray,
) -> None:
    """Eliminate the simple columns, each of which `updates` the later ones at once."""
    starts, rows, one, done = panels.row_starts, panels.rows, _Index(1), _Index(0)
    for column in range(n_simple):
        start, end = _Index(starts[column]), _Index(starts[column + 1])
        pivots[column] = pivot = _safe(values[start], pivots[column], sizes[column])
        for i in range(start + one, end):
            entry = values[i]
            values[i] = entry / pivot
            sizes[rows[i]] += abs(entry * values[i])
            for j in range(start + one, i + one):
                values[updates[done]] -= entry * values[j]
                done += one


@compiled
def factorise_panels(
    panels: Panels,
    values: FloatArray,
    pivots: FloatArray,
    sizes: FloatArray,
    n_simple: int,
    space: FloatArray,
    widest: int,
) -> None:
    """Turn the rest of the matrix in `values` into L, and the rest of its diagonal in `pivots` into D."""
    first, row_starts, value_starts, rows, supernode = panels
    n_nodes = len(first) - 1
    # Each finished supernode waits in the list of the next one that it updates, from its row `reached`.
    head, following, reached = np.full(n_nodes, -1), np.empty(n_nodes, np.int64), np.empty(n_nodes, np.int64)
    place, scaled = np.empty(len(pivots), np.int64), np.zeros(widest * max(widest, _CHUNK))
    for node in range(n_simple, n_nodes):
        width, height = first[node + 1] - first[node], row_starts[node + 1] - row_starts[node]
        for i in range(height):
            place[rows[row_starts[node] + i]] = value_starts[node] + i * width - first[node]
        earlier = head[node]
        while earlier >= 0:
            top = bottom = reached[earlier]
            end, depth = row_starts[earlier + 1], first[earlier + 1] - first[earlier]
            while bottom < end and rows[bottom] < first[node + 1]:
                bottom += 1
            start, wide = value_starts[earlier] + (top - row_starts[earlier]) * depth, bottom - top
            deep, at, of_pivots = _Index(depth), _Index(start), _Index(first[earlier])
            for j in range(_Index(wide)):
                size = 0.0
                for k in range(deep):
                    scaled[j * deep + k] = values[at + j * deep + k] * pivots[of_pivots + k]
                    size += abs(scaled[j * deep + k] * values[at + j * deep + k])
                sizes[rows[top + np.int64(j)]] += size
            if depth == 1:
                for i in range(end - top):
                    target, entry = place[rows[top + i]], values[start + i]
                    for j in range(min(i + 1, wide)):
                        values[_Index(target + rows[top + j])] -= entry * scaled[j]
            else:
                _subtract_product(values, start, depth, scaled, wide, rows[top:end], place, space)
            waiting, earlier = earlier, following[earlier]
            if bottom < end:
                later, reached[waiting] = supernode[rows[bottom]], bottom
                following[waiting], head[later] = head[later], waiting

        start = value_starts[node]
        if width == 1:
            pivots[first[node]] = pivot = _safe(values[start], pivots[first[node]], sizes[first[node]])
            for i in range(1, height):
                values[start + i] /= pivot
        else:
            own, panel = slice(first[node], first[node + 1]), values[start : start + height * width]
            _factorise_panel(panel.reshape(height, width), pivots[own], sizes[own], scaled)
        if height > width:
            later, reached[node] = supernode[rows[row_starts[node] + width]], row_starts[node] + width
            following[node], head[later] = head[later], node


@compiled
def solve(panels: Panels, values: FloatArray, pivots: FloatArray, x: FloatArray, widest: int) -> None:
    """Overwrite the right-hand side `x` with the solution."""
    first, row_starts, value_starts, rows, _ = panels
    own, one = np.empty(widest), _Index(1)
    for node in range(len(first) - 1):
        column, at, top = _Index(first[node]), _Index(value_starts[node]), _Index(row_starts[node])
        width, height = _Index(first[node + 1]) - column, _Index(row_starts[node + 1]) - top
        if width == one:
            value = x[column]
            for i in range(one, height):
                x[rows[top + i]] -= values[at + i] * value
            continue
        for i in range(one, height):
            total = 0.0
            for j in range(min(i, width)):
                total += values[at + i * width + j] * x[column + j]
            x[rows[top + i]] -= total
    for i in range(len(x)):
        x[i] /= pivots[i]
    for node in range(len(first) - 2, -1, -1):
        column, at, top = _Index(first[node]), _Index(value_starts[node]), _Index(row_starts[node])
        width, height = _Index(first[node + 1]) - column, _Index(row_starts[node + 1]) - top
        if width == one:
            total = 0.0
            for i in range(one, height):
                total += values[at + i] * x[rows[top + i]]
            x[column] -= total
            continue
        for j in range(width):
            own[j] = x[column + j]
        for back in range(one, height + one):
            i = height - back
            if i < width:
                x[column + i] = own[i]
            value = x[rows[top + i]]
            for j in range(min(i, width)):
                own[j] -= values[at + i * width + j] * value


@compiled
def _safe(pivot: float, diagonal: float, size: float) -> float:
    """Return a pivot with the sign of the matrix's `diagonal`."""
    if pivot * diagonal > 0:
        return pivot + math.copysign(_ROUNDING * size, diagonal)
    return diagonal + math.copysign(_REPLACEMENT * size, diagonal)


@compiled
def _subtract_product(
    values: FloatArray,
    start: int,
    depth: int,
    scaled: FloatArray,
    wide: int,
    rows: IntArray,
    place: IntArray,
    space: FloatArray,
) -> None:
    """Update a panel by the `rows` of an earlier one, the first `wide` of which are columns of the later."""
    tall = len(rows)
    product, lower = space[: tall * wide].reshape(tall, wide), values[start : start + tall * depth]
    np.dot(lower.reshape(tall, depth), scaled[: wide * depth].reshape(wide, depth).T, product)
    are_adjacent = rows[wide - 1] - rows[0] == wide - 1
    for i in range(tall):
        target, source = place[rows[i]], _Index(i * wide)
        if are_adjacent:
            at = _Index(target + rows[0])
            for j in range(_Index(wide)):
                values[at + j] -= space[source + j]
        else:
            for j in range(_Index(wide)):
                values[_Index(target + rows[j])] -= space[source + j]


@compiled
def _factorise_panel(panel: FloatArray, pivots: FloatArray, sizes: FloatArray, space: FloatArray) -> None:
    """Factorise the diagonal block of a panel that has had all its updates, and solve for the rows below."""
    height, width = panel.shape
    for i in range(width):
        for j in range(i + 1):
            total = panel[i, j]
            for k in range(j):
                total -= space[k] * panel[j, k]
            if j < i:
                space[j], panel[i, j] = total, total / pivots[j]
                sizes[i] += abs(total * panel[i, j])
            else:
                pivots[i] = _safe(total, pivots[i], sizes[i])
    # The rows below follow a chunk at a time, transposed so that the innermost loop is long and regular.
    for top in range(width, height, _CHUNK):
        tall = min(_CHUNK, height - top)
        for i in range(tall):
            for j in range(width):
                space[j * _CHUNK + i] = panel[top + i, j]
        across = space[: width * _CHUNK].reshape(width, _CHUNK)
        for left in range(0, width, _STRIP):
            right = min(left + _STRIP, width)
            if left:
                known = np.dot(np.ascontiguousarray(panel[left:right, :left]), across[:left])
                for j in range(left, right):
                    for i in range(tall):
                        across[j, i] -= known[j - left, i]
            for j in range(left + 1, right):
                row = across[j]
                for k in range(left, j):
                    weight, other = panel[j, k], across[k]
                    for i in range(tall):
                        row[i] -= weight * other[i]
        for i in range(tall):
            for j in range(width):
                panel[top + i, j] = space[j * _CHUNK + i] / pivots[j]
