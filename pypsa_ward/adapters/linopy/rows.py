"""Sparse rows as linopy constraints."""

import linopy
import numpy as np
import scipy.sparse as sp
import xarray as xr

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.solvers.matrix_program import Rows


def padded(matrix: sp.csr_array, width: int) -> tuple[IntArray, FloatArray]:
    """(rows, width): each row's columns and coefficients, filled up with column -1 and no weight."""
    filled = np.arange(width) < np.diff(matrix.indptr)[:, None]
    columns, weights = np.full(filled.shape, -1), np.zeros(filled.shape)
    columns[filled], weights[filled] = matrix.indices, matrix.data
    return columns, weights


def add_rows(model: linopy.Model, rows: Rows, labels: IntArray, stem: str) -> dict[str, IntArray]:
    """Add `rows`, whose columns have the `labels`. Returns the rows that each new constraint holds.

    linopy pads each row of a constraint to the longest, so rows go in groups of similar length.
    """
    groups: dict[str, IntArray] = {}
    width = 2 ** np.ceil(np.log2(np.maximum(np.diff(rows.matrix.indptr), 1))).astype(int)
    for sense, which, bound in rows.sides():
        for size in np.unique(width[which]):
            chosen, name = which[width[which] == size], f"{stem}_{len(groups)}"
            columns, weights = padded(rows.matrix[chosen], size)
            # An empty row keeps one term, with no weight, so that it can still be infeasible.
            columns[:, 0] = columns[:, 0].clip(min=0)
            variables = np.where(columns >= 0, labels[columns], -1)
            terms = {"coeffs": ((name, "_term"), weights), "vars": ((name, "_term"), variables)}
            expression = linopy.LinearExpression(xr.Dataset(terms, {name: chosen}), model)
            rhs = xr.DataArray(bound[chosen], {name: chosen})
            model.add_constraints(expression, sense.rstrip("=") + "=", rhs, name=name)
            groups[name] = chosen
    return groups
