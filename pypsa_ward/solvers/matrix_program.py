"""An optimisation problem as matrices, and what a solver makes of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.grid.model import connected_parts


@dataclass(frozen=True)
class Rows:
    """``lower <= matrix @ x <= upper``"""

    matrix: sp.csr_array
    lower: FloatArray
    upper: FloatArray

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, which: IntArray) -> Rows:
        return Rows(self.matrix[which], self.lower[which], self.upper[which])

    def has_an_impossible_row(self) -> bool:
        """Whether a row has no terms and cannot hold. linopy drops such a row, and a solver would not."""
        return bool(((np.diff(self.matrix.indptr) == 0) & ((self.lower > 0) | (self.upper < 0))).any())

    def without_fixed(self, columns: IntArray, values: FloatArray) -> Rows:
        """Return the rows on `columns`, at which `values` is zero, with all others held at their `values`."""
        held = self.matrix @ values
        return Rows(self.matrix[:, columns], self.lower - held, self.upper - held)

    def activity_bounds(self, lower: FloatArray, upper: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the least and the most that each row can come to, with its columns within these bounds."""
        weights, columns, starts = self.matrix.data, self.matrix.indices, self.matrix.indptr
        ends, filled = np.zeros((2, len(self))), np.diff(starts) > 0
        for total, (rising, falling) in zip(ends, ((lower, upper), (upper, lower)), strict=True):
            terms = weights * np.where(
                weights > 0, rising[columns], np.where(weights < 0, falling[columns], 0)
            )
            total[filled] = np.add.reduceat(terms, starts[:-1][filled])
        return ends[0], ends[1]

    def spans(self, label: IntArray) -> tuple[IntArray, IntArray]:
        """Return the least and the largest `label` among each row's columns, or -1 for an empty row."""
        matrix, ends = self.matrix, np.full((2, len(self)), -1)
        filled = np.diff(matrix.indptr) > 0
        for end, extreme in zip(ends, (np.minimum, np.maximum), strict=True):
            end[filled] = extreme.reduceat(label[matrix.indices], matrix.indptr[:-1][filled])
        return ends[0], ends[1]

    def sides(self) -> list[tuple[str, IntArray, FloatArray]]:
        """Return each sense, the rows that have it and all rows' bounds, for solvers with one-sided rows."""
        equal = self.lower == self.upper
        sides = (("=", equal, self.upper), ("<", ~equal, self.upper), (">", ~equal, self.lower))
        return [(sense, np.flatnonzero(which & np.isfinite(bound)), bound) for sense, which, bound in sides]

    @classmethod
    def stack(cls, parts: Sequence[Rows], n_columns: int) -> Rows:
        """The `parts` in order, each padded to `n_columns`."""
        matrices = [sp.csr_array((0, n_columns)), *(widened(part.matrix, n_columns) for part in parts)]
        return cls(
            sp.csr_array(sp.vstack(matrices, format="csr")),
            np.concatenate([[], *(part.lower for part in parts)]),
            np.concatenate([[], *(part.upper for part in parts)]),
        )


class Offers(NamedTuple):
    """The steps of each unit's approximate supply curve, which add up to its output `column`."""

    column: IntArray
    lower: FloatArray
    upper: FloatArray
    cost: FloatArray


class UnitColumns(NamedTuple):
    """The columns of each committable unit. They guide a method, and never change the optimum."""

    owner: IntArray  # for the first columns: a unit's number, or -1
    offers: Offers


