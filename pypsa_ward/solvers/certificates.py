"""Check a solver's claims against the program itself."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pypsa_ward.grid import FloatArray
from pypsa_ward.solvers.matrix_program import Program, Rows
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError

_ABSOLUTE = 1e-4
_PRINTED = 1e-5  # of each term: some solvers hand over six digits
_FLAT = 1e-10  # of a row's curvature; the square of a difference is flat along the sum
_DUALITY_GAP = 1e-3  # of the objective's terms; an interior point with loose tolerances stays within it


def keeps(rows: Rows, x: FloatArray) -> bool:
    activity, slack = rows.matrix @ x, _ABSOLUTE + _PRINTED * (abs(rows.matrix) @ abs(x))
    return not ((activity < rows.lower - slack) | (activity > rows.upper + slack)).any()


def is_feasible(program: Program, x: FloatArray) -> bool:
    room = _ABSOLUTE + _PRINTED * abs(x)
    whole = x[program.integer]
    return bool(
        not np.isnan(x).any()
        and keeps(program.rows, x)
        and not ((x < program.lower - room) | (x > program.upper + room)).any()
        and (abs(whole - np.round(whole)) <= _ABSOLUTE).all()
    )


def require_regular(program: Program) -> None:
    """Raise `UnsupportedError` unless every solver reads `program` alike, and duals can prove its optimum."""
    rows = program.rows
    ends = (program.lower, program.upper, rows.lower, rows.upper)
    if not all(np.isfinite(part).all() for part in (rows.matrix.data, program.cost)):
        raise UnsupportedError(Reason.MISSING_NUMBERS, "a coefficient that is not finite")
    if any(np.isnan(end).any() for end in ends):
        raise UnsupportedError(Reason.MISSING_NUMBERS, "a bound that is NaN")
    if rows.has_an_impossible_row():
        raise UnsupportedError(Reason.MODEL_FEATURE, "a constraint without terms that cannot hold")
    if not is_convex(program):
        raise UnsupportedError(Reason.MODEL_FEATURE, "costs that are not convex")


def is_convex(program: Program) -> bool:
    """Only then do duals prove anything. Elimination along the diagonal must meet no negative pivot."""
    if program.hessian is None:
        return True
    terms = sp.coo_array(program.hessian)
    if not np.isfinite(terms.data).all() or (program.hessian.diagonal() < 0).any():
        return False
    if not len(coupled := np.unique(terms.row[(terms.row != terms.col) & (terms.data != 0)])):
        return True
    block = program.hessian[coupled][:, coupled]
    block = sp.csc_array(block + _FLAT * sp.diags_array(abs(block).sum(axis=1)))
    try:
        factors = splu(block, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:  # singular
        return False
    return np.array_equal(factors.perm_r, factors.perm_c) and bool((factors.U.diagonal() > 0).all())


def duals_prove(program: Program, x: FloatArray, duals: FloatArray) -> bool:
    """Whether the `duals` of the rows show that `x` is optimal, as true prices do."""
    rows, gradient = program.rows, program.gradient(x)
    reduced = gradient - rows.matrix.T @ duals
    rounding = _ABSOLUTE + _PRINTED * (abs(gradient) + abs(rows.matrix.T) @ abs(duals))
    gap = 0.0
    for price, value, lower, upper in (
        (np.where(abs(reduced) > rounding, reduced, 0.0), x, program.lower, program.upper),
        (np.where(abs(duals) > _ABSOLUTE, duals, 0.0), rows.matrix @ x, rows.lower, rows.upper),
    ):
        priced = price != 0
        gap += abs(price[priced]) @ abs(value - np.where(price > 0, lower, upper))[priced]
    return bool(not np.isnan(duals).any() and gap <= _DUALITY_GAP * max(float(abs(gradient) @ abs(x)), 1.0))
