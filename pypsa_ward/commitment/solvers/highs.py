"""HiGHS, driven directly: a round then costs a few pivots, where rebuilding through linopy costs seconds."""

from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import scipy.sparse as sp

from pypsa_ward.commitment.program import Outcome, Program, Rows
from pypsa_ward.commitment.solvers.bounds import RowsAsBounds
from pypsa_ward.commitment.solvers.settings import Goal, Settings
from pypsa_ward.errors import WardError

_Status = highspy.HighsModelStatus
_CONDITIONS = {
    _Status.kOptimal: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kUnboundedOrInfeasible: "infeasible_or_unbounded",
    _Status.kUnbounded: "unbounded",
    _Status.kTimeLimit: "time_limit",
    _Status.kIterationLimit: "iteration_limit",
    _Status.kObjectiveTarget: "terminated_by_limit",
    _Status.kSolutionLimit: "terminated_by_limit",
}
_DEVEX = 1


class HighsSession:
    def __init__(self, program: Program, settings: Settings) -> None:
        self._integer = bool(program.integer.any())
        self._settings = settings
        self._bounds = RowsAsBounds(program)
        program = self._bounds.program
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", bool(settings.log_to_console or settings.log_file))
        highs.setOptionValue("log_to_console", settings.log_to_console)
        highs.setOptionValue("log_file", settings.log_file or "")
        for name, value in settings.options.items():
            # Naming an LP algorithm makes some versions of HiGHS drop integrality.
            if not (self._integer and name == "solver"):
                highs.setOptionValue(name, value)
        columns = np.arange(program.n_columns, dtype=np.int32)
        highs.addVars(program.n_columns, program.lower, program.upper)
        highs.changeColsCost(program.n_columns, columns, program.cost)
        if self._integer:
            highs.changeColsIntegrality(program.n_columns, columns, program.integer.astype(np.uint8))
        self.add(program.rows)
        if program.hessian is not None:
            if self._integer:
                raise WardError(
                    "HiGHS cannot solve quadratic costs with integer variables; "
                    "use solver_name='gurobi' or linearized_unit_commitment=True."
                )
            upper = sp.csr_array(sp.triu(program.hessian))
            highs.passHessian(program.n_columns, upper.nnz, 1, upper.indptr, upper.indices, upper.data)

    def add(self, rows: Rows) -> None:
        matrix = rows.matrix
        self._highs.addRows(
            len(rows), rows.lower, rows.upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )

    def solve(self, goal: Goal) -> Outcome:
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + max(goal.seconds, 0.0))
        if self._integer:
            self._aim(goal)
        self._run()
        condition = _CONDITIONS.get(highs.getModelStatus(), "unknown")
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
        if highs.getBasis().valid:
            # Exact steepest-edge weights for a given basis take longer than all the pivots of a round.
            highs.setOptionValue("solver", "simplex")
            highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        solution, objective = highs.getSolution(), info.objective_function_value
        duals = self._bounds.duals(np.array(solution.row_dual), np.array(solution.col_dual))
        return Outcome(condition, np.array(solution.col_value), objective, objective, duals)

    def _aim(self, goal: Goal) -> None:
        highs = self._highs
        highs.setOptionValue("mip_rel_gap", goal.gap)
        highs.setOptionValue("mip_abs_gap", self._settings.absolute_gap)
        highs.setOptionValue("objective_target", goal.good_enough)
        if goal.nodes is not None:
            highs.setOptionValue("mip_max_nodes", goal.nodes)
        if goal.start is not None:
            highs.setSolution(len(goal.start), np.arange(len(goal.start), dtype=np.int32), goal.start)

    def _run(self) -> None:
        """Solve in a thread, so that Ctrl-C reaches this one and can stop the solver."""
        self._highs.HandleUserInterrupt = True
        try:
            with ThreadPoolExecutor(1, "highs") as thread:
                try:
                    thread.submit(self._highs.run).result()
                except BaseException:
                    self._highs.cancelSolve()
                    raise
        finally:
            self._highs.HandleUserInterrupt = False