@dataclass(frozen=True)
class Program:
    """Minimise ``cost @ x + x @ hessian @ x / 2`` within the bounds and the `rows`."""

    cost: FloatArray
    lower: FloatArray
    upper: FloatArray
    integer: BoolArray
    rows: Rows
    hessian: sp.csr_array | None = None
    units: UnitColumns | None = None

    @property
    def n_columns(self) -> int:
        return len(self.cost)

    def gradient(self, x: FloatArray) -> FloatArray:
        return self.cost if self.hessian is None else self.cost + self.hessian @ x

    def value(self, x: FloatArray) -> float:
        return float((self.cost + self.gradient(x)) @ x / 2)

    def least_value(self) -> float:
        """Return what the linear costs come to at least, by the bounds alone."""
        return float(self.cost @ np.select([self.cost > 0, self.cost < 0], [self.lower, self.upper]))

    def part(self, columns: IntArray, rows: IntArray) -> Program:
        """Return the program on some `columns`, in rising order, and on `rows` that have no others."""
        chosen = self.rows[rows]
        hessian = None if self.hessian is None else columns_of(self.hessian[columns], columns)
        return Program(
            self.cost[columns],
            self.lower[columns],
            self.upper[columns],
            self.integer[columns],
            replace(chosen, matrix=columns_of(chosen.matrix, columns)),
            hessian if hessian is not None and hessian.nnz else None,
        )

    def without_fixed(self, columns: IntArray, values: FloatArray) -> Program:
        """Return the program on `columns`, with all others held at their `values` and their cost left out."""
        return Program(
            self.gradient(values)[columns],
            self.lower[columns],
            self.upper[columns],
            self.integer[columns],
            self.rows.without_fixed(columns, values),
            None if self.hessian is None else self.hessian[columns][:, columns],
        )

    def relaxed(self) -> Program:
        return replace(self, integer=np.zeros(self.n_columns, dtype=bool))

    def fixing(self, columns: IntArray, values: FloatArray) -> Program:
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)

    def with_columns(self, cost: FloatArray, lower: FloatArray, upper: FloatArray) -> Program:
        """Return the program with more continuous columns, in no row so far."""
        size = self.n_columns + len(cost)
        hessian = None
        if self.hessian is not None:
            hessian = self.hessian.copy()
            hessian.resize((size, size))
        return Program(
            np.concatenate([self.cost, cost]),
            np.concatenate([self.lower, lower]),
            np.concatenate([self.upper, upper]),
            np.concatenate([self.integer, np.zeros(len(cost), dtype=bool)]),
            replace(self.rows, matrix=widened(self.rows.matrix, size)),
            hessian,
            self.units,
        )

    def with_rows(self, *more: Rows) -> Program:
        return replace(self, rows=Rows.stack([self.rows, *more], self.n_columns))


@dataclass(frozen=True)
class Outcome:
    """The result of one solve. `x` is feasible if it is there.

    A dual is the objective's gain per unit that its row's bound rises, or NaN if the solver's cannot be
    trusted.
    """

    condition: str  # in linopy's words: "optimal", "infeasible", "time_limit", ...
    x: FloatArray | None = None
    objective: float = np.inf
    bound: float = -np.inf
    duals: FloatArray = field(default_factory=lambda: np.zeros(0))
    basis: Any = None  # the solver's own object


def used_columns(matrix: sp.csr_array) -> BoolArray:
    """Tell which columns have a stored entry."""
    return np.bincount(matrix.indices, minlength=matrix.shape[1]) > 0


def joined_columns(matrix: sp.csr_array) -> IntArray:
    """Number the groups of columns that the rows join. No row may be empty."""
    leading = np.repeat(matrix.indices[matrix.indptr[:-1]], np.diff(matrix.indptr))
    return connected_parts(matrix.shape[1], leading, matrix.indices)


def widened(matrix: sp.csr_array, n_columns: int) -> sp.csr_array:
    return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], n_columns))


def columns_of(matrix: sp.csr_array, columns: IntArray) -> sp.csr_array:
    """Renumber a matrix that has no other columns. Indexing would take time for each column it lacks."""
    indices = np.searchsorted(columns, matrix.indices)
    return sp.csr_array((matrix.data, indices, matrix.indptr), shape=(matrix.shape[0], len(columns)))
