"""The restricted master: the linking rows, with some of the units.

Too few units could not meet those rows. So each row is elastic, at a price within a trust region round its
last dual, and the region grows until no row is violated. This is the boxstep method of Marsten, Hogan and
Blankenship (1975).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.methods.sifting.block_angular import BlockAngular
from pypsa_ward.solvers.matrix_program import Program, Rows
from pypsa_ward.solvers.simplex import Simplex, Vertex

_VIOLATED = 1e-8


@dataclass
class LinkingRows:
    """The duals and the basis of the linking rows, with an entry for each."""

    duals: FloatArray
    tight: BoolArray
    anchored: BoolArray  # tight, but with no column of the program basic in its place
    radius: FloatArray  # how far the dual may move; infinite for a row that no unit is in
    violated: BoolArray

    def __getitem__(self, which: IntArray) -> LinkingRows:
        return LinkingRows(*(values[which] for values in vars(self).values()))

    def __add__(self, more: LinkingRows) -> LinkingRows:
        return LinkingRows(*map(np.concatenate, zip(vars(self).values(), vars(more).values(), strict=True)))

    @classmethod
    def slack(cls, radius: FloatArray) -> LinkingRows:
        tight, anchored, violated = np.zeros((3, len(radius)), dtype=bool)
        return cls(np.zeros(len(radius)), tight, anchored, radius, violated)


class Master:
    """One master program. `vertex` and `state` give its start, and take its solution."""

    def __init__(self, form: BlockAngular, in_master: BoolArray, vertex: Vertex, state: LinkingRows) -> None:
        self._vertex, self._state = vertex, state
        own, linking = form.own, form.linking
        # A penalty that is far from worth paying can wait, like the units.
        waits = (own.cost > 0) & (form.prices(state.duals) > own.cost / 2) & (vertex.x == own.lower)
        free = (form.owner < 0) & (vertex.basic | ~(waits | (own.lower == own.upper)))
        self.inside = np.append(in_master, False)[form.owner] | free
        self._columns, self._rows = np.flatnonzero(self.inside), np.flatnonzero(in_master[form.row_owner])
        held = linking.matrix @ np.where(self.inside, 0.0, vertex.x)
        rest = Rows(linking.matrix[:, self._columns], linking.lower - held, linking.upper - held)

        self._elastic = elastic = np.flatnonzero(np.isfinite(state.radius))
        self._anchors = anchors = np.flatnonzero(state.anchored)
        row = np.concatenate([elastic, elastic, anchors])
        sign = np.repeat([1.0, -1.0, 1.0], [len(elastic), len(elastic), len(anchors)])
        added = sp.csr_array((sign, (row, np.arange(len(row)))), (len(linking), len(row)))
        is_elastic = np.arange(len(row)) < 2 * len(elastic)
        cost = sign * state.duals[row] + np.where(is_elastic, state.radius[row], 0.0)
        self.program: Program = (
            own.part(self._columns, self._rows)
            .with_columns(cost, np.zeros(len(row)), np.where(is_elastic, np.inf, 0.0))
            .with_rows(replace(rest, matrix=sp.csr_array(sp.hstack([rest.matrix, added], format="csr"))))
        )
        self._is_anchor = ~is_elastic

    def start(self, simplex: Simplex) -> None:
        """Set a basis that is dual feasible, since an anchor holds the dual of a row that was violated."""
        vertex = self._vertex
        simplex.start_at(
            np.concatenate([vertex.x[self._columns], np.zeros(len(self._is_anchor))]),
            np.concatenate([vertex.basic[self._columns], self._is_anchor]),
            np.concatenate([vertex.tight[self._rows], self._state.tight]),
        )

    def take(self, found: Vertex) -> float:
        """Record the master's solution, and return the cost of its elastic columns."""
        vertex, state, elastic = self._vertex, self._state, self._elastic
        vertex.x[self._columns], slacks = np.split(found.x, [len(self._columns)])
        vertex.basic[self._columns], basic = np.split(found.basic, [len(self._columns)])
        vertex.tight[self._rows], state.tight = np.split(found.tight, [len(self._rows)])
        vertex.duals[self._rows], state.duals = np.split(found.duals, [len(self._rows)])
        row = np.concatenate([elastic, elastic, self._anchors])
        state.anchored = np.bincount(row, basic, len(state.duals)) > 0
        state.violated = np.bincount(row, slacks * ~self._is_anchor, len(state.duals)) > _VIOLATED
        return float(self.program.cost[len(self._columns) :] @ slacks)
