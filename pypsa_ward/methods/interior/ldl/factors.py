"""One pattern, analysed once and factorised for one diagonal after another."""

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.methods.interior.ldl import numeric, symbolic

_MOST_ENTRIES = 3e9  # with its zeros, a factor's positions have to fit 32 bits


class Factors:
    """The factors of a symmetric matrix with these entries `beside` its diagonal, eliminated in `order`.

    Each pair of entries is given once. Raises `MemoryError` if the factor would have more than `most`
    entries.
    """

    def __init__(self, beside: sp.coo_array, order: IntArray, most: float) -> None:
        place, most = _inverse(order), min(most, _MOST_ENTRIES)
        parent, count = symbolic.elimination_tree(*_pattern(_lower_triangle(beside, place)), float(most))
        if count.sum() > most:
            raise MemoryError
        # The simple columns come first and keep their order, whose regular pattern a processor predicts well.
        simple = symbolic.are_simple(parent, count)
        postordered = _inverse(symbolic.postorder(parent))
        earlier = np.append(np.flatnonzero(simple), postordered[~simple[postordered]])
        later, self._n_simple = _inverse(earlier), int(simple.sum())
        self._order, self._place = order[earlier], later[place].astype(np.intp)
        parent, count = np.where(parent < 0, -1, later[parent])[earlier].astype(np.int64), count[earlier]

        first = symbolic.supernode_starts(parent, count, self._n_simple)
        width, last, lower = np.diff(first), first[1:] - 1, _lower_triangle(beside, self._place)
        height, supernode = count[last] + width - 1, np.repeat(np.arange(len(width)), width)
        row_starts, value_starts = (np.append(0, np.cumsum(sizes)) for sizes in (height, height * width))
        rows = symbolic.panel_rows(*_pattern(lower), supernode, supernode[parent[last]], row_starts)
        self._panels = panels = symbolic.Panels(first, row_starts, value_starts, rows, supernode)

        starts, columns = _pattern(lower)
        self._at = symbolic.positions(panels, starts, columns)
        self._entries, self._diagonal, short = lower.data, self._at[starts[1:] - 1], count[: self._n_simple]
        self._updates = symbolic.simple_updates(panels, self._n_simple, int(short @ (short - 1)) // 2)
        self._values, self._pivots = np.empty(value_starts[-1]), np.empty(0)
        self._space, self._widest = np.empty(width.max() * height.max()), int(width.max())

    def update(self, diagonal: FloatArray) -> None:
        """Factorise with this `diagonal`, whose signs the pivots of a quasi-definite matrix keep."""
        self._pivots = diagonal.take(self._order)
        self._values.fill(0.0)
        self._values[self._at] = self._entries
        self._values[self._diagonal] = self._pivots
        state = self._panels, self._values, self._pivots, np.zeros(len(diagonal)), self._n_simple
        numeric.factorise_simple(*state, self._updates)
        numeric.factorise_panels(*state, self._space, self._widest)

    def solve(self, right: FloatArray) -> FloatArray:
        x = right.take(self._order)
        numeric.solve(self._panels, self._values, self._pivots, x, self._widest)
        return x.take(self._place)


def _inverse(order: IntArray) -> np.ndarray:
    place = np.empty(len(order), dtype=np.int32)
    place[order] = np.arange(len(order))
    return place


def _lower_triangle(beside: sp.coo_array, place: IntArray) -> sp.csr_array:
    """Return the permuted matrix with ones on its diagonal, and with each row's entries in rising order."""
    one, other = place[beside.row], place[beside.col]
    below = sp.csr_array((beside.data, (np.maximum(one, other), np.minimum(one, other))), beside.shape)
    lower = below + sp.eye_array(len(place), format="csr")
    lower.sort_indices()
    return lower


def _pattern(matrix: sp.csr_array) -> tuple[IntArray, IntArray]:
    """Return the indices in the one type that the loops are compiled for."""
    return matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False)
