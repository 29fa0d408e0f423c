"""A program in block-angular form: the rows of each unit, and the rows that link units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.solvers.matrix_program import Program, Rows
from pypsa_ward.solvers.simplex import Simplex, Vertex


class StalledError(Exception):
    """A part did not end at an optimum. That says nothing about the whole, unless time ran out."""


@dataclass
class BlockAngular:
    """The two kinds of rows, and the unit of each column and row. Columns of no unit have owner -1."""

    own: Program  # with the rows that lie within one unit
    linking: Rows
    owner: IntArray  # (columns,)
    row_owner: IntArray  # (own rows,)
    is_own: BoolArray  # (the program's rows,)

    @classmethod
    def of(cls, program: Program, owner: IntArray) -> BlockAngular:
        owner = np.concatenate([owner, np.full(program.n_columns - len(owner), -1)])
        first, last = program.rows.spans(owner)
        is_own = (first == last) & (first >= 0)
        own, linking = (program.rows[np.flatnonzero(which)] for which in (is_own, ~is_own))
        return cls(replace(program, rows=own), linking, owner, first[is_own], is_own)

    @property
    def n_units(self) -> int:
        return int(self.owner.max()) + 1

    def per_unit(self, values: FloatArray | BoolArray) -> FloatArray:
        """Add up `values`, one for each column."""
        return np.bincount(self.owner + 1, values, self.n_units + 1)[1:].astype(float)

    def prices(self, duals: FloatArray) -> FloatArray:
        """Return the Lagrangian costs of the columns, with the linking rows priced at `duals`."""
        return np.asarray(self.own.cost - self.linking.matrix.T @ duals)

    def zeros(self) -> Vertex:
        n_columns, n_rows = self.own.n_columns, len(self.own.rows)
        return Vertex(
            np.zeros(n_columns), np.zeros(n_columns, bool), np.zeros(n_rows, bool), np.zeros(n_rows)
        )

    def move(self, vertex: Vertex, units: BoolArray, to: Vertex) -> None:
        """Give some `units` in `vertex` the values that they have in another vertex of `own`."""
        columns, rows = np.append(units, False)[self.owner], units[self.row_owner]
        vertex.x[columns], vertex.basic[columns] = to.x[columns], to.basic[columns]
        vertex.tight[rows], vertex.duals[rows] = to.tight[rows], to.duals[rows]


def optimal_vertex(simplex: Simplex, deadline: float) -> Vertex:
    if simplex.solve(deadline) == np.inf:
        raise StalledError
    return simplex.vertex()
