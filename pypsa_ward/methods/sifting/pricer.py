"""Pricing: each unit's own optimum at given prices."""

from collections.abc import Callable

import numpy as np

from pypsa_ward.grid import FloatArray
from pypsa_ward.methods.sifting.block_angular import BlockAngular, optimal_vertex
from pypsa_ward.solvers.settings import Settings
from pypsa_ward.solvers.simplex import Simplex, Vertex

_TOGETHER = 2_000  # columns: a pivot costs more in a larger program, and a call more than in a smaller


class Pricer:
    def __init__(self, form: BlockAngular, settings: Settings) -> None:
        self._form = form
        sizes = form.per_unit(np.ones(len(form.owner)))
        group = np.append((np.cumsum(sizes) - sizes) // _TOGETHER, -1)
        of_column, of_row = group[form.owner], group[form.row_owner]
        self._groups = []
        for number in np.unique(of_column[of_column >= 0]):
            columns, rows = np.flatnonzero(of_column == number), np.flatnonzero(of_row == number)
            self._groups.append((columns, rows, Simplex(form.own.part(columns, rows), settings)))

    def best(self, cost: FloatArray, deadline: Callable[[], float]) -> Vertex:
        best = self._form.zeros()
        for columns, rows, simplex in self._groups:
            simplex.set_cost(cost[columns])
            found = optimal_vertex(simplex, deadline())
            best.x[columns], best.basic[columns] = found.x, found.basic
            best.tight[rows], best.duals[rows] = found.tight, found.duals
        return best
