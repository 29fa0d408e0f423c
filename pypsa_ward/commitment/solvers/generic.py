"""Any other solver that linopy knows. Each round starts cold."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pypsa_ward.commitment.program import Outcome, Program, Rows, UnsupportedError
from pypsa_ward.commitment.solvers.settings import OPTION_NAMES, Goal, Settings
from pypsa_ward.grid import IntArray


class LinopySession:
    def __init__(self, program: Program, settings: Settings) -> None:
        if program.hessian is not None:
            raise UnsupportedError(f"quadratic costs under {settings.solver}")
        self._program, self._settings = program, settings

    def add(self, rows: Rows) -> None:
        self._program = self._program.with_rows(rows)

    def solve(self, goal: Goal) -> Outcome:
        program, settings = self._program, self._settings
        integer = bool(program.integer.any())
        model, labels, groups = _as_linopy(program)
        options = dict(settings.options)
        gap, _, time_limit = OPTION_NAMES.get(settings.solver, ("", "", ""))
        if gap and integer:
            options[gap] = goal.gap
        if time_limit and np.isfinite(goal.seconds):
            options[time_limit] = max(1, int(goal.seconds))
        status, condition = model.solve(settings.solver, progress=False, log_fn=settings.log_file, **options)
        objective = model.objective.value
        if (
            status != "ok"
            or objective is None
            or not np.isfinite(objective)
            or not (integer or condition == "optimal")
        ):
            return Outcome(str(condition))

        values = np.concatenate([variable.solution.values for _, variable in model.variables.items()])
        x = np.clip(np.nan_to_num(values[labels]), program.lower, program.upper)
        if integer:
            bound = getattr(getattr(getattr(model, "solver", None), "report", None), "dual_bound", None)
            if bound is None:
                bound = objective - goal.gap * abs(objective) if condition == "optimal" else -np.inf
            return Outcome(str(condition), x, objective, bound)
        duals = np.zeros(len(program.rows))
        for name, rows in groups.items():
            duals[rows] += np.nan_to_num(model.constraints[name].dual.values)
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

    # linopy pads each row of a constraint to the longest, so rows go in groups of similar length.
    rows = program.rows
    groups: dict[str, IntArray] = {}
    length = np.diff(rows.matrix.indptr)
    width = 2 ** np.ceil(np.log2(np.maximum(length, 1))).astype(int)
    for sense, which, bound in rows.sides():
        for size in np.unique(width[which]):
            chosen = which[width[which] == size]
            part, name = rows.matrix[chosen], f"rows_{len(groups)}"
            filled = np.arange(size) < length[chosen, None]
            # An empty row keeps one term, with no weight, so that it can still be infeasible.
            variables, weights = (
                np.where(np.arange(size) == 0, labels[0], -1) * np.ones_like(filled),
                np.zeros(filled.shape),
            )
            variables[filled], weights[filled] = labels[part.indices], part.data
            data = xr.Dataset(
                {"coeffs": ((name, "_term"), weights), "vars": ((name, "_term"), variables)}, {name: chosen}
            )
            rhs = xr.DataArray(bound[chosen], {name: chosen})
            model.add_constraints(
                linopy.LinearExpression(data, model), sense.rstrip("=") + "=", rhs, name=name
            )
            groups[name] = chosen
    terms = xr.Dataset({"coeffs": ("_term", program.cost), "vars": ("_term", labels)})
    model.add_objective(linopy.LinearExpression(terms, model))
    return model, labels, groups
