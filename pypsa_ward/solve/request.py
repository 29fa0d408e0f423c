"""The arguments of one call to `optimize`, sorted by who needs them, whichever door they came through."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Collection
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

import linopy
import pandas as pd
import pypsa
from pypsa.common import as_index
from pypsa.optimization.optimize import OptimizationAccessor

from pypsa_ward.adapters.linopy.session import LinopySession
from pypsa_ward.adapters.pypsa.compat import objective_constant
from pypsa_ward.adapters.pypsa.failures import Failure
from pypsa_ward.adapters.pypsa.losses import loss_option
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.errors import WardError, WardWarning
from pypsa_ward.methods.options import Options
from pypsa_ward.methods.progress import progress_bar
from pypsa_ward.methods.run import solve_horizon
from pypsa_ward.model.binding_limits import seeds_of
from pypsa_ward.model.outages import Security, case_labels
from pypsa_ward.network.horizon import Answer
from pypsa_ward.solve.series import CURRENT
from pypsa_ward.solvers import Settings
from pypsa_ward.solvers.options import bare, known_options, refused_values, unknown_options
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError

if TYPE_CHECKING:
    from pypsa import Network

    from pypsa_ward.model.direct import DirectModel
    from pypsa_ward.model.lean import LeanModel
    from pypsa_ward.model.linopy_problem import LinopyProblem


def _parameters(function: Callable[..., Any]) -> set[str]:
    found = inspect.signature(function).parameters.values()
    return {parameter.name for parameter in found if parameter.kind != parameter.VAR_KEYWORD} - {"self"}


_FOR_PYPSA = _parameters(OptimizationAccessor.create_model) - {"snapshots"}
_FOR_LINOPY = _parameters(linopy.Model.solve) - {"solver_name"} | {
    "compute_infeasibilities",
    "log_to_console",
}
_FOR_THE_MODEL = (
    _FOR_PYPSA | _parameters(linopy.Model.__init__) | {"meshed_threshold"}
)  # the last is outdated
_CONSTANT = "include_objective_constant"
_VERDICTS = ("infeasible", "time_limit", "iteration_limit", "terminated_by_limit", "resource_interrupt")
_SILENCED = ("highs", "gurobi")  # the solvers that take log_to_console


@dataclass(frozen=True)
class Request:
    """One solve, as the user has asked for it."""

    snapshots: pd.Index
    for_the_model: dict[str, Any]  # all keywords of `create_model`, which passes the rest on to linopy
    for_linopy: dict[str, Any]  # those of `Model.solve` that are not the solver's
    settings: Settings
    extra_functionality: Callable[..., Any] | None = None
    assign_all_duals: bool = False
    security: Security = field(default_factory=Security)
    formulation: str = "ptdf"
    reduce: bool = True
    seed_limits: list[Any] = field(default_factory=list)
    n_guessed: int = 0  # the first snapshots, whose statuses in the tables are worth a try
    earlier_results: list[list[str]] = field(default_factory=list)  # our own series, from the solve before
    linear_gap: float = 0.0
    executor: Executor | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.linear_gap, int | float) or not 0 <= self.linear_gap < 1:
            raise WardError(f"linear_gap must be a share from 0 to below 1, not {self.linear_gap!r}.")
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise WardError(
                "executor must be a concurrent.futures.Executor; for Dask pass client.get_executor()."
            )

    @property
    def multi_period(self) -> bool:
        return bool(self.for_the_model.get("multi_investment_periods"))

    @property
    def linearized(self) -> bool:
        return bool(self.for_the_model.get("linearized_unit_commitment"))

    @property
    def losses(self) -> dict[str, Any] | None:
        return loss_option(self.for_the_model.get("transmission_losses"))

    def as_a_failure(self, condition: str) -> Failure:
        """Return what `diagnose` needs to know of this request."""
        options = {
            "snapshots": self.snapshots,
            "branch_outages": self.security.branch_outages,
            "emergency_ratings": self.security.emergency_ratings,
            "linearized_unit_commitment": self.linearized,
            "transmission_losses": self.losses,
        }
        return Failure(condition, options, self.extra_functionality is not None)

    def solve(
        self, problem: DirectModel | LeanModel | LinopyProblem, study: Study, last: Answer | None = None
    ) -> Answer:
        """Solve a problem of the `study` by our methods, or raise `UnsupportedError` for no verdict."""
        labels = case_labels(study, self.security) if self.seed_limits else []
        seeds = seeds_of(labels, study.grid.n_periods, study.grid.n_branches, self.seed_limits)
        horizon = replace(problem.horizon, seeds=seeds)
        with progress_bar(self.for_linopy.get("progress") if problem.decisions is None else False) as advance:
            options = Options(self.formulation, self.reduce, self.linear_gap, self.executor, advance)
            if (series := CURRENT.get()) is not None:
                options, last = replace(options, waypoint=series.waypoint), last or series.last
            if (decisions := problem.decisions) is not None:
                decisions = replace(decisions, guess=decisions.guess[: self.n_guessed])
            answer = solve_horizon(horizon, options, self.settings, last, decisions)
            if series is not None:
                series.last = answer
        if answer.schedule is None and answer.condition not in _VERDICTS:
            raise UnsupportedError(
                Reason.UNSETTLED, f"a model that ended as {answer.condition!r} without all its limits"
            )
        return answer

    def for_a_stock_solve(self, *, integer: bool) -> dict[str, Any]:
        """Return the keywords of ``Model.solve``, with the time that is left."""
        settings = self.settings
        options = {"log_to_console": settings.log_to_console} if settings.solver in _SILENCED else {}
        options |= settings.native_options(settings.remaining, settings.gap if integer else None)
        return options | {
            name: value for name, value in self.for_linopy.items() if name != "compute_infeasibilities"
        }


def chosen_snapshots(network: Network, snapshots: Any) -> pd.Index:
    try:
        return as_index(network, snapshots, "snapshots")
    except ValueError as error:
        raise WardError(f"snapshots: {error}") from error


def model_arguments(
    named: dict[str, Any],
    model_kwargs: dict[str, Any] | None,
    keywords: dict[str, Any],
    ours: Collection[str],
) -> tuple[dict[str, Any], bool]:
    """Return the arguments of ``create_model``, and whether the objective's constant is left to the default.

    A `named` one that is false has not been given.
    """
    defaults = pypsa.options.params.optimize
    given = {name: value for name, value in named.items() if value}
    given |= {name: value for name, value in keywords.items() if name in _FOR_PYPSA and value is not None}
    for name, value in (model_kwargs or {}).items():
        if name in given and given[name] != value:
            raise WardError(f"{name} is given twice, as {given[name]!r} and as {value!r}; leave one out.")
    chosen = dict(defaults.model_kwargs if model_kwargs is None else model_kwargs) | given
    for name in sorted(chosen.keys() - _FOR_THE_MODEL):
        hint = _hint(name, {*ours, *_FOR_THE_MODEL, *_FOR_LINOPY}, "option of the model")
        message = f"PyPSA does not know {name!r} in model_kwargs, so it is ignored.{hint}"
        warnings.warn(message, WardWarning, stacklevel=4)
        del chosen[name]
    constant = getattr(defaults, _CONSTANT) if chosen.get(_CONSTANT) is None else chosen[_CONSTANT]
    return chosen | {_CONSTANT: constant is None or constant}, constant is None


def warn_of_the_constant(network: Network, stacklevel: int) -> None:
    """Pass on PyPSA's notice of a changing default, where that default changes the objective."""
    if objective_constant(network):
        warnings.warn(
            "The objective leaves out the cost of existing capacity, which PyPSA 2.0 will count by default; "
            "pass include_objective_constant=True to keep this objective.",
            FutureWarning,
            stacklevel=stacklevel + 1,
        )


