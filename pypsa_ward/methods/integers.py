"""Set up the search for integers: which units count as one, and which methods solve its linear programs."""

from collections.abc import Callable
from dataclasses import replace

from pypsa_ward.grid import FloatArray
from pypsa_ward.methods.choose import (
    Choice,
    Method,
    by_period,
    by_unit,
    choose_for_a_relaxation,
    is_congested,
)
from pypsa_ward.methods.commitment import Decisions, IdenticalUnits, IntegerSearch, LinearMethods
from pypsa_ward.methods.interior_point import solve_as_a_guide, solve_by_interior_point
from pypsa_ward.methods.lazy_lp.start import first_problem
from pypsa_ward.methods.options import Options
from pypsa_ward.network.horizon import Answer, Horizon, WarmStart
from pypsa_ward.solvers import Settings
from pypsa_ward.solvers.matrix_program import Program, Rows

SolveLinear = Callable[[Horizon, Options, Settings], Answer]

_WORTH_MERGING = 0.1  # the share of the units that has to go
_TO_SHARE_OUT = 0.1  # of the time limit at most
_COLUMNS_PER_SECOND = 60_000  # at which that goes
_RATHER_ON = 0.01  # of the gap, as a share of a status's priority


def solve_with_integers(
    horizon: Horizon,
    decisions: Decisions,
    choice: Choice,
    options: Options,
    settings: Settings,
    last: Answer | None,
    solve_linear: SolveLinear,
) -> Answer:
    """Return the best schedule and its bound. `last` is the answer to a similar horizon."""
    own_heuristics, warm = choice.method == Method.COMMITMENT, last.warm_start if last else None
    start: FloatArray | None = None
    if last and last.schedule and len(last.schedule.x) >= horizon.program.n_columns:
        start = last.schedule.x[: horizon.program.n_columns]

    def search(
        horizon: Horizon, decisions: Decisions, settings: Settings, warm: WarmStart | None
    ) -> IntegerSearch:
        problem, linear = (
            first_problem(horizon, options, warm),
            _linear_methods(horizon, decisions, options, settings, solve_linear),
        )
        return IntegerSearch(problem, settings, decisions, linear, own_heuristics=own_heuristics)

    merged, n_units = (
        IdenticalUnits(horizon, decisions) if own_heuristics else None,
        decisions.status.shape[1],
    )
    if merged is None or merged.decisions.status.shape[1] > (1 - _WORTH_MERGING) * n_units:
        return search(horizon, decisions, settings, warm).run(start)
    facts = n_units, merged.decisions.status.shape[1]
    settings.log(options.log_level, "Identical units: %d units are searched as %d.", *facts)
    spared = min(_TO_SHARE_OUT * settings.remaining, horizon.program.n_columns / _COLUMNS_PER_SECOND)
    inner = search(
        merged.horizon, merged.decisions, replace(settings, time_limit=settings.time_limit - spared), warm
    )
    found = inner.run(None if start is None else merged.together(start))
    if found.schedule is None and found.condition in ("infeasible", "time_limit"):
        return found
    # The bound holds for the units as they are. If sharing out costs more, the search goes on with those.
    start = None if found.schedule is None else merged.apart(found.schedule.x, settings)
    return search(horizon, decisions, settings, found.warm_start).run(
        start, found.bound, only_start=found.condition == "time_limit"
    )


def _linear_methods(
    horizon: Horizon, decisions: Decisions, options: Options, settings: Settings, solve_linear: SolveLinear
) -> LinearMethods:
    quiet = Options(thresholds=options.thresholds)

    def plain(horizon: Horizon, settings: Settings) -> Answer:
        return solve_linear(horizon, replace(quiet, gap=1e-6), settings)

    # The path ends in the middle of all optima. A slight reward keeps a status that is free to be one from
    # looking undecided there, and can only lower the bound.
    relaxed, statuses = horizon.program.relaxed(), decisions.status[decisions.status >= 0]
    relaxed = replace(relaxed, cost=relaxed.cost.copy())
    relaxed.cost[statuses] -= _RATHER_ON * min(settings.gap, 1e-3) * decisions.weight[statuses]
    if (root := choose_for_a_relaxation(replace(horizon, program=relaxed), options, settings)) is None:
        return LinearMethods(plain)
    settings.log(options.log_level, "Relaxation: %s, because %s.", root.method, root.reason)

    def guide(rows: Rows, settings: Settings, enough: float) -> Answer:
        node = replace(horizon, program=relaxed.with_rows(rows))
        choice = by_unit(node, options.thresholds) if len(rows) else root
        return (
            Answer("unknown") if choice is None else solve_as_a_guide(node, choice, quiet, settings, enough)
        )

    def dispatcher(program: Program, settings: Settings) -> Answer:
        fixed = replace(horizon, program=program)
        choice = by_period(fixed, options.thresholds) or by_unit(fixed, options.thresholds)
        return (
            Answer("unknown") if choice is None else solve_by_interior_point(fixed, choice, quiet, settings)
        )

    return LinearMethods(plain, guide, dispatcher if is_congested(horizon, options.thresholds) else None)
