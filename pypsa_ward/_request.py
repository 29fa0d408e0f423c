"""The arguments of one call to `optimize`, sorted by who needs them."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import linopy
import pandas as pd
import pypsa
from pypsa.common import as_index
from pypsa.optimization.optimize import OptimizationAccessor

from pypsa_ward.adapters.pypsa.security import BranchOutages, EmergencyRatings
from pypsa_ward.commitment.solvers import Settings
from pypsa_ward.errors import WardError

if TYPE_CHECKING:
    from pypsa import Network

_FOR_THE_MODEL = {*inspect.signature(OptimizationAccessor.create_model).parameters} - {"kwargs"}
_FOR_LINOPY = {*inspect.signature(linopy.Model.solve).parameters, "compute_infeasibilities", "log_to_console"}
_NEEDS_LINOPY = (
    "remote",
    "mock_solve",
    "problem_fn",
    "solution_fn",
    "basis_fn",
    "warmstart_fn",
    "keep_files",
)


@dataclass(frozen=True)
class Request:
    snapshots: pd.Index
    arguments: dict[str, Any]  # those that `create_model` takes too
    model_kwargs: dict[str, Any]
    extra_functionality: Callable[..., Any] | None
    assign_all_duals: bool
    solver_name: str
    solver_options: dict[str, Any]
    other: dict[str, Any]  # further keywords: for the model, for linopy or for the solver
    formulation: str
    reduce: bool
    branch_outages: BranchOutages
    emergency_ratings: EmergencyRatings
    seed_limits: list[Any]
    started: float

    def __post_init__(self) -> None:
        if self.emergency_ratings is not None and self.branch_outages is None:
            raise WardError("emergency_ratings only apply after an outage; pass branch_outages too.")
        if self.solver_name not in linopy.available_solvers:
            extra = ": pip install 'pypsa-ward[gurobi]'" if self.solver_name == "gurobi" else ""
            raise WardError(
                f"The solver {self.solver_name!r} is not installed; use 'highs', or install it{extra}."
            )

    @staticmethod
    def snapshots_of(network: Network, snapshots: Any) -> pd.Index:
        try:
            return as_index(network, snapshots, "snapshots")
        except ValueError as error:
            raise WardError(f"snapshots: {error}") from error

    @property
    def for_the_model(self) -> dict[str, Any]:
        """The arguments of ``create_model``."""
        chosen = {name: value for name, value in self.other.items() if name in _FOR_THE_MODEL}
        if chosen.get("include_objective_constant") is None:
            default = pypsa.options.params.optimize.include_objective_constant
            chosen["include_objective_constant"] = default is None or default
        return self.arguments | chosen

    @property
    def for_linopy(self) -> dict[str, Any]:
        return {
            name: value for name, value in (self.solver_options | self.other).items() if name in _FOR_LINOPY
        }

    @property
    def needs_linopy(self) -> list[str]:
        """The options that only linopy's own solve can honour."""
        return [name for name in (*_NEEDS_LINOPY, "compute_infeasibilities") if self.for_linopy.get(name)]

    @cached_property
    def settings(self) -> Settings:
        given = self.solver_options | self.other
        options = {name: value for name, value in given.items() if name not in _FOR_THE_MODEL | _FOR_LINOPY}
        log_file = given.get("log_fn")
        return Settings.read(
            self.solver_name,
            options,
            self.started,
            log_to_console=bool(given.get("log_to_console")),
            log_file=None if log_file is None else str(log_file),
            env=given.get("env"),
        )
