"""Sort the columns of a program into the units that they belong to, as its rows tie them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pypsa_ward.grid import BoolArray, IntArray

_MOST_PERIODS = 72  # a step takes time with their cube
_LARGEST = 1_500  # columns in a group
_MOST_SHARED = 300  # rows, each of which costs every unit a solve
_TOGETHER = 20_000  # columns, whose solves stay in the processor's cache


@dataclass(frozen=True)
class Batch:
    """Groups that are about alike. No row reaches over more than `bandwidth` of their columns."""

    columns: IntArray  # by group, and within one by period
    unit: IntArray  # the group of each, from zero
    bandwidth: int


@dataclass(frozen=True)
class Groups:
    """Each row lies within one group, but for a few *shared* ones, such as a reserve's, which come last.

    Each group injects at one bus at most.
    """

    order: IntArray  # of the rows
    n_shared: int
    batches: list[Batch]
    alone: IntArray  # the columns that are in no group's rows


def find_groups(
    matrix: sp.csr_array,
    owner: IntArray,
    period: IntArray,
    injecting: IntArray,
    bus: IntArray,
    n_periods: int,
) -> Groups | None:
    """None unless the steps would be cheap. The columns in `injecting` do so at each `bus`.

    `owner` is the committable unit of each column, or -1.
    """
    if n_periods > _MOST_PERIODS or not matrix.nnz:
        return None
    shared = _shared(matrix, owner)
    rows, matrix = np.argsort(shared, kind="stable"), matrix[np.flatnonzero(~shared)]
    if not matrix.nnz:
        return None
    n_columns, starts = matrix.shape[1], matrix.indptr[:-1]
    leader = np.repeat(matrix.indices[starts], np.diff(matrix.indptr))
    ties = sp.csr_array((np.ones(matrix.nnz), (leader, matrix.indices)), (n_columns, n_columns))
    count, group = connected_components(ties, directed=False)
    home, in_rows = np.zeros(count, dtype=np.intp), np.bincount(matrix.indices, minlength=n_columns) > 0
    home[group[injecting]] = bus
    if (in_rows[injecting] & (home[group[injecting]] != bus)).any():
        return None

    order, size = np.lexsort((period, group)), np.bincount(group)
    places = np.argsort(order)[matrix.indices]
    reach, bandwidth = np.maximum.reduceat(places, starts) - np.minimum.reduceat(places, starts), 0 * size
    np.maximum.at(bandwidth, group[matrix.indices[starts]], reach)
    if size.max() > _LARGEST:
        return None
    tied, first = np.unique(group[in_rows]), np.cumsum(size) - size
    tied = tied[np.lexsort((size[tied], bandwidth[tied]))]
    batches = []
    for chosen in np.split(tied, np.flatnonzero(np.diff(np.cumsum(size[tied]) // _TOGETHER)) + 1):
        unit, rank = np.nonzero(np.arange(size[chosen].max()) < size[chosen, None])
        batches.append(Batch(order[first[chosen][unit] + rank], unit, int(bandwidth[chosen].max())))
    return Groups(rows, int(shared.sum()), batches, np.flatnonzero(~in_rows))


def _shared(matrix: sp.csr_array, owner: IntArray) -> BoolArray:
    """The rows with columns of several owners. If they are too many, they join their units into groups."""
    first, last = (
        end.reduceat(owner[matrix.indices], matrix.indptr[:-1]) for end in (np.minimum, np.maximum)
    )
    return np.asarray((first != last) & ((first != last).sum() <= _MOST_SHARED))
