"""Every private name of linopy that we use, and everything that differs between its versions."""

from typing import Any

import linopy
import numpy as np
from linopy.solvers import Solver

# Each attribute of a model, read against linopy's source for how it reaches the solver.
_IN_THE_MATRICES = "_variables _constraints _objective _relaxed_registry _piecewise_formulations"
_BOOKKEEPING = """
    _xCounter _cCounter _varnameCounter _exprnameCounter _connameCounter _pwlCounter _dtypes _expressions
    _parameters _blocks __weakref__"""
_HOW_ROWS_ARE_STORED = "_chunk _force_dim_names _auto_mask _freeze_constraints _sparse"
_OF_A_SOLVE = """
    _solution _dual _status _termination_condition _solver _solver_dir _set_names_in_solver_io
    _sos_reformulation_state solver_model solver_name matrices"""
_KNOWN = frozenset(f"{_IN_THE_MATRICES} {_BOOKKEEPING} {_HOW_ROWS_ARE_STORED} {_OF_A_SOLVE}".split())


def unknown_attributes() -> list[str]:
    """What a model of the installed linopy holds beyond all that we have read. A callback might use it."""
    return sorted(set(linopy.Model.__slots__) - _KNOWN)


def label_counts(model: linopy.Model) -> tuple[int, int]:
    """How many labels the model has handed out to variables and to constraints."""
    return model._xCounter, model._cCounter


def forget_row_positions(model: linopy.Model) -> None:
    """Reading the matrices leaves them cached, and they go stale when a solve drops the unbounded rows."""
    model.constraints._invalidate_label_position_index()


def has_indicators(matrices: Any) -> bool:
    return bool(len(getattr(matrices, "indicator_b", ())))


def has_discrete_sets(model: linopy.Model) -> bool:
    """Whether special ordered sets or semi-continuous variables make the solver branch."""
    variables = (variable for _, variable in model.variables.items())
    return len(model.variables.sos) > 0 or any(
        variable.attrs.get("semi_continuous") for variable in variables
    )


def is_scaled(model: linopy.Model, matrices: Any) -> bool:
    """Whether variables or the objective reach the solver in other units than the user's."""
    columns = getattr(matrices, "var_scaling", np.ones(1))
    return bool((columns != 1).any() or objective_scale(model) != 1)


def objective_scale(model: linopy.Model) -> float:
    """The solver's objective over the user's."""
    return float(getattr(model.objective, "scaling", 1))


def solution(model: linopy.Model) -> Any:
    """The value of each column, in the units of the model's matrices."""
    matrices = model.matrices
    return matrices.sol * getattr(matrices, "var_scaling", 1.0)


def native_model(model: linopy.Model) -> Any:
    """The solver's own model during and after a solve, or None."""
    return getattr(getattr(model, "solver", None), "solver_model", None)


def load_into_solver(model: linopy.Model, solver: str, options: dict[str, Any], env: Any) -> None:
    """Give the solver the model without solving it, if it is one of those that can name a conflict."""
    if solver in ("highs", "gurobi", "xpress"):
        model.constraints.sanitize_zeros()
        model.constraints.sanitize_infinities()
        quiet = {"output_flag": False} if solver == "highs" else {}
        environment = {} if env is None else {"env": env}
        model.solver = Solver.from_name(solver, model, "direct", quiet | options, **environment)


def reported_bound(model: Any) -> float | None:
    """That of an integer solve, from the solvers for which linopy reads it.

    It is taken from the relative gap. The bound itself may be in scaled units, and after a linear solve
    HiGHS leaves it at zero.
    """
    report = _report(model)
    gap, objective = getattr(report, "mip_gap", None), model.objective.value if report else None
    if getattr(report, "dual_bound", None) is None or gap is None or objective is None:
        return None
    bound = objective - gap * abs(objective) * (1 if model.objective.sense == "min" else -1)
    return float(bound) if np.isfinite(bound) else None


def reported_seconds(model: Any) -> float:
    return float(getattr(_report(model), "runtime", None) or 0.0)


def is_built(model: Any) -> bool:
    """Tell whether this is a model, and not none or a deferred one that would be costly to touch."""
    return isinstance(model, linopy.Model) and not getattr(type(model), "is_deferred", False)


def _report(model: Any) -> Any:
    return getattr(getattr(model, "solver", None), "report", None) if is_built(model) else None
