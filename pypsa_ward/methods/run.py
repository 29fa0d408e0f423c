"""Solve a horizon by the methods that `choose` names."""

import logging
from contextlib import closing, nullcontext
from dataclasses import replace

from pypsa_ward.methods.choose import Choice, Method, choose, choose_interior
from pypsa_ward.methods.commitment import Decisions, IntegerSearch
from pypsa_ward.methods.interior import follow_path
from pypsa_ward.methods.lazy_lp.loop import solve_lazily
from pypsa_ward.methods.lazy_lp.start import first_problem
from pypsa_ward.methods.options import Options
from pypsa_ward.methods.sifting import SiftingSession
from pypsa_ward.methods.splitting import Joiner, Part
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
    large = horizon.program.n_columns >= options.thresholds.interior_columns and decisions is None
    with one_blas_thread() if large else nullcontext():
        for choice in choose(horizon, options, settings):
            settings.log(_level(options), "Method: %s, because %s.", choice.method, choice.reason)
            if choice.parts is not None:
                return _solve_parts(horizon, choice.parts, options, settings, last)
            if decisions is not None:
                answer = _solve_integers(horizon, choice, options, settings, last, decisions)
            elif choice.structure is not None:
                answer = _follow_path(choice, options, settings)
            else:
                warm = last.warm_start if last else None
                opener = SiftingSession if choice.method == Method.SIFTING else open_session
                problem, basis = first_problem(horizon, options, warm), warm and warm.basis
                answer = solve_lazily(problem, settings, opener, basis=basis, level=_level(options))
            if answer.condition != "unknown":
                break
    return replace(answer, method=choice.method.value)


def _level(options: Options) -> int:
    """Return the level of the log. One part of many keeps quiet."""
    return logging.DEBUG if options.advance is None else logging.INFO


def _follow_path(choice: Choice, options: Options, settings: Settings, *, as_guide: bool = False) -> Answer:
    assert choice.structure is not None
    answer = follow_path(*choice.structure, settings, options.gap, options.advance, as_guide=as_guide)
    facts = answer.condition, answer.n_limits, settings.elapsed
    settings.log(_level(options), "Interior point: %s with %d limits, %.1f s", *facts)
    return answer


def _solve_integers(
    horizon: Horizon,
    choice: Choice,
    options: Options,
    settings: Settings,
    last: Answer | None,
    decisions: Decisions,
) -> Answer:
    relaxed, linear = None, replace(horizon, program=horizon.program.relaxed())
    if interior := choose_interior(linear, options, settings, by_period=False):
        settings.log(_level(options), "Relaxation: %s, because %s.", interior.method, interior.reason)
        relaxed = _follow_path(interior, replace(options, gap=0.0), settings, as_guide=True)
        relaxed, interior = None if relaxed.condition == "unknown" else relaxed, None
    problem = first_problem(horizon, options, last.warm_start if last else None)
    search = IntegerSearch(problem, settings, decisions, own_heuristics=choice.method == Method.COMMITMENT)
    return search.run(relaxed, last.schedule if last else None)


def _solve_parts(
    horizon: Horizon, parts: list[Part], options: Options, settings: Settings, last: Answer | None
) -> Answer:
    joiner, for_a_part = Joiner(horizon, parts), replace(options, executor=None, advance=None)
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
    if answer.schedule.objective - answer.bound > options.gap * abs(answer.schedule.objective) > 0:
        return _solve_parts(horizon, parts, replace(options, gap=0.0), settings, last)
    return answer
