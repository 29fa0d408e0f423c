"""What every cut goes through before a solver sees it."""

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.solvers.matrix_program import Program, Rows

FRACTIONAL = 0.01  # closer to a whole number, a cut would magnify rounding errors
ROUNDING = 1e-13  # what is left of terms that cancel
_NEGLIGIBLE = 1e-5  # for a term over its column's whole range
_MARGIN = 1e-4
_SMALLEST_TERM = 1e-11  # HiGHS would drop it


def cleaned(
    columns: IntArray, terms: FloatArray, least: float, program: Program, x: FloatArray
) -> Rows | None:
    """Return ``terms @ x[columns] >= least``, in units of about one status, if it is sound and cuts off `x`.

    A negligible term is left out at its most helpful value, and a margin covers the rounding.
    """
    real = abs(terms) > ROUNDING
    columns, terms = columns[real], terms[real]
    lower, upper = program.lower[columns], program.upper[columns]
    small = abs(terms) * (upper - lower) < _NEGLIGIBLE
    least -= _MARGIN + 1e-10 * float(abs(terms) @ abs(x[columns]))
    least -= float(terms[small] @ np.where(terms > 0, upper, lower)[small])
    columns, terms = columns[~small], terms[~small]
    if not len(terms) or least - terms @ x[columns] < FRACTIONAL or abs(terms).min() < _SMALLEST_TERM:
        return None
    matrix = sp.csr_array((terms, columns, [0, len(terms)]), (1, program.n_columns))
    return Rows(matrix, np.array([least]), np.array([np.inf]))
