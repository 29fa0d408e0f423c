"""Run the interior-point method to the accuracy that the user's options ask for, as HiGHS reads them."""

import logging
from dataclasses import replace

from pypsa_ward.methods.choose import Choice
from pypsa_ward.methods.crossover import to_a_vertex
from pypsa_ward.methods.interior import Target, with_kirchhoffs_laws, with_shift_factors
from pypsa_ward.methods.options import Options
from pypsa_ward.network.horizon import Answer, Horizon
from pypsa_ward.solvers import Settings

_GUIDE = 1e-8  # the gap of a relaxation that guides a search
_PATIENCE = 60.0  # seconds that the crossover gets at least
_TIMES_THE_PATH = 5  # what it gets at most beyond those


def solve_by_interior_point(horizon: Horizon, choice: Choice, options: Options, settings: Settings) -> Answer:
    """Return the optimum at a vertex, unless ``run_crossover`` is off or a wider gap will do."""
    given, started = settings.options, settings.elapsed
    tolerance = float(given.get("ipm_optimality_tolerance", 0.0))
    if options.gap or given.get("run_crossover") == "off":
        dual_tolerance = float(given.get("dual_feasibility_tolerance", Target.dual_tolerance))
        return _follow(
            horizon, choice, options, settings, Target(options.gap or tolerance, 0.0, dual_tolerance)
        )
    answer = _follow(horizon, choice, options, settings, Target(acceptable_gap=tolerance))
    if answer.condition != "optimal":
        return answer
    # Each line with losses has several constraints that bind, for which shift factors would be too dense.
    whole_grid = choice.structure is None and answer.n_limits > horizon.grid.upper.size / 4
    seconds = settings.elapsed + max(_PATIENCE, _TIMES_THE_PATH * (settings.elapsed - started))
    limited = replace(settings, time_limit=min(settings.time_limit, seconds))
    if (vertex := to_a_vertex(horizon, answer, limited, whole_grid=whole_grid)) is None:
        settings.log(
            logging.WARNING, "The crossover found no vertex, so this optimum is as with run_crossover off."
        )
        return answer
    settings.log(options.log_level, "Crossover: at a vertex, %.1f s", settings.elapsed)
    return vertex


def solve_as_a_guide(
    horizon: Horizon, choice: Choice, options: Options, settings: Settings, enough: float
) -> Answer:
    """Solve an integer problem's relaxation, for a valid bound and a point that may violate a limit."""
    target = Target(_GUIDE, settings.gap / 10, as_guide=True, enough=enough)
    return _follow(horizon, choice, options, settings, target)


def _follow(horizon: Horizon, choice: Choice, options: Options, settings: Settings, target: Target) -> Answer:
    sizes, target = options.thresholds, replace(target, advance=options.advance)
    if choice.structure is None:
        answer = with_kirchhoffs_laws(
            horizon, sizes.factor_bytes, settings, replace(target, waypoint=options.waypoint)
        )
    else:
        answer = with_shift_factors(*choice.structure, sizes.dense_bytes, settings, target)
    facts = answer.condition, answer.n_limits, settings.elapsed
    settings.log(options.log_level, "Interior point: %s with %d limits, %.1f s", *facts)
    return answer
