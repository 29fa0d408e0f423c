"""Any other solver that linopy knows. Each round starts cold."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pypsa_ward.adapters.linopy.rows import add_rows
from pypsa_ward.adapters.linopy.run import run
from pypsa_ward.grid import IntArray
from pypsa_ward.solvers.certificates import duals_prove, is_feasible
from pypsa_ward.solvers.matrix_program import Outcome, Program, Rows
from pypsa_ward.solvers.settings import Goal, Settings
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError


class LinopySession:
    def __init__(self, program: Program, settings: Settings) -> None:
        if program.hessian is not None:
            raise UnsupportedError(Reason.SOLVER, f"quadratic costs under {settings.solver}")
        self._program, self._settings = program, settings

    def add(self, rows: Rows) -> None:
        self._program = self._program.with_rows(rows)

    def solve(self, goal: Goal) -> Outcome:
        program, settings = self._program, self._settings
        integer = bool(program.integer.any())
        model, labels, groups = _as_linopy(program)
        options = settings.native_options(goal.seconds, goal.gap if integer else None)
        ran = run(
            model, settings, options | {"progress": False, "log_fn": settings.log_file, "env": settings.env}
        )
        objective = model.objective.value
        if ran.status != "ok" or objective is None or not np.isfinite(objective):
            return Outcome(ran.condition)
        values = np.concatenate([variable.solution.values for _, variable in model.variables.items()])
        x = np.clip(np.nan_to_num(values[labels]), program.lower, program.upper)
        if ran.condition != "optimal" and not (integer and is_feasible(program, x)):
            return Outcome(ran.condition)
        if integer:
            return Outcome(ran.condition, x, objective, ran.bound)
        duals = np.zeros(len(program.rows))
        for name, rows in groups.items():
            if "dual" in model.constraints[name]:
                duals[rows] += np.nan_to_num(model.constraints[name].dual.values)
        if not duals_prove(program, x, duals):
            duals[:] = np.nan
        return Outcome("optimal", x, objective, objective, duals)


def _as_linopy(program: Program) -> tuple[linopy.Model, IntArray, dict[str, IntArray]]:
    """The model, the label of each column, and the rows in each of its constraints."""
    model = linopy.Model()
    labels = np.zeros(program.n_columns, dtype=np.intp)
    for integer in np.unique(program.integer):
        columns = pd.Index(np.flatnonzero(program.integer == integer), name=f"column_{integer}")
        lower, upper = (pd.Series(bound[columns], columns) for bound in (program.lower, program.upper))
        labels[columns] = model.add_variables(
            lower, upper, name=f"x_{integer}", integer=bool(integer)
        ).labels.values
    groups = add_rows(model, program.rows, labels, "rows")
    terms = xr.Dataset({"coeffs": ("_term", program.cost), "vars": ("_term", labels)})
    model.add_objective(linopy.LinearExpression(terms, model))
    return model, labels, groups
