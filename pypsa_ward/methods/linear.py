"""A problem without integers: block by block, each by the method that suits it."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import closing, nullcontext
from dataclasses import replace

import numpy as np

from pypsa_ward.methods.decomposition import Block, Joiner, split
from pypsa_ward.methods.interior import Structure, find_structure, follow_path
from pypsa_ward.methods.lazy_lp.loop import solve_linear
from pypsa_ward.methods.lazy_lp.start import Strategy, first_problem
from pypsa_ward.methods.progress import progress_bar
from pypsa_ward.network.horizon import Answer, Horizon
from pypsa_ward.solvers import Settings
from pypsa_ward.solvers.matrix_program import Program
from pypsa_ward.solvers.threads import allowed_threads, one_blas_thread

BLOCK_COLUMNS = 20_000
INTERIOR_FROM = 10_000  # columns; below that the simplex method is as quick, and ends at a vertex
BY_UNIT_FROM = 500_000  # columns of committable units; below that, sifting them is quicker
_IN_FLIGHT_ON_A_CLUSTER = 64


def solve_horizon(
    horizon: Horizon, strategy: Strategy, settings: Settings, executor: Executor | None, progress: bool | None
) -> Answer:
    blocks = []
    if strategy.formulation == "ptdf" and horizon.program.n_columns > BLOCK_COLUMNS:
        blocks = split(horizon, BLOCK_COLUMNS)
    # The dense work comes in small pieces, on which BLAS threads only get in each other's way.
    large = horizon.program.n_columns >= INTERIOR_FROM
    with progress_bar(progress) as advance, one_blas_thread() if large else nullcontext():
        if len(blocks) < 2:
            return solve_block(horizon, strategy, settings, advance)
        settings.log(logging.INFO, "Solving %d independent blocks of snapshots.", len(blocks))
        joiner = Joiner(horizon)
        with closing(_answers(horizon, blocks, strategy, settings, executor)) as answers:
            for done, (block, answer) in enumerate(answers, start=1):
                if answer.schedule is None:
                    return answer
                joiner.add(block, answer)
                advance(done / len(blocks))
    answer = joiner.answer()
    assert answer.schedule is not None
    # The gaps of the blocks add up to more than was asked for only if their objectives differ in sign.
    if strategy.gap and answer.schedule.objective - answer.bound > strategy.gap * abs(
        answer.schedule.objective
    ):
        return solve_horizon(horizon, replace(strategy, gap=0.0), settings, executor, progress)
    return answer


def solve_block(
    horizon: Horizon, strategy: Strategy, settings: Settings, advance: Callable[[float], None] | None = None
) -> Answer:
    """Without `advance` it is one of many, and keeps quiet."""
    level = logging.DEBUG if advance is None else logging.INFO
    if (answer := through_the_interior(horizon, strategy, settings, advance)) is not None:
        return answer
    problem = first_problem(horizon, strategy)
    condition, schedule = solve_linear(problem, settings, level=level)
    return problem.answer(condition, schedule, schedule.objective) if schedule else Answer(condition)


def through_the_interior(
    horizon: Horizon,
    strategy: Strategy,
    settings: Settings,
    advance: Callable[[float], None] | None,
    *,
    as_guide: bool = False,
) -> Answer | None:
    """None if that method does not suit the problem, or does not settle it."""
    if (structure := _for_the_interior(horizon, strategy, settings)) is None:
        return None
    answer = follow_path(
        horizon, structure, settings, strategy.gap, advance or (lambda share: None), as_guide=as_guide
    )
    settings.log(
        logging.DEBUG if advance is None else logging.INFO,
        "Interior point: %s with %d limits, %.1f s",
        *(answer.condition, answer.n_limits, settings.elapsed),
    )
    return None if answer.condition == "unknown" else answer


def has_very_many_units(program: Program) -> bool:
    return program.blocks is not None and int((program.blocks.owner >= 0).sum()) >= BY_UNIT_FROM


def _for_the_interior(horizon: Horizon, strategy: Strategy, settings: Settings) -> Structure | None:
    program = horizon.program
    chosen_by_the_user = settings.solver != "highs" or settings.options.get("solver") == "simplex"
    if chosen_by_the_user or strategy.formulation != "ptdf" or program.n_columns < INTERIOR_FROM:
        return None
    if has_very_many_units(program):
        return find_structure(horizon, by_unit=True)
    terms = np.diff(program.rows.matrix.indptr)
    if not (terms > 1).any() and program.hessian is None:  # the forecast is the solution already
        return None
    if (terms > 2).sum() > program.n_columns / 2:  # a linearised commitment, which presolve shrinks well
        return None
    return find_structure(horizon)


def _answers(
    horizon: Horizon, blocks: list[Block], strategy: Strategy, settings: Settings, executor: Executor | None
) -> Generator[tuple[Block, Answer], None, None]:
    """As they finish. Closing the iterator cancels what has not started, and ends our own threads."""

    def part(block: Block) -> Horizon:
        return horizon.part(block.periods, block.columns, block.rows)

    threads = _threads(settings, blocks)
    if executor is None and threads == 1:
        yield from ((block, solve_block(part(block), strategy, settings)) for block in blocks)
        return
    pool = executor or ThreadPoolExecutor(threads, "pypsa-ward")
    waiting, capacity = blocks[::-1], 2 * threads if executor is None else _IN_FLIGHT_ON_A_CLUSTER
    alone = (
        replace(settings, options=settings.options | {"threads": 1})
        if settings.solver == "highs"
        else settings
    )
    closed = threading.Event()
    if executor is None:
        alone = replace(alone, cancelled=closed.is_set)
    running: dict[Future[Answer], Block] = {}
    try:
        while waiting or running:
            while waiting and len(running) < capacity:
                block = waiting.pop()
                running[pool.submit(_solve_elsewhere, part(block), strategy, alone, settings.remaining)] = (
                    block
                )
            for task in wait(running, 0.2, FIRST_COMPLETED).done:
                yield running.pop(task), task.result()
            if running and settings.remaining <= 0:
                yield blocks[0], Answer("time_limit")
    finally:
        closed.set()
        for task in running:
            task.cancel()
        if executor is None:
            pool.shutdown()


def _threads(settings: Settings, blocks: list[Block]) -> int:
    """Ctrl-C cannot reach into a thread, so only blocks that are soon over get one."""
    if settings.solver != "highs" or max(len(block.columns) for block in blocks) > 4 * BLOCK_COLUMNS:
        return 1
    return allowed_threads(settings)


def _solve_elsewhere(horizon: Horizon, strategy: Strategy, settings: Settings, seconds: float) -> Answer:
    """Another machine has another clock."""
    return solve_block(horizon, strategy, replace(settings, started=time.perf_counter(), time_limit=seconds))
