"""Solve a continuous program one independent block at a time.

The time that HiGHS takes for quadratic costs grows with about the cube of the size, and a dispatch without
storage or ramps falls apart into one block per snapshot.
"""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pypsa_ward.grid import IntArray
from pypsa_ward.solvers.matrix_program import Outcome, Program, Rows
from pypsa_ward.solvers.settings import Goal, Session

_SMALLEST = 100  # columns; smaller blocks are solved together


class SeparatedSession:
    """Solves again only the blocks that got new rows."""

    def __init__(self, program: Program, open_session: Callable[[Program], Session]) -> None:
        self._program, self._open = program, open_session
        self._solved: dict[tuple[bytes, int], Outcome] = {}

    def add(self, rows: Rows) -> None:
        self._program = self._program.with_rows(rows)

    def solve(self, goal: Goal) -> Outcome:
        program, deadline = self._program, perf_counter() + goal.seconds
        x, duals, objective = np.zeros(program.n_columns), np.zeros(len(program.rows)), 0.0
        for columns, rows in _blocks(program):
            key = columns.tobytes(), len(rows)
            if key not in self._solved:
                session = self._open(program.part(columns, rows))
                self._solved[key] = session.solve(replace(goal, seconds=deadline - perf_counter()))
            outcome = self._solved[key]
            if outcome.x is None:
                return outcome
            x[columns], duals[rows] = outcome.x, outcome.duals
            objective += outcome.objective
        return Outcome("optimal", x, objective, objective, duals)


def _blocks(program: Program) -> list[tuple[IntArray, IntArray]]:
    """The columns and rows of each block."""
    matrix, size = program.rows.matrix, program.n_columns
    coupling = sp.csr_array((size, size)) if program.hessian is None else program.hessian
    graph = sp.block_array([[coupling, None], [matrix, sp.csr_array((matrix.shape[0],) * 2)]])
    count, label = connected_components(graph, directed=False)
    before = np.concatenate([[0], np.cumsum(np.bincount(label[:size], minlength=count))[:-1]])
    block = (np.minimum(before, size - 1) // _SMALLEST)[label]
    # A row without terms is a component without columns. It joins the last block.
    block[size:] = np.minimum(block[size:], block[:size].max())
    return [
        (np.flatnonzero(block[:size] == k), np.flatnonzero(block[size:] == k))
        for k in np.unique(block[:size])
    ]
