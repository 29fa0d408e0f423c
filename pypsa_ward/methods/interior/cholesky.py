"""Cholesky's factors of matrices that are definite, but for rounding."""

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpotrf

from pypsa_ward.grid import FloatArray

_LIFTS = (1e-14, 1e-12, 1e-10, 1e-7)  # of the diagonal, tried in turn


class SingularError(ArithmeticError):
    pass


def cholesky(block: FloatArray, give: FloatArray) -> FloatArray:
    diagonal = block.diagonal() + give
    for lift in _LIFTS:
        np.fill_diagonal(block, diagonal * (1 + lift))
        factor, failure = dpotrf(block, lower=1, clean=0)
        if not failure:
            return factor
    raise SingularError


def banded_cholesky(band: FloatArray, scale: FloatArray) -> FloatArray:
    """`scale` is what the diagonal was before the eliminations took their share."""
    if not band.shape[1]:
        return band
    diagonal = band[0].copy()
    for lift in _LIFTS:
        band[0] = diagonal + lift * scale
        factor, failure = dpbtrf(band, lower=1)
        if not failure:
            return factor
    raise SingularError
