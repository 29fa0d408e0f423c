"""HiGHS, driven directly: a round then costs a few pivots, where rebuilding through linopy costs seconds."""

from itertools import product

import highspy
import numpy as np
import scipy.sparse as sp

from pypsa_ward.errors import WardError, option
from pypsa_ward.solvers.bounds import rows_as_bounds
from pypsa_ward.solvers.interrupts import interruptibly
from pypsa_ward.solvers.matrix_program import Outcome, Program, Rows
from pypsa_ward.solvers.options import SilentHighs
from pypsa_ward.solvers.settings import Goal, Settings
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError

CONDITIONS = {
    "kOptimal": "optimal",
    "kModelEmpty": "unknown",
    "kInfeasible": "infeasible",
    "kUnboundedOrInfeasible": "infeasible_or_unbounded",
    "kUnbounded": "unbounded",
    "kTimeLimit": "time_limit",
    "kIterationLimit": "iteration_limit",
    "kObjectiveBound": "terminated_by_limit",
    "kObjectiveTarget": "terminated_by_limit",
    "kSolutionLimit": "terminated_by_limit",
    "kMemoryLimit": "resource_interrupt",
    "kInterrupt": "user_interrupt",
    "kHighsInterrupt": "terminated_by_limit",
    "kNotset": "unknown",
    "kUnknown": "unknown",
} | dict.fromkeys(
    ("kLoadError", "kModelError", "kPresolveError", "kSolveError", "kPostsolveError"), "internal_solver_error"
)
# Later rounds start from a vertex, and a shift factor that HiGHS drops is flow that no limit sees.
_NEEDED = {"run_crossover": "on", "small_matrix_value": 1e-12}
# Before version 1.16, HiGHS leaves the bound and the target of the objective in the scaled units.
_NEEDED |= {"user_objective_scale": 0, "user_bound_scale": 0}
DEVEX = 1
# The quadratic solver can circle the optimum for ever, and mostly stops doing so with less regularisation.
_LESS_REGULARISATION = (1e-10, 0.0)
_STEPS = (3, 20)  # for each row and column. Circling steps can be slow, so each value gets a short try first.


def load(program: Program, settings: Settings) -> highspy.Highs:
    highs, integer = SilentHighs(), bool(program.integer.any())
    highs.setOptionValue("output_flag", bool(settings.log_to_console or settings.log_file))
    highs.setOptionValue("log_to_console", settings.log_to_console)
    highs.setOptionValue("log_file", settings.log_file or "")
    for name, value in (settings.options | _NEEDED).items():
        # Naming an LP algorithm makes some versions of HiGHS drop integrality.
        if not (integer and name == "solver"):
            highs.setOptionValue(name, value)
    columns = np.arange(program.n_columns, dtype=np.int32)
    _require(highs.addVars(program.n_columns, program.lower, program.upper), "bounds")
    highs.changeColsCost(program.n_columns, columns, program.cost)
    if integer:
        highs.changeColsIntegrality(program.n_columns, columns, program.integer.astype(np.uint8))
    _add_rows(highs, program.rows)
    if program.hessian is not None:
        if integer:
            cure = option("solver_name", "gurobi") + " or " + option("linearized_unit_commitment", True)
            raise WardError("HiGHS cannot solve quadratic costs with integer variables; use " + cure + ".")
        upper = sp.csr_array(sp.triu(program.hessian))
        status = highs.passHessian(program.n_columns, upper.nnz, 1, upper.indptr, upper.indices, upper.data)
        _require(status, "quadratic costs")
    return highs


def cancel(highs: highspy.Highs) -> None:
    """Tell a running solve to stop. highspy's own call does not reach the quadratic solver."""
    highs.cancelSolve()
    quadratic = getattr(highspy.cb.HighsCallbackType, "kHighsCallbackQpInterrupt", None)
    if quadratic is not None and highs.getHessianNumNz():
        highs.callbacks[int(quadratic)].subscribe(lambda event: event.interrupt())


