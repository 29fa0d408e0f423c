"""The linear algebra of one step: the interface of a KKT solver, and the Cholesky factors that they share."""

from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpotrf

from pypsa_ward.grid import FloatArray

_REGULARISATION = (1e-14, 1e-12, 1e-10, 1e-7)  # as shares of the diagonal, tried in turn


class KKTSolver(Protocol):
    """Solves the augmented system, in which A is the program's rows followed by the present network rows::

    diag(primal) dx - A.T dy = h
    A dx + diag(dual) dy = r
    """

    def update(self, primal: FloatArray, dual: FloatArray) -> None:
        """Factorise the system with these positive diagonals, or raise `SingularError`."""

    def solve(self, h: FloatArray, r: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return dx and dy."""


class SingularError(ArithmeticError):
    """Rounding has left a matrix indefinite, even with the most regularisation."""


def cholesky(block: FloatArray, added: FloatArray) -> FloatArray:
    """Return the lower factor of `block` with `added` on its diagonal."""
    diagonal = block.diagonal() + added
    for share in _REGULARISATION:
        np.fill_diagonal(block, diagonal * (1 + share))
        factor, failure = dpotrf(block, lower=1, clean=0)
        if not failure:
            return factor
    raise SingularError


def banded_cholesky(band: FloatArray, scale: FloatArray) -> FloatArray:
    """Return the factor of a Schur complement in LAPACK's band form. `scale` is its original diagonal."""
    if not band.shape[1]:
        return band
    diagonal = band[0].copy()
    for share in _REGULARISATION:
        band[0] = diagonal + share * scale
        factor, failure = dpbtrf(band, lower=1)
        if not failure:
            return factor
    raise SingularError
