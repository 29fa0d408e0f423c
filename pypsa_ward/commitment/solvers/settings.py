"""The user's solver options, and what the loop asks of one solve."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from pypsa_ward.commitment.program import Outcome, Rows
from pypsa_ward.grid import FloatArray

# What each solver calls the relative gap, the absolute gap and the time limit.
OPTION_NAMES = {
    "highs": ("mip_rel_gap", "mip_abs_gap", "time_limit"),
    "gurobi": ("MIPGap", "MIPGapAbs", "TimeLimit"),
    "cplex": ("mip.tolerances.mipgap", "mip.tolerances.absmipgap", "timelimit"),
    "xpress": ("MIPRELSTOP", "MIPABSSTOP", "TIMELIMIT"),
    "copt": ("RelGap", "AbsGap", "TimeLimit"),
    "mosek": ("MSK_DPAR_MIO_TOL_REL_GAP", "MSK_DPAR_MIO_TOL_ABS_GAP", "MSK_DPAR_OPTIMIZER_MAX_TIME"),
    "scip": ("limits/gap", "limits/absgap", "limits/time"),
    "cbc": ("ratioGap", "allowableGap", "sec"),
    "glpk": ("mipgap", "", "tmlim"),
}
_PAPER = {"Method": 2, "BarConvTol": 1e-12, "Heuristics": 0.2, "Cuts": 3, "MIPGap": 1e-3, "TimeLimit": 7200}


def paper_gurobi_options() -> dict[str, float]:
    """The Gurobi settings of Colonetti and Finardi, for ``solver_options``."""
    return dict(_PAPER)


@dataclass(frozen=True)
class Settings:
    solver: str
    options: dict[str, Any]  # without the gaps and the time limit
    gap: float
    absolute_gap: float
    started: float
    time_limit: float
    log_to_console: bool = False
    log_file: str | None = None
    env: Any = None  # Gurobi's

    @classmethod
    def read(cls, solver: str, options: dict[str, Any], started: float, **logging: Any) -> Settings:
        rest = dict(options)

        def take(name: str, default: float) -> float:
            spellings = [key for key in rest if _bare(key) == _bare(name)]
            return min((float(rest.pop(key)) for key in spellings), default=default)

        gap, absolute_gap, time_limit = OPTION_NAMES.get(solver, ("", "", ""))
        return cls(
            solver,
            rest,
            take(gap, 1e-4),
            take(absolute_gap, 1e-6),
            started,
            take(time_limit, np.inf),
            **logging,
        )

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @property
    def remaining(self) -> float:
        return self.time_limit - self.elapsed


@dataclass(frozen=True)
class Goal:
    """When one solve may stop, and what it starts from. All but `seconds` concern integer programs."""

    seconds: float
    gap: float = 0.0
    good_enough: float = -np.inf  # an objective
    nodes: int | None = None
    start: FloatArray | None = None
    # The rows that a solution breaks. A solver with lazy constraints rejects the solution and adds them.
    lazy: Callable[[FloatArray], Rows] | None = field(default=None, repr=False)


class Session(Protocol):
    """One program in one solver, which stays warm between solves where it can."""

    def add(self, rows: Rows) -> None: ...

    def solve(self, goal: Goal) -> Outcome: ...


def _bare(name: str) -> str:
    return name.lower().replace("_", "")
