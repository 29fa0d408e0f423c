"""The pattern of a sparse factor. See Davis, *Direct Methods for Sparse Linear Systems* (2006), chapter 4.

A *supernode* is a run of columns that share their rows below the diagonal, so that they form a dense panel.
Each function takes the rows of the matrix's lower triangle as `starts` and `columns`.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from pypsa_ward.grid import BoolArray, IntArray
from pypsa_ward.methods.interior.ldl.compiling import compiled

_WIDEST = 192  # columns of a panel
_SHORT = 8  # entries of a column
_ZEROS = 0.2  # the share of a panel that may be zeros, stored to make it wider


class Panels(NamedTuple):
    """Supernode s has the columns from ``first[s]``, and a row-major panel on some of the `rows`.

    Its rows start at ``row_starts[s]`` with its own columns, and its values at ``value_starts[s]``.
    """

    first: IntArray
    row_starts: IntArray
    value_starts: IntArray
    rows: IntArray
    supernode: IntArray  # of each column


@compiled
def elimination_tree(starts: IntArray, columns: IntArray, most: float) -> tuple[IntArray, IntArray]:
    """Return each column's parent and its number of entries. Counting stops beyond the `most` in all."""
    n = len(starts) - 1
    parent, seen_by, count, total = np.full(n, -1), np.full(n, -1), np.ones(n, np.int64), n
    for row in range(n):
        seen_by[row] = row
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            while seen_by[column] != row:
                if parent[column] < 0:
                    parent[column] = row
                count[column] += 1
                total += 1
                seen_by[column] = row
                column = parent[column]
        if total > most:
            break
    return parent, count


@compiled
def are_simple(parent: IntArray, count: IntArray) -> BoolArray:
    """Tell which columns are short, as are all their descendants. Most of a KKT system's columns are."""
    simple = count <= _SHORT
    for column in range(len(parent)):
        if parent[column] >= 0 and not simple[column]:
            simple[parent[column]] = False
    return simple


@compiled
def postorder(parent: IntArray) -> IntArray:
    """Return each column's place in an order that puts every subtree right before its root."""
    n = len(parent)
    size = np.ones(n + 1, np.int64)  # the last entry stands for a parent of all roots
    for column in range(n):
        size[parent[column]] += size[column]
    place, last_free = np.empty(n, np.int64), np.full(n + 1, n - 1)
    for column in range(n - 1, -1, -1):
        place[column] = last_free[parent[column]]
        last_free[parent[column]] -= size[column]
        last_free[column] = place[column] - 1
    return place


@compiled
def supernode_starts(parent: IntArray, count: IntArray, n_simple: int) -> IntArray:
    """Return the first column of each supernode of a postordered tree, and the number of columns."""
    first, found, entries = np.zeros(len(parent) + 1, np.int64), 0, count[0]
    for column in range(1, len(parent)):
        width = column - first[found] + 1
        stored, entries = width * count[column] + width * (width - 1) // 2, entries + count[column]
        is_apart = column <= n_simple or parent[column - 1] != column
        if is_apart or width > _WIDEST or entries < (1 - _ZEROS) * stored:
            found, entries = found + 1, count[column]
            first[found] = column
    first[found + 1] = len(parent)
    return first[: found + 2]


@compiled
def panel_rows(
    starts: IntArray, columns: IntArray, supernode: IntArray, parent: IntArray, row_starts: IntArray
) -> IntArray:
    """Return the rows of all panels, each in rising order. `parent` is that of each supernode."""
    rows, free, seen_by = np.empty(row_starts[-1], np.uint32), row_starts.copy(), np.full(len(parent), -1)
    for row in range(len(supernode)):
        for entry in range(starts[row + 1] - 1, starts[row] - 1, -1):  # the diagonal comes first
            node = supernode[columns[entry]]
            while seen_by[node] != row:
                rows[free[node]], seen_by[node] = row, row
                free[node] += 1
                node = node if node == supernode[row] else parent[node]
    return rows


@compiled
def positions(panels: Panels, starts: IntArray, columns: IntArray) -> IntArray:
    """Return where the panels hold the entries of the lower triangle."""
    found = np.empty(len(columns), np.int64)
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            found[entry] = _position(panels, row, np.int64(columns[entry]))
    return found


@compiled
def simple_updates(panels: Panels, n_simple: int, count: int) -> np.ndarray:
    """Return the entry that each pair of rows of each simple column updates."""
    found, done = np.empty(count, np.uint32), 0
    for column in range(n_simple):
        for i in range(panels.row_starts[column] + 1, panels.row_starts[column + 1]):
            for j in range(panels.row_starts[column] + 1, i + 1):
                found[done] = _position(panels, np.int64(panels.rows[i]), np.int64(panels.rows[j]))
                done += 1
    return found


@njit(inline="always")
def _position(panels: Panels, row: int, column: int) -> int:
    node = panels.supernode[column]
    low, high = panels.row_starts[node], panels.row_starts[node + 1] - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if panels.rows[middle] < row else (low, middle)
    first, width = panels.first[node], panels.first[node + 1] - panels.first[node]
    return panels.value_starts[node] + (low - panels.row_starts[node]) * width + column - first
