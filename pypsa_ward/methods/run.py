"""Solve a horizon by the methods that `choose` names."""

from contextlib import closing, nullcontext
from dataclasses import replace

from pypsa_ward.methods.choose import Choice, Method, choose, with_the_better_method
from pypsa_ward.methods.commitment import Decisions
from pypsa_ward.methods.integers import solve_with_integers
from pypsa_ward.methods.interior_point import solve_by_interior_point
from pypsa_ward.methods.lazy_lp.loop import solve_lazily
from pypsa_ward.methods.lazy_lp.start import first_problem
from pypsa_ward.methods.options import Options
from pypsa_ward.methods.sifting import SiftingSession
from pypsa_ward.methods.splitting import Joiner, Part
from pypsa_ward.methods.whole_lp import solve_whole
from pypsa_ward.methods.workers import solve_all
from pypsa_ward.network.horizon import Answer, Horizon
from pypsa_ward.solvers import Settings
from pypsa_ward.solvers.sessions import open_session
from pypsa_ward.solvers.threads import one_blas_thread


def solve_horizon(
    horizon: Horizon,
    options: Options,
    settings: Settings,
    last: Answer | None = None,
    decisions: Decisions | None = None,
) -> Answer:
    """Return the optimum. `last` is that of a similar horizon, and `decisions` describe any integers."""
    # The dense work comes in small pieces, on which BLAS threads only get in each other's way.
    large = horizon.program.n_columns >= options.thresholds.interior_columns
    nearly: Answer | None = None  # what a method that stalled has left
    with one_blas_thread() if large else nullcontext():
        for choice in choose(horizon, options, settings):
            settings.log(options.log_level, "Method: %s, because %s.", choice.method, choice.reason)
            if choice.parts is not None:
                answer = _solve_parts(horizon, choice.parts, options, settings, last)
                break
            if decisions is None:
                answer = _solve_linear(horizon, choice, options, settings, last)
            else:
                answer = solve_with_integers(
                    horizon, decisions, choice, options, settings, last, solve_horizon
                )
            answer = replace(answer, method=choice.method.value)
            if answer.condition != "unknown":
                break
            nearly = nearly if answer.schedule is None else answer
    if answer.schedule is None and nearly is not None:
        return replace(nearly, condition="time_limit" if answer.condition == "time_limit" else "suboptimal")
    return answer


def _solve_linear(
    horizon: Horizon, choice: Choice, options: Options, settings: Settings, last: Answer | None
) -> Answer:
    if choice.method == Method.WHOLE_LP:
        program, n_periods = horizon.program, horizon.grid.n_periods
        n_columns = program.n_columns + horizon.grid.upper.size
        settings = with_the_better_method(settings, n_columns, n_periods, options.thresholds)
        return solve_whole(horizon, settings, open_session)
    if choice.method not in (Method.SIFTING, Method.LAZY_LP):
        return solve_by_interior_point(horizon, choice, options, settings)
    warm = last.warm_start if last else None
    opener = SiftingSession if choice.method == Method.SIFTING else open_session
    problem, basis = first_problem(horizon, options, warm), warm and warm.basis
    return solve_lazily(problem, settings, opener, basis=basis, level=options.log_level)


def _solve_parts(
    horizon: Horizon, parts: list[Part], options: Options, settings: Settings, last: Answer | None
) -> Answer:
    joiner, for_a_part = Joiner(horizon, parts), replace(options, executor=None, advance=None, waypoint=None)
    earlier = last.parts if last and len(last.parts) == len(parts) else [None] * len(parts)
    tasks = ((part.of(horizon), for_a_part, before) for part, before in zip(parts, earlier, strict=True))
    # Ctrl-C cannot reach into a thread, so only parts that are soon over get one.
    quick = max(len(part.columns) for part in parts) <= 4 * options.thresholds.part_columns
    threaded = quick and settings.solver == "highs" and options.advance is not None
    with closing(solve_all(solve_horizon, tasks, settings, options.executor, threaded=threaded)) as answers:
        for done, (number, answer) in enumerate(answers, start=1):
            if answer.schedule is None:
                return answer
            joiner.add(number, answer)
            if options.advance is not None:
                options.advance(done / len(parts))
    answer = joiner.answer()
    assert answer.schedule is not None
    # The gaps of the parts add up to more than was asked for only if their objectives differ in sign.
    is_wider = answer.schedule.objective - answer.bound > options.gap * abs(answer.schedule.objective) > 0
    if is_wider and answer.condition == "optimal":
        return _solve_parts(horizon, parts, replace(options, gap=0.0), settings, last)
    return answer
