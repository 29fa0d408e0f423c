"""Array types, and the chunk size that keeps dense work small."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.intp]
BoolArray: TypeAlias = NDArray[np.bool_]

NOISE = 1e-11  # what rounding leaves of an exact zero, or between equal shift factors
_CHUNK_ENTRIES = 1_000_000  # 8 MB of floats


def chunks(items: IntArray, width: int) -> Iterator[IntArray]:
    """Split `items` so that a dense array with `width` entries per item stays small."""
    size = max(1, _CHUNK_ENTRIES // max(width, 1))
    for start in range(0, len(items), size):
        yield items[start : start + size]


def sum_by(values: FloatArray, group: IntArray, n_groups: int) -> FloatArray:
    """Add up the columns of `values` that share a `group`."""
    count = len(group)
    member = sp.csr_array((np.ones(count), (group, np.arange(count))), shape=(n_groups, count))
    return np.asarray(member @ values.T).T


def rank_within(group: IntArray) -> IntArray:
    """Return each item's position in its group, for a sorted `group`."""
    return np.arange(len(group)) - np.searchsorted(group, group)


def is_round(values: FloatArray, digits: int) -> BoolArray:
    """Tell which values, none of them zero, have at most so many significant digits."""
    scaled = abs(values) / 10.0 ** (np.floor(np.log10(abs(values))) + 1 - digits)
    return np.isclose(scaled, scaled.round(), rtol=1e-13, atol=0.0)


def probe(size: int) -> FloatArray:
    """Weights that vectors which differ are unlikely to add up alike under."""
    return np.random.default_rng(0).uniform(1.0, 2.0, size)


def alike(vectors: FloatArray) -> tuple[IntArray, IntArray]:
    """Group equal rows: the first of each group, and each row's group."""
    order = np.argsort(vectors @ probe(vectors.shape[1]), kind="stable")
    new = np.ones(len(order), dtype=bool)
    for chunk in chunks(np.arange(1, len(order)), vectors.shape[1]):
        difference = abs(vectors[order[chunk]] - vectors[order[chunk - 1]])
        new[chunk] = difference.max(axis=1, initial=0.0) > NOISE
    group = np.empty(len(order), dtype=np.intp)
    group[order] = np.cumsum(new) - 1
    return order[new], group
