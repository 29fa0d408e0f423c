"""HiGHS's simplex method for many short solves in a row, with its basis as arrays."""

from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import highspy
import numpy as np

from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.solvers.highs import CONDITIONS, DEVEX, load
from pypsa_ward.solvers.matrix_program import Program
from pypsa_ward.solvers.settings import Settings

_STATUS = np.array([getattr(highspy.HighsBasisStatus, s) for s in ("kLower", "kUpper", "kZero", "kBasic")])
# Presolve takes longer on a commitment than the pivots that it saves.
# The method is serial, and HiGHS refuses to run if it is asked for other threads than it last had.
# Its usual scaling is misled by the tiny shift factors of far-away units, up to calling a program infeasible.
_BY_LARGEST_TERM = 4
_PLAIN = {
    "solver": "simplex",
    "presolve": "off",
    "threads": 0,
    "simplex_dual_edge_weight_strategy": DEVEX,
    "simplex_scale_strategy": _BY_LARGEST_TERM,
}


@dataclass
class Vertex:
    """A row is tight unless its slack is basic."""

    x: FloatArray
    basic: BoolArray
    tight: BoolArray
    duals: FloatArray


class Simplex:
    def __init__(self, program: Program, settings: Settings, **options: float) -> None:
        self._program = program = program.relaxed()
        chosen = settings.options | _PLAIN | options
        self.highs = load(program, replace(settings, options=chosen, log_to_console=False, log_file=None))

    def start_at(self, x: FloatArray, basic: BoolArray, tight: BoolArray) -> None:
        program, rows, basis = self._program, self._program.rows, highspy.HighsBasis()
        basis.col_status = _statuses(x, program.lower, program.upper, basic)
        basis.row_status = _statuses(rows.matrix @ x, rows.lower, rows.upper, ~tight)
        self.highs.setBasis(basis)

    def set_cost(self, cost: FloatArray) -> None:
        self.highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def set_bounds(self, columns: IntArray, lower: FloatArray, upper: FloatArray) -> None:
        self.highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def solve(self, deadline: float, cutoff: float = np.inf) -> float:
        """The optimum, or infinity if none below the `cutoff` was found, for whatever reason."""
        highs = self.highs
        highs.setOptionValue("time_limit", highs.getRunTime() + max(deadline - perf_counter(), 0.0))
        highs.setOptionValue("objective_bound", cutoff)
        highs.run()
        if CONDITIONS.get(highs.getModelStatus().name) in ("unknown", "internal_solver_error"):
            highs.clearSolver()  # a basis that dense rows made nearly singular
            highs.run()
        solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return float(highs.getObjectiveValue()) if solved and highs.getObjectiveValue() < cutoff else np.inf

    @property
    def is_settled(self) -> bool:
        """Whether an infinite result of the last solve was proven."""
        return self.highs.getModelStatus().name in ("kOptimal", "kInfeasible", "kObjectiveBound")

    @property
    def x(self) -> FloatArray:
        return np.array(self.highs.getSolution().col_value)

    def vertex(self) -> Vertex:
        solution = self.highs.getSolution()
        x, duals = np.array(solution.col_value), np.array(solution.row_dual)
        basic, tight = np.zeros(len(x), dtype=bool), np.zeros(len(duals), dtype=bool)
        if self._program.rows.matrix.nnz:  # HiGHS factorises nothing less
            members = np.asarray(self.highs.getBasicVariables()[1])
            tight[:] = True
            basic[members[members >= 0]], tight[-1 - members[members < 0]] = True, False
        return Vertex(x, basic, tight, duals)


def _statuses(value: FloatArray, lower: FloatArray, upper: FloatArray, basic: BoolArray) -> list[Any]:
    kind = np.where(np.isinf(lower) & np.isinf(upper), 2, upper - value < value - lower)
    return list(_STATUS[np.where(basic, 3, kind)])