def solver_arguments(
    solver_name: str | None,
    solver_options: dict[str, Any] | None,
    keywords: dict[str, Any],
    ours: Collection[str],
    started: float,
) -> tuple[dict[str, Any], Settings]:
    """Return the arguments for linopy and for the solver, and warn of any that neither knows."""
    defaults = pypsa.options.params.optimize
    solver = solver_name or defaults.solver_name
    if solver not in linopy.available_solvers:
        extra = ": pip install gurobipy" if solver == "gurobi" else ""
        raise WardError(f"The solver {solver!r} is not installed; use 'highs', or install it{extra}.")
    given = {"log_to_console": defaults.log_to_console}
    given |= defaults.solver_options if solver_options is None else solver_options
    keywords = {
        name: value for name, value in keywords.items() if name not in _FOR_PYPSA and value is not None
    }
    overruled = set(map(bare, keywords))
    given = {name: value for name, value in given.items() if bare(name) not in overruled} | keywords
    for_linopy = {name: value for name, value in given.items() if name in _FOR_LINOPY and value is not None}
    settings = Settings.read(
        solver,
        {name: value for name, value in given.items() if name not in _FOR_LINOPY},
        started,
        log_to_console=for_linopy.get("log_to_console"),
        log_file=for_linopy.get("log_fn"),
        env=for_linopy.get("env"),
    )
    for name in _unusable(settings, {*ours, *_FOR_PYPSA, *_FOR_LINOPY}):
        del settings.options[name]
    return for_linopy, replace(settings, other_solvers=LinopySession)


def _unusable(settings: Settings, keywords: set[str]) -> list[str]:
    """Warn of each option that would have no effect, or would stop the solver."""
    solver, options = settings.solver, settings.options
    if not options:
        return []
    known, unknown = known_options(solver), unknown_options(solver, options)
    if known is None:  # all that can be told is a slip in one of our own or PyPSA's keywords
        unknown = [name for name in options if get_close_matches(name, keywords, cutoff=0.85)]
    for name in unknown:
        hint = _hint(name, [*keywords, *(known or ())], "solver option")
        message = f"Neither PyPSA nor {solver} knows the option {name!r}, so it is ignored.{hint}"
        warnings.warn(message, WardWarning, stacklevel=5)
    refused = refused_values(solver, {name: options[name] for name in options if name not in unknown})
    for name in refused:
        message = f"{solver} does not accept {options[name]!r} for the option {name!r}, so it is ignored."
        warnings.warn(message, WardWarning, stacklevel=5)
    return unknown + refused


def _hint(name: str, known: Collection[str], taken_for: str) -> str:
    near = get_close_matches(name, known, n=1)
    if near == [name]:
        return f" It is a keyword of optimize, and no {taken_for}."
    return f" Did you mean {near[0]!r}?" if near else ""
