"""Gurobi, with the flow limits as native lazy constraints."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pypsa_ward.errors import WardError, option
from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.solvers.matrix_program import Outcome, Program, Rows
from pypsa_ward.solvers.settings import Goal, Settings

_SIZE_LIMIT_EXCEEDED = 10010
CONDITIONS = {
    1: "unknown",  # loaded
    2: "optimal",
    3: "infeasible",
    4: "infeasible_or_unbounded",
    5: "unbounded",
    6: "terminated_by_limit",  # cutoff
    7: "iteration_limit",
    8: "terminated_by_limit",  # nodes
    9: "time_limit",
    10: "terminated_by_limit",  # solutions
    11: "user_interrupt",
    12: "internal_solver_error",  # numerical trouble
    13: "suboptimal",
    14: "unknown",  # in progress
    15: "terminated_by_limit",  # objective
    16: "terminated_by_limit",  # work
    17: "resource_interrupt",  # memory
    18: "suboptimal",  # locally optimal
    19: "unknown",  # locally infeasible
}


class GurobiSession:
    def __init__(self, program: Program, settings: Settings) -> None:
        try:
            import gurobipy
        except ImportError as error:
            cure = "pip install gurobipy."
            raise WardError(option("solver_name", "gurobi") + f" needs gurobipy: {cure}") from error
        self._gurobipy, self._settings = gurobipy, settings
        self._integer = bool(program.integer.any())
        env = settings.env or {}
        if isinstance(env, dict):  # as linopy takes it, for instance with a licence
            env = gurobipy.Env(params={"OutputFlag": 0} | env)
        model: Any = gurobipy.Model(env=env)
        self._model = model
        model.Params.LogToConsole = int(settings.log_to_console)
        model.Params.OutputFlag = int(bool(settings.log_to_console or settings.log_file))
        model.Params.LogFile = settings.log_file or ""
        for name, value in settings.options.items():
            model.setParam(name, value)
        self._x = model.addMVar(
            program.n_columns, program.lower, program.upper, vtype=np.where(program.integer, "I", "C")
        )
        model.setMObjective(None if program.hessian is None else program.hessian / 2, program.cost, 0.0)
        self._n_rows = 0
        self._owners: list[IntArray] = []  # our row for each of Gurobi's, which has one side only
        self.add(program.rows)

    def add(self, rows: Rows) -> None:
        for sense, which, bound in rows.sides():
            self._model.addMConstr(rows.matrix[which], self._x, sense, bound[which])
            self._owners.append(self._n_rows + which)
        self._n_rows += len(rows)

    def solve(self, goal: Goal) -> Outcome:
        model = self._model
        model.Params.TimeLimit = max(goal.seconds, 0.0)
        if self._integer:
            model.Params.MIPGap, model.Params.MIPGapAbs = goal.gap, self._settings.absolute_gap
            model.Params.BestObjStop = goal.good_enough
            model.Params.LazyConstraints = int(goal.lazy is not None)
            if goal.nodes is not None:
                model.Params.NodeLimit = min(goal.nodes, model.Params.NodeLimit)
            if goal.start is not None:
                self._x.Start = goal.start
        self._optimize(goal.lazy if self._integer else None)
        if CONDITIONS.get(model.Status) == "infeasible_or_unbounded" and model.Params.DualReductions:
            model.Params.DualReductions = 0
            return self.solve(goal)
        condition = CONDITIONS.get(model.Status, "unknown")
        if self._integer and model.SolCount:
            return Outcome(condition, np.array(self._x.X), model.ObjVal, model.ObjBound)
        if self._integer:
            return Outcome(condition, bound=model.ObjBound if condition.endswith("limit") else -np.inf)
        if condition != "optimal":
            return Outcome(condition)
        duals = np.bincount(np.concatenate(self._owners), model.getAttr("Pi"), self._n_rows).astype(float)
        model.Params.Method = 1  # the dual simplex method is the one that gains from the last round
        return Outcome(condition, np.array(self._x.X), model.ObjVal, model.ObjVal, duals)

    def _optimize(self, lazy: Callable[[FloatArray], Rows] | None) -> None:
        gurobipy, variables = self._gurobipy, self._x.tolist()
        failures: list[BaseException] = []

        def reject_overloads(model: Any, where: int) -> None:
            if where != gurobipy.GRB.Callback.MIPSOL or lazy is None:
                return
            try:
                rows = lazy(np.array(model.cbGetSolution(variables)))
                for row, upper in enumerate(rows.upper):
                    terms = rows.matrix[[row]]
                    model.cbLazy(gurobipy.LinExpr(terms.data, [variables[k] for k in terms.indices]) <= upper)
            except BaseException as failure:  # Gurobi would swallow it, and accept the solution
                failures.append(failure)
                model.terminate()

        try:
            self._model.optimize(reject_overloads if lazy else None)
        except gurobipy.GurobiError as error:
            if error.errno != _SIZE_LIMIT_EXCEEDED:
                raise
            raise WardError(
                f"The Gurobi licence is too small for this model of {self._model.NumVars} variables and "
                f"{self._model.NumConstrs} constraints (the one from pip allows about 2,000); "
                "install a full licence, or use " + option("solver_name", "highs") + "."
            ) from error
        if failures:
            raise failures[0]
        if CONDITIONS.get(self._model.Status) == "user_interrupt":
            raise KeyboardInterrupt
