"""Array types, and the block size that keeps dense work small."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.intp]
BoolArray: TypeAlias = NDArray[np.bool_]

_BLOCK_ENTRIES = 1_000_000  # 8 MB of floats


def blocks(items: IntArray, width: int) -> Iterator[IntArray]:
    """Split `items` so that a dense array with `width` entries per item stays small."""
    size = max(1, _BLOCK_ENTRIES // max(width, 1))
    for start in range(0, len(items), size):
        yield items[start : start + size]


def sum_by(values: FloatArray, group: IntArray, n_groups: int) -> FloatArray:
    """Add up the columns of `values` that share a `group`."""
    count = len(group)
    member = sp.csr_array((np.ones(count), (group, np.arange(count))), shape=(n_groups, count))
    return np.asarray(member @ values.T).T
