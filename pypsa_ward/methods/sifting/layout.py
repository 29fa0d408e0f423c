"""A program cut into blocks."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.solvers.matrix_program import Program, Rows
from pypsa_ward.solvers.simplex import Simplex, Vertex


class StuckError(Exception):
    """A part did not end at an optimum. That says nothing about the whole, unless time ran out."""


@dataclass
class Layout:
    """Block -1 is that of the columns which belong to none."""

    own: Program  # with the rows that lie within one block
    shared: Rows
    owner: IntArray  # (columns,)
    row_owner: IntArray  # (own rows,)
    is_own: BoolArray  # (the program's rows,)

    @classmethod
    def of(cls, program: Program, owner: IntArray) -> Layout:
        matrix = program.rows.matrix
        owner = np.concatenate([owner, np.full(program.n_columns - len(owner), -1)])
        filled = np.diff(matrix.indptr) > 0
        first, last = np.full((2, len(filled)), -1)
        for end, extreme in ((first, np.minimum), (last, np.maximum)):
            end[filled] = extreme.reduceat(owner[matrix.indices], matrix.indptr[:-1][filled])
        is_own = (first == last) & (first >= 0)
        own, shared = (program.rows[np.flatnonzero(which)] for which in (is_own, ~is_own))
        return cls(replace(program, rows=own), shared, owner, first[is_own], is_own)

    @property
    def n_blocks(self) -> int:
        return int(self.owner.max()) + 1

    def per_block(self, values: FloatArray | BoolArray) -> FloatArray:
        """Add up `values`, one for each column."""
        return np.bincount(self.owner + 1, values, self.n_blocks + 1)[1:].astype(float)

    def prices(self, duals: FloatArray) -> FloatArray:
        """The columns' costs with the shared rows priced at `duals`."""
        return np.asarray(self.own.cost - self.shared.matrix.T @ duals)

    def nowhere(self) -> Vertex:
        n_columns, n_rows = self.own.n_columns, len(self.own.rows)
        return Vertex(
            np.zeros(n_columns), np.zeros(n_columns, bool), np.zeros(n_rows, bool), np.zeros(n_rows)
        )

    def move(self, vertex: Vertex, blocks: BoolArray, to: Vertex) -> None:
        """Both are vertices of `own`."""
        columns, rows = np.append(blocks, False)[self.owner], blocks[self.row_owner]
        vertex.x[columns], vertex.basic[columns] = to.x[columns], to.basic[columns]
        vertex.tight[rows], vertex.duals[rows] = to.tight[rows], to.duals[rows]


def optimal_vertex(simplex: Simplex, deadline: float) -> Vertex:
    if simplex.solve(deadline) == np.inf:
        raise StuckError
    return simplex.vertex()
