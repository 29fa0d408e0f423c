"""Some entries of the inverse of a block-diagonal matrix, from its LDL factors."""

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.methods.interior.ldl.compiling import compiled


def add_responses(
    responses: FloatArray,
    factors: tuple[sp.csc_matrix, FloatArray, IntArray],
    ports: sp.csr_array,
    pulls: sp.csr_array,
) -> None:
    """Add ``ports.T @ inverse @ pulls``. The `factors` are qdldl's L, D and order."""
    lower, pivots, order = factors
    _add_responses(responses, _arrays(lower), pivots, order.astype(np.int64), _arrays(ports), _arrays(pulls))


_Arrays = tuple[IntArray, IntArray, FloatArray]


def _arrays(matrix: sp.csr_array | sp.csc_matrix) -> _Arrays:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data


@compiled
def _add_responses(
    responses: FloatArray, lower: _Arrays, pivots: FloatArray, order: IntArray, ports: _Arrays, pulls: _Arrays
) -> None:
    """Solve for all pulls at once, one diagonal block after another, so that each stays in the cache."""
    (starts, rows, values), width = lower, np.uint64(responses.shape[1])
    x, own, first, reach = np.empty(0), np.empty(width), 0, 0
    for last in range(len(pivots)):
        if starts[last] < starts[last + 1]:
            reach = max(reach, rows[starts[last + 1] - 1])
        if reach > last:
            continue
        size = (last + 1 - first) * len(own)
        x = x if len(x) >= size else np.empty(size)
        x[:size] = 0.0
        for column in range(first, last + 1):
            at = np.uint64(column - first) * width
            for k in range(width):
                own[k] = x[at + k]
            for entry in range(pulls[0][order[column]], pulls[0][order[column] + 1]):
                own[pulls[1][entry]] += pulls[2][entry]
            for entry in range(starts[column], starts[column + 1]):
                other, weight = np.uint64(rows[entry] - first) * width, values[entry]
                for k in range(width):
                    x[other + k] -= weight * own[k]
            weight = 1 / pivots[column]
            for k in range(width):
                x[at + k] = weight * own[k]
        for column in range(last, first - 1, -1):
            at = np.uint64(column - first) * width
            for k in range(width):
                own[k] = x[at + k]
            for entry in range(starts[column], starts[column + 1]):
                other, weight = np.uint64(rows[entry] - first) * width, values[entry]
                for k in range(width):
                    own[k] -= weight * x[other + k]
            for k in range(width):
                x[at + k] = own[k]
            for entry in range(ports[0][order[column]], ports[0][order[column] + 1]):
                port, weight = ports[1][entry], ports[2][entry]
                for k in range(width):
                    responses[port, k] += weight * own[k]
        first = last + 1
