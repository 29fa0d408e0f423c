"""Gomory's mixed-integer cuts.

The basis only suggests how to combine the rows. Each cut is then derived from that combination as it is,
so an inaccurate factorisation makes a weak cut and never a wrong one.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.methods.commitment.cuts.cleaning import FRACTIONAL, ROUNDING, cleaned
from pypsa_ward.solvers.matrix_program import Program, Rows

_AT_ONCE = 8


@dataclass(frozen=True)
class Basis:
    program: Program
    x: FloatArray
    columns: IntArray  # the basic ones
    rows: IntArray  # as many, whose slack is not basic


class Gomory:
    """A separator at one basis. Each variable and each row's level is measured from its nearer bound."""

    def __init__(self, basis: Basis, integer: BoolArray) -> None:
        self._basis, self._integer = basis, integer
        program = basis.program
        self._rows = rows = program.rows[basis.rows]
        self._factors = splu(sp.csc_array(rows.matrix[:, basis.columns].T))
        whole_terms = rows.matrix.copy()
        whole_terms.data = 1.0 * ((whole_terms.data % 1 != 0) | ~integer[whole_terms.indices])
        lower, upper = np.append(program.lower, rows.lower), np.append(program.upper, rows.upper)
        level = np.append(basis.x, rows.matrix @ basis.x)
        from_above = upper - level < level - lower
        self._origin = np.where(from_above, upper, lower)
        self._way = np.where(from_above, -1.0, 1.0) * (lower < upper)
        self._whole = np.append(integer, whole_terms.sum(axis=1) == 0) & (
            self._origin == self._origin.round()
        )

    def cuts(self, columns: IntArray, most_terms: int) -> Rows:
        """Return a cut for each of these basic `columns` in turn, until they have `most_terms` together.

        Each is violated by about one.
        """
        found, n_columns = [], self._basis.program.n_columns
        for start in range(0, len(columns), _AT_ONCE):
            chosen = np.searchsorted(self._basis.columns, columns[start : start + _AT_ONCE])
            units = np.zeros((len(self._rows), len(chosen)), order="F")
            units[chosen, np.arange(len(chosen))] = 1.0
            found += [cut for weights in self._factors.solve(units).T if (cut := self._cut(weights))]
            if sum(cut.matrix.nnz for cut in found) > most_terms:
                break
        return Rows.stack(found, n_columns)

    def _cut(self, weights: FloatArray) -> Rows | None:
        n_columns = self._basis.program.n_columns
        used = np.flatnonzero(abs(weights) > 1e-10)
        matrix = self._rows.matrix[used].T
        combined = matrix @ weights[used]
        # What rounding left of the terms that cancel is within the margin of `cleaned`.
        columns = np.flatnonzero(abs(combined) > ROUNDING)
        at, terms = np.append(columns, n_columns + used), np.append(combined[columns], -weights[used])
        origin, way = self._origin[at], self._way[at]
        if np.isinf(origin).any():
            return None
        fraction = -(terms @ origin) % 1
        if abs(fraction - 0.5) > 0.5 - FRACTIONAL / 2:
            return None
        terms *= way
        terms = np.where(self._whole[at], terms % 1 - (terms % 1 > fraction), terms)
        terms = np.where(terms > 0, terms / fraction, -terms / (1 - fraction)) * way
        cut = matrix @ terms[len(columns) :]
        cut[columns] += terms[: len(columns)]
        at = np.flatnonzero(cut != 0)
        return cleaned(at, cut[at], 1 + terms @ origin, self._basis.program, self._basis.x)
