"""The user's solver options, and what the loop asks of one solve."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from pypsa_ward.errors import WardError
from pypsa_ward.grid import FloatArray
from pypsa_ward.solvers.matrix_program import Outcome, Program, Rows
from pypsa_ward.solvers.options import DIALECTS, Dialect, bare

logger = logging.getLogger("pypsa_ward")

_ABSOLUTE_GAP = 1e-6
_YES = ("true", "on", "t", "1")  # as HiGHS reads a switch
_PAPER = {"Method": 2, "BarConvTol": 1e-12, "Heuristics": 0.2, "Cuts": 3, "MIPGap": 1e-3, "TimeLimit": 7200}


def paper_gurobi_options() -> dict[str, float]:
    """The Gurobi settings of Colonetti and Finardi, for ``solver_options``."""
    return dict(_PAPER)


@dataclass(frozen=True)
class Settings:
    """The solver, its options, and the clock of one call."""

    solver: str
    options: dict[str, Any]  # without the gaps and the time limit
    gap: float
    absolute_gap: float
    started: float
    time_limit: float
    log_to_console: bool = False
    log_file: str | None = None
    env: Any = None  # Gurobi's
    cancelled: Callable[[], bool] | None = None  # once it is true, no time remains
    other_solvers: Callable[[Program, Settings], Session] | None = None  # opens all but HiGHS and Gurobi

    @classmethod
    def read(
        cls,
        solver: str,
        options: dict[str, Any],
        started: float,
        *,
        log_to_console: bool | None = None,
        log_file: Any = None,
        env: Any = None,
    ) -> Settings:
        """Sort the user's options. One that is None is not given, and the solver's own may ask for a log."""
        rest = {name: value for name, value in options.items() if value is not None}
        by_bare_name = {bare(name): value for name, value in rest.items()}
        output = by_bare_name.get("outputflag")
        on_console = _is_on(
            by_bare_name.get("logtoconsole", output if log_to_console is None else log_to_console)
        )
        log_file = log_file or by_bare_name.get("logfile")
        if output is not None and not _is_on(output) and solver in ("highs", "gurobi"):
            on_console, log_file = False, None

        def take(names: tuple[str, ...], default: float) -> float:
            given = {key: rest.pop(key) for key in list(rest) if bare(key) in map(bare, names)}
            return min((_not_negative(*option) for option in given.items()), default=default)

        dialect = DIALECTS.get(solver, Dialect())
        gap, absolute_gap = take(dialect.gap, dialect.default_gap), take(dialect.absolute_gap, _ABSOLUTE_GAP)
        time_limit, log_file = take(dialect.time_limit, np.inf), str(log_file) if log_file else None
        return cls(solver, rest, gap, absolute_gap, started, time_limit, on_console, log_file, env)

    def log(self, level: int, message: str, *values: Any) -> None:
        """Report progress to the package's logger, and to wherever the user wants the solver's log."""
        logger.log(level, message, *values)
        if self.log_to_console:
            print(message % values, flush=True)
        if self.log_file:
            with Path(self.log_file).open("a", encoding="utf-8") as file:
                print(message % values, file=file)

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
        return self.solver == "highs" and _is_on(self.options.get("solve_relaxation"))

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @property
    def remaining(self) -> float:
        return 0.0 if self.cancelled and self.cancelled() else self.time_limit - self.elapsed


@dataclass(frozen=True)
class Goal:
    """When one solve may stop, and what it starts from."""

    seconds: float
    # For an integer program:
    gap: float = 0.0
    good_enough: float = -np.inf  # an objective
    nodes: int | None = None
    start: FloatArray | None = None
    # The rows that a solution breaks. A solver with lazy constraints rejects the solution and adds them.
    lazy: Callable[[FloatArray], Rows] | None = field(default=None, repr=False)
    # For any:
    stop: Callable[[], bool] | None = field(default=None, repr=False)  # the outcome is no longer needed
    basis: Any = None  # from the outcome of a linear program of the same shape


class Session(Protocol):
    """One program in one solver, which stays warm between solves where it can."""

    def add(self, rows: Rows) -> None: ...

    def solve(self, goal: Goal) -> Outcome: ...


def _is_on(switch: Any) -> bool:
    return str(switch).lower() in _YES


def _not_negative(name: str, value: Any) -> float:
    try:
        if float(value) >= 0:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise WardError(f"The solver option {name} must be a number of zero or more, not {value!r}.")
