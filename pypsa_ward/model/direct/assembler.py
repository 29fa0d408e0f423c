"""Collect columns, rows and injections family by family, under PyPSA's names."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.network.constraints import TIMELESS
from pypsa_ward.solvers.matrix_program import Program, Rows

Number = FloatArray | float
Term = tuple[Number, IntArray]  # coefficients and columns


@dataclass(frozen=True)
class Family:
    """The columns of one variable, or the rows of one constraint."""

    names: pd.Index | None  # of the components; None for a single row
    positions: (
        IntArray  # (periods, names), after any secants; (names,) if it belongs to no period; -1 for none
    )


class Assembler:
    def __init__(self, n_periods: int, n_buses: int, n_columns: int = 0) -> None:
        self.n_periods, self.n_buses = n_periods, n_buses
        self.variables: dict[str, Family] = {}
        self.constraints: dict[str, Family] = {}
        self._columns: list[list[np.ndarray]] = [[] for _ in range(6)]  # in the order of `add_columns`
        self._bounds: list[list[FloatArray]] = [[np.zeros(0)], [np.zeros(0)]]
        self._terms: list[tuple[np.ndarray, ...]] = []
        self._injections: list[tuple[np.ndarray, ...]] = []
        self._n_columns, self._n_rows = n_columns, 0

    def add_columns(
        self,
        name: str,
        names: pd.Index,
        lower: Number,
        upper: Number,
        *,
        cost: Number = 0.0,
        square: Number = 0.0,
        timeless: bool = False,
        integer: bool = False,
    ) -> IntArray:
        """Each column adds ``cost * x + square * x ** 2`` to the objective."""
        shape = (len(names),) if timeless else (self.n_periods, len(names))
        period = TIMELESS if timeless else np.arange(self.n_periods)[:, None]
        for parts, values in zip(
            self._columns, (cost, 2 * square, lower, upper, integer, period), strict=True
        ):
            parts.append(np.broadcast_to(values, shape))
        columns = self._n_columns + np.arange(np.prod(shape)).reshape(shape)
        self._n_columns += columns.size
        self.variables[name] = Family(names, columns)
        return columns

    def add_rows(
        self,
        name: str,
        names: pd.Index | None,
        shape: tuple[int, ...],
        terms: list[Term],
        lower: Number,
        upper: Number,
        *,
        where: BoolArray | bool = True,
    ) -> None:
        """Terms with more dimensions than `shape` are summed over the leading ones. Column -1 is no term."""
        exists = np.broadcast_to(where, shape)
        rows = np.where(exists, self._n_rows + np.cumsum(exists).reshape(shape) - 1, -1)
        self._n_rows += int(exists.sum())
        self._terms += [_entries(weights, rows, columns) for weights, columns in terms]
        for parts, values in zip(self._bounds, (lower, upper), strict=True):
            parts.append(np.broadcast_to(values, shape)[exists])
        self.constraints[name] = Family(names, rows)

    def inject(self, weights: Number, buses: IntArray, columns: IntArray) -> None:
        """A bus of -1 is an unused port."""
        rows = np.arange(self.n_periods)[:, None] * self.n_buses + buses
        self._injections.append(_entries(np.where(buses >= 0, weights, 0.0), rows, columns))

    def for_other_rows(self) -> Assembler:
        """Return an assembler for rows on the present columns that are to stay out of the program."""
        return Assembler(self.n_periods, self.n_buses, self._n_columns)

    def rows(self) -> Rows:
        return Rows(_matrix(self._terms, (self._n_rows, self._n_columns)), *map(np.concatenate, self._bounds))

    def program(self) -> Program:
        cost, curvature, lower, upper, integer = (_joined(parts) for parts in self._columns[:5])
        hessian = None
        if curvature.any():
            hessian = sp.csr_array(sp.diags_array(curvature))
            hessian.eliminate_zeros()
        return Program(cost, lower, upper, integer > 0, self.rows(), hessian)

    def injection(self) -> sp.csr_array:
        return _matrix(self._injections, (self.n_periods * self.n_buses, self._n_columns))

    def periods(self) -> IntArray:
        return _joined(self._columns[5]).astype(np.intp)


def _joined(parts: list[np.ndarray]) -> FloatArray:
    return np.concatenate([np.zeros(0), *(part.ravel() for part in parts)])


def _entries(weights: Number, rows: IntArray, columns: IntArray) -> tuple[np.ndarray, ...]:
    parts = np.broadcast_arrays(weights, rows, columns)
    used: BoolArray = (parts[0] != 0) & (parts[1] >= 0) & (parts[2] >= 0)
    return tuple(part[used] for part in parts)


def _matrix(entries: list[tuple[np.ndarray, ...]], shape: tuple[int, int]) -> sp.csr_array:
    if not entries:
        return sp.csr_array(shape)
    weights, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    matrix = sp.csr_array((weights.astype(float), (rows, columns)), shape)
    matrix.eliminate_zeros()
    return matrix
