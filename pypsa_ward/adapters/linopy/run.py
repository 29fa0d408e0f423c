"""Let linopy solve a model, and find out what the solver has really shown."""

import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import linopy
import numpy as np

from pypsa_ward.adapters.linopy import compat
from pypsa_ward.solvers.highs import cancel as cancel_highs
from pypsa_ward.solvers.interrupts import interruptibly
from pypsa_ward.solvers.settings import Settings

# The solvers that run as programs state their bound in their log only, and only if the search was cut short.
_BOUND_IN_LOG = {"cbc": r"Lower bound: +(\S+)", "glpk": r"mip = +\S+ >= +(tree is empty|\S+)"}
_PRINTED_BOUND = {"cbc": (5e-4, 0.0), "glpk": (0.0, 1e-9)}  # its absolute and relative rounding


@dataclass(frozen=True)
class Run:
    """`status` and `condition` are linopy's, which says "ok" at a limit even if nothing was found."""

    status: str
    condition: str
    bound: float  # minus infinity unless the solver proved one


def run(model: linopy.Model, settings: Settings, options: dict[str, Any]) -> Run:
    """Solve with `options`, which are the keywords of ``Model.solve``. Ctrl-C raises `KeyboardInterrupt`."""
    solver, integer = settings.solver, "MI" in model.type and not settings.relaxes
    with tempfile.TemporaryDirectory() as scratch:
        if integer and solver in _BOUND_IN_LOG and options.get("log_fn") is None:
            options = options | {"log_fn": Path(scratch) / "solver.log"}

        def solve() -> tuple[str, str]:
            return model.solve(solver_name=solver, **options)

        def cancel() -> None:
            if (highs := compat.native_model(model)) is not None:
                cancel_highs(highs)

        # The other solvers catch the signal themselves, or run as programs of their own.
        status, condition = map(str, interruptibly(solve, cancel) if solver == "highs" else solve())
        if condition == "user_interrupt":
            raise KeyboardInterrupt
        if status != "ok":
            return Run(status, condition, -np.inf)
        if not integer:
            return Run(status, condition, model.objective.value if condition == "optimal" else -np.inf)
        return Run(status, condition, _proven_bound(model, solver, condition, options.get("log_fn")))


def _proven_bound(model: linopy.Model, solver: str, condition: str, log: Any) -> float:
    if (bound := compat.reported_bound(model)) is not None:
        return float(bound)
    scale = compat.objective_scale(model)
    if solver == "scip":
        return float(compat.native_model(model).getDualbound()) / scale
    if solver not in _BOUND_IN_LOG or model.objective.sense != "min":
        return -np.inf
    stated = re.findall(_BOUND_IN_LOG[solver], Path(log).read_text(errors="replace"))
    if not stated or stated[-1] == "tree is empty":
        return float(model.objective.value) if condition == "optimal" else -np.inf
    absolute, relative = _PRINTED_BOUND[solver]
    return (float(stated[-1]) - absolute - relative * abs(float(stated[-1]))) / scale
