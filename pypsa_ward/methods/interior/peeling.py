"""The start of a sparse Cholesky factorisation: the columns with few neighbours go first, many at a time.

Cost segments, reserves and start-up tiers make up most columns of a unit, and each touches only a few others.
Left in, they would widen the unit's band, whose cost grows with the square of the columns in a period.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from pypsa_ward.grid import BoolArray, FloatArray, IntArray

_MOST_NEIGHBOURS = 10
_WORTH_A_ROUND = 0.04  # of the columns that are left
_LEAST_PIVOT = 1e-14  # of the diagonal


def pairs_within(starts: IntArray) -> tuple[IntArray, IntArray]:
    """All pairs i <= j of positions that lie between the same two `starts`."""
    positions = np.arange(starts[-1])
    count = np.repeat(starts[1:], np.diff(starts)) - positions
    first = np.repeat(positions, count)
    return first, first + np.arange(len(first)) - np.repeat(np.cumsum(count) - count, count)


@dataclass(frozen=True)
class _Round:
    """No two of its `pivots` are neighbours."""

    pivots: IntArray
    multipliers: sp.csr_array  # (pivots, columns)
    entries: IntArray  # that each multiplier comes from
    updates: NDArray[np.int32]  # three rows: the entry that changes, and the two multipliers that change it


class Peeling:
    """For symmetric matrices with one pattern. Their values come in the order of `row` and `column`.

    Each `row` is at most its `column`. Those that are `spared` stay, and so does whatever would tie two
    columns more than `reach` apart. Columns from `border` on are near to all others.
    """

    def __init__(self, row: IntArray, column: IntArray, spared: BoolArray, border: int, reach: int) -> None:
        size = self._size = len(spared)
        self.stays = np.ones(size, dtype=bool)
        keys, rounds = _union(row * size + column, np.arange(size) * (size + 1)), []
        while len((found := self._next_round(keys, spared, border, reach))[0]):
            pivots, neighbours = found
            first, second = pairs_within(neighbours.indptr)
            filled = neighbours.indices[first].astype(np.intp) * size + neighbours.indices[second]
            keys, self.stays[pivots] = _union(keys, filled), False
            rounds.append((pivots, neighbours, filled, first, second))
        self._keys, self._rounds = keys, []
        self.row, self.column = np.divmod(keys, size)
        self.diagonal = self.entry(np.arange(size), np.arange(size))
        for pivots, neighbours, filled, first, second in rounds:
            ends = np.sort([np.repeat(pivots, np.diff(neighbours.indptr)), neighbours.indices], axis=0)
            updates = np.array([np.searchsorted(keys, filled), first, second], dtype=np.int32)
            self._rounds.append(_Round(pivots, neighbours, self.entry(*ends), updates))

    def entry(self, row: IntArray, column: IntArray) -> IntArray:
        return np.searchsorted(self._keys, row * self._size + column)

    def factorise(self, values: FloatArray) -> None:
        """Leaves in `values` the matrix on the columns that stay."""
        self._pivots = _LEAST_PIVOT * values[self.diagonal]
        for step in self._rounds:
            pivots = np.maximum(values[self.diagonal[step.pivots]], self._pivots[step.pivots])
            self._pivots[step.pivots], beside = pivots, values[step.entries]
            step.multipliers.data = beside / np.repeat(pivots, np.diff(step.multipliers.indptr))
            changed, first, second = step.updates
            values -= np.bincount(
                changed, beside.take(first) * step.multipliers.data.take(second), len(values)
            )

    def forward(self, values: FloatArray) -> None:
        """Move a right-hand side onto the columns that stay."""
        for step in self._rounds:
            values -= values[step.pivots] @ step.multipliers

    def backward(self, values: FloatArray) -> None:
        """Complete the solution, once it is in place for the columns that stay."""
        for step in reversed(self._rounds):
            values[step.pivots] = values[step.pivots] / self._pivots[step.pivots] - step.multipliers @ values

    def _next_round(
        self, keys: IntArray, spared: BoolArray, border: int, reach: int
    ) -> tuple[IntArray, sp.csr_array]:
        """The pivots and their neighbours. Of two neighbours, the one with fewer of its own goes first."""
        size, (row, column) = self._size, np.divmod(keys, self._size)
        live = self.stays[row] & self.stays[column] & (row != column)
        row, column = np.append(row[live], column[live]), np.append(column[live], row[live])
        degree, first, last = np.bincount(row, minlength=size), np.arange(size), np.arange(size)
        np.minimum.at(first, row, column)
        np.maximum.at(last, row, np.where(column < border, column, 0))
        chosen = self.stays & ~spared & (degree <= _MOST_NEIGHBOURS) & (last - first <= reach)
        rank = degree * size + np.arange(size)
        chosen[row[chosen[column] & (rank[column] < rank[row])]] = False
        chosen &= chosen.sum() >= _WORTH_A_ROUND * self.stays.sum()
        pivots, edges = np.flatnonzero(chosen), chosen[row]
        at = np.searchsorted(pivots, row[edges]), column[edges]
        neighbours = sp.csr_array((np.ones(edges.sum()), at), (len(pivots), size))
        neighbours.sort_indices()
        return pivots, neighbours


def _union(keys: IntArray, more: IntArray) -> IntArray:
    """NumPy's own hashes them, which takes many times as long."""
    both = np.sort(np.concatenate([keys, more]))
    return np.asarray(both[np.diff(both, prepend=-1) > 0])
