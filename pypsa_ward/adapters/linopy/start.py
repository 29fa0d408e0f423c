"""Hand HiGHS a first schedule when linopy solves a model.

linopy takes one only as an argument of `Model.solve`, which a callback cannot reach. So the model changes
its class until its next solve.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from weakref import WeakKeyDictionary

import linopy

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.solvers import Settings

Finder = Callable[[Settings], tuple[IntArray, FloatArray] | None]  # the variables' labels and values

_FINDERS: WeakKeyDictionary[linopy.Model, Finder] = WeakKeyDictionary()
_READ = ("mip_rel_gap", "mip_abs_gap", "time_limit", "threads", "solve_relaxation")


def offer_start(model: linopy.Model, find: Finder) -> None:
    """`find` runs when `model` is solved, within the time limit of that solve. It must not hold the model."""
    if type(model) is linopy.Model:
        _FINDERS[model] = find
        model.__class__ = _WithStart


class _WithStart(linopy.Model):
    __slots__ = ()

    def solve(self, solver_name: str | None = None, *args: Any, **options: Any) -> tuple[str, str]:
        self.__class__ = linopy.Model
        find = _FINDERS.pop(self, None)
        if find is None or args or not _takes_a_start(solver_name, options):
            return self.solve(solver_name, *args, **options)
        settings = Settings.read("highs", {name: options.get(name) for name in _READ}, time.perf_counter())
        start = find(settings) if "MI" in self.type and not settings.relaxes else None
        if options.get("time_limit") is not None:
            options["time_limit"] = max(settings.remaining, 0.0)
        if start is None:
            return self.solve(solver_name, **options)
        with TemporaryDirectory() as folder:
            lines = (f"x{label} {value}\n" for label, value in zip(*start, strict=True))
            path = Path(folder) / "start.sol"
            path.write_text("=obj= 0\n" + "".join(lines))  # MIPLIB's format, in which the cost is not read
            outcome = self.solve(solver_name, warmstart_fn=path, **options)
        _clear_duals(self)
        return outcome


def _clear_duals(model: linopy.Model) -> None:
    """They are zero after any integer solve, but HiGHS leaves in those from mending a start's dispatch."""
    for _, constraint in model.constraints.items():
        if "dual" in constraint and (abs(constraint.dual.to_numpy()) > 0).any():
            constraint.dual = 0.0 * constraint.dual


def _takes_a_start(solver_name: str | None, options: dict[str, Any]) -> bool:
    """The file goes by linopy's usual names, and must not push aside a start of the user's."""
    other = ("warmstart_fn", "read_solution_file", "explicit_coordinate_names", "remote", "mock_solve")
    named = options.get("set_names") is not False
    return solver_name == "highs" and named and not any(options.get(name) for name in other)