def _add_rows(highs: highspy.Highs, rows: Rows) -> None:
    matrix = rows.matrix
    terms = matrix.nnz, matrix.indptr, matrix.indices, matrix.data
    _require(highs.addRows(len(rows), rows.lower, rows.upper, *terms), "rows")


def _require(status: highspy.HighsStatus, what: str) -> None:
    """HiGHS goes on without what it refuses, such as rows with a term above ``large_matrix_value``."""
    if status == highspy.HighsStatus.kError:
        raise UnsupportedError(Reason.UNSETTLED, f"{what} that HiGHS refuses")


class HighsSession:
    def __init__(self, program: Program, settings: Settings) -> None:
        self._integer = bool(program.integer.any())
        self._settings, self._quadratic = settings, program.hessian is not None
        program, self._bounds = rows_as_bounds(program)
        self._highs = load(program, settings)

    def add(self, rows: Rows) -> None:
        _add_rows(self._highs, rows)

    def solve(self, goal: Goal) -> Outcome:
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + max(goal.seconds, 0.0))
        if self._integer:
            self._aim(goal)
        elif goal.basis is not None and not self._quadratic:
            self._continue_by_simplex(highs.setBasis(goal.basis) == highspy.HighsStatus.kOk)
        condition = self._run_without_circling(goal) if self._quadratic else self._run(goal)
        if condition in ("unknown", "internal_solver_error") and not (self._integer or self._quadratic):
            highs.clearSolver()  # an interior point that stalled, or a warm start that went astray
            highs.setOptionValue("solver", "simplex")
            condition = self._run(goal)
        info = highs.getInfo()
        if self._integer:
            bound = info.mip_dual_bound
            if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
                return Outcome(condition, bound=bound)
            return Outcome(
                condition, np.array(highs.getSolution().col_value), info.objective_function_value, bound
            )
        if condition != "optimal":
            return Outcome(condition)
        basis = highs.getBasis()
        self._continue_by_simplex(basis.valid)
        solution, objective = highs.getSolution(), info.objective_function_value
        duals = self._bounds.duals(np.array(solution.row_dual), np.array(solution.col_dual))
        return Outcome(condition, np.array(solution.col_value), objective, objective, duals, basis)

    def _continue_by_simplex(self, has_basis: bool) -> None:
        if has_basis:  # Exact steepest-edge weights would take longer than all the pivots of a round.
            self._highs.setOptionValue("solver", "simplex")
            self._highs.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)

    def _aim(self, goal: Goal) -> None:
        highs = self._highs
        highs.setOptionValue("mip_rel_gap", goal.gap)
        highs.setOptionValue("mip_abs_gap", self._settings.absolute_gap)
        highs.setOptionValue("objective_target", goal.good_enough)
        if goal.nodes is not None:
            highs.setOptionValue("mip_max_nodes", min(goal.nodes, highs.getOptionValue("mip_max_nodes")[1]))
        if goal.start is not None:
            highs.setSolution(len(goal.start), np.arange(len(goal.start), dtype=np.int32), goal.start)

    def _run_without_circling(self, goal: Goal) -> str:
        highs = self._highs
        size = highs.getNumCol() + highs.getNumRow() + 100
        if self._settings.options.get("qp_iteration_limit", np.inf) <= _STEPS[-1] * size:
            return self._run(goal)
        values = dict.fromkeys((highs.getOptionValue("qp_regularization_value")[1], *_LESS_REGULARISATION))
        for steps, value in product(_STEPS, values):
            highs.setOptionValue("qp_iteration_limit", steps * size)
            highs.setOptionValue("qp_regularization_value", value)
            condition = self._run(goal)
            if condition not in ("iteration_limit", "unknown", "internal_solver_error"):
                break
            highs.clearSolver()
        return "unknown" if condition == "iteration_limit" else condition

    def _run(self, goal: Goal) -> str:
        highs = self._highs
        highs.HandleUserInterrupt = True
        interruptibly(highs.run, lambda: cancel(highs), goal.stop)
        highs.HandleUserInterrupt = False
        return CONDITIONS.get(highs.getModelStatus().name, "unknown")
