"""Split a horizon into blocks of periods that share nothing, and join their answers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import IntArray
from pypsa_ward.grid.model import connected_parts
from pypsa_ward.network.horizon import TIMELESS, Answer, Horizon, Schedule

_MOST_PERIODS = 200  # each costs time before the solver starts, in which Ctrl-C cannot end a thread


@dataclass(frozen=True)
class Block:
    periods: IntArray
    columns: IntArray
    rows: IntArray


def split(horizon: Horizon, size: int) -> list[Block]:
    """Independent periods are gathered into blocks of about `size` columns."""
    program, grid = horizon.program, horizon.grid
    timeless = horizon.period == TIMELESS
    node = np.where(timeless, grid.n_periods + np.cumsum(timeless) - 1, horizon.period)
    matrix, injection = program.rows.matrix, horizon.injection
    first = (
        node[matrix.indices[matrix.indptr[:-1].clip(max=matrix.nnz - 1)]]
        if matrix.nnz
        else np.zeros(len(program.rows), int)
    )
    pairs = [
        (np.repeat(first, np.diff(matrix.indptr)), node[matrix.indices]),
        (
            np.repeat(np.arange(grid.n_periods), np.diff(injection.indptr[:: grid.n_buses])),
            node[injection.indices],
        ),
    ]
    if program.hessian is not None:
        terms = sp.coo_array(program.hessian)
        pairs.append((node[terms.row], node[terms.col]))
    ends = (np.concatenate([pair[k][pair[0] != pair[1]] for pair in pairs]) for k in (0, 1))
    part = connected_parts(grid.n_periods + int(timeless.sum()), *ends)

    n_parts = part[: grid.n_periods].max() + 1  # those with a period come first; the others join block 0
    counts = np.bincount(part[node], minlength=n_parts)[:n_parts]
    counts = np.maximum(counts, np.bincount(part[: grid.n_periods]) * size // _MOST_PERIODS)
    number = np.unique((np.cumsum(counts) - counts) // size, return_inverse=True)[1]
    block = np.append(number, 0)[part.clip(max=n_parts)]
    groups = (
        _members(labels, number[-1] + 1) for labels in (block[: grid.n_periods], block[node], block[first])
    )
    return [Block(*members) for members in zip(*groups, strict=True)]


def _members(labels: IntArray, count: int) -> list[IntArray]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(1, count)))


class Joiner:
    """Takes the answers of blocks in any order, and keeps nothing of them but their place in the whole."""

    def __init__(self, horizon: Horizon) -> None:
        grid, program = horizon.grid, horizon.program
        self._by_period = {
            "shed": np.zeros(horizon.shedding.upper.shape),
            "flows": np.zeros(grid.upper.shape),
            "prices": np.zeros(grid.fixed.shape),
            "branch_duals": np.zeros(grid.upper.shape),
        }
        self._x, self._duals = np.zeros(program.n_columns), np.zeros(len(program.rows))
        self._objective, self._bound, self._n_limits = 0.0, 0.0, 0
        self._binding: list[IntArray] = []

    def add(self, block: Block, answer: Answer) -> None:
        schedule = answer.schedule
        assert schedule is not None
        for name, table in self._by_period.items():
            table[block.periods] = getattr(schedule, name)
        self._x[block.columns], self._duals[block.rows] = schedule.x, schedule.row_duals
        self._objective += schedule.objective
        self._bound += answer.bound
        self._n_limits += answer.n_limits
        self._binding.append(np.column_stack([block.periods[answer.binding[:, 0]], answer.binding[:, 1:]]))

    def answer(self) -> Answer:
        schedule = Schedule(self._objective, self._x, row_duals=self._duals, **self._by_period)
        binding = np.vstack(self._binding)
        return Answer(
            "optimal",
            schedule,
            self._bound,
            self._n_limits,
            binding[np.argsort(binding[:, 0], kind="stable")],
        )
