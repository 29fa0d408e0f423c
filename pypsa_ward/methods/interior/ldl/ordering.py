"""An order of elimination that keeps a factor sparse."""

from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from pypsa_ward.grid import IntArray
from pypsa_ward.methods.interior.ldl.symbolic import elimination_tree

HAS_METIS = find_spec("pymetis") is not None
_CROWDED = 10  # times the mean degree, as a capacity has over many periods; such nodes hide the narrow cuts
_WORTH_ANOTHER_TRY = 20_000  # operations for each edge
_MOST_COUNTED = 1e9  # entries of a factor


def fill_reducing_order(graph: sp.csr_array) -> IntArray:
    """Order the nodes of a symmetric `graph` without loops by METIS's nested dissection.

    Where METIS has no wheel, minimum degree takes its place, whose factors take up to six times the
    operations.
    """
    if not graph.nnz:
        return np.arange(graph.shape[0])
    if not HAS_METIS:
        return _minimum_degree(graph)
    order = _nested_dissection(graph, _CROWDED)
    if (operations := _operations(graph, order)) < _WORTH_ANOTHER_TRY * graph.nnz:
        return order
    other = _nested_dissection(graph, 0)
    return other if _operations(graph, other) < operations else order


def _nested_dissection(graph: sp.csr_array, last_from: int) -> IntArray:
    """Nodes with `last_from` times the mean degree go last, unless that is zero."""
    import pymetis

    adjacency, options = (
        pymetis.CSRAdjacency(graph.indptr, graph.indices),
        pymetis.Options(pfactor=10 * last_from),
    )
    return np.array(pymetis.nested_dissection(adjacency, options=options)[0])


def _operations(graph: sp.csr_array, order: IntArray) -> float:
    lower = sp.tril(graph[order][:, order], format="csr")
    count = elimination_tree(lower.indptr.astype(np.int32), lower.indices.astype(np.int32), _MOST_COUNTED)[1]
    return float(count @ count.astype(float)) if count.sum() <= _MOST_COUNTED else np.inf


def _minimum_degree(graph: sp.csr_array) -> IntArray:
    # SciPy gives SuperLU's order only with a factorisation, so this one drops all that it may.
    dominant = sp.csc_matrix(graph + sp.diags_array(1.0 + 10 * abs(graph).sum(axis=1)))
    options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    return np.argsort(spilu(dominant, 1.0, 1, permc_spec="MMD_AT_PLUS_A", **options).perm_c)
