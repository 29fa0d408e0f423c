"""The user's solver options, and what the loop asks of one solve."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from pypsa_ward.errors import WardError
from pypsa_ward.grid import FloatArray
from pypsa_ward.solvers.matrix_program import Outcome, Rows
from pypsa_ward.solvers.options import DIALECTS, Dialect, bare

_ABSOLUTE_GAP = 1e-6
_YES = ("true", "on", "t", "1")  # as HiGHS reads a switch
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
        """An option that is None counts as not given."""
        rest = {name: value for name, value in options.items() if value is not None}

        def take(names: tuple[str, ...], default: float) -> float:
            given = {key: rest.pop(key) for key in list(rest) if bare(key) in map(bare, names)}
            return min((_not_negative(*option) for option in given.items()), default=default)

        dialect = DIALECTS.get(solver, Dialect())
        gap, absolute_gap = take(dialect.gap, dialect.default_gap), take(dialect.absolute_gap, _ABSOLUTE_GAP)
        return cls(solver, rest, gap, absolute_gap, started, take(dialect.time_limit, np.inf), **logging)

    def native_options(self, seconds: float, gap: float | None) -> dict[str, Any]:
        """All options in the solver's own words, for a solve of `seconds`. No `gap` is for a linear one."""
        dialect, options = DIALECTS.get(self.solver, Dialect()), dict(self.options)
        if dialect.gap and gap is not None:
            options[dialect.gap[0]] = gap
        if dialect.absolute_gap and self.absolute_gap != _ABSOLUTE_GAP:
            options[dialect.absolute_gap[0]] = self.absolute_gap
        if dialect.time_limit and np.isfinite(seconds):
            options[dialect.time_limit[0]] = (
                max(int(seconds), 1) if dialect.whole_seconds else max(seconds, 0.0)
            )
        return options

    @property
    def relaxes(self) -> bool:
        """Whether the user has told the solver to ignore integrality."""
        return self.solver == "highs" and str(self.options.get("solve_relaxation")).lower() in _YES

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
    stop: Callable[[], bool] | None = field(default=None, repr=False)  # the outcome is no longer needed


class Session(Protocol):
    """One program in one solver, which stays warm between solves where it can."""

    def add(self, rows: Rows) -> None: ...

    def solve(self, goal: Goal) -> Outcome: ...


def _not_negative(name: str, value: Any) -> float:
    try:
        if float(value) >= 0:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise WardError(f"The solver option {name} must be a number of zero or more, not {value!r}.")
