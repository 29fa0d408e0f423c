"""Check a solver's claims against the program itself."""

import numpy as np

from pypsa_ward.grid import FloatArray
from pypsa_ward.solvers.matrix_program import Program

_ABSOLUTE = 1e-4
_PRINTED = 1e-5  # of each term: some solvers hand over six digits
_DUALITY_GAP = 1e-3  # of the objective's terms; an interior point with loose tolerances stays within it


def is_feasible(program: Program, x: FloatArray) -> bool:
    rows = program.rows
    activity, slack = rows.matrix @ x, _ABSOLUTE + _PRINTED * (abs(rows.matrix) @ abs(x))
    room = _ABSOLUTE + _PRINTED * abs(x)
    whole = x[program.integer]
    return bool(
        not np.isnan(x).any()
        and not ((activity < rows.lower - slack) | (activity > rows.upper + slack)).any()
        and not ((x < program.lower - room) | (x > program.upper + room)).any()
        and (abs(whole - np.round(whole)) <= _ABSOLUTE).all()
    )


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
