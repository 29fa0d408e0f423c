"""The shared rows with the core of the blocks.

Too small a core could not meet those rows. So each may give way, at a price within a trust region round its
last dual, and the region grows until no row does.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.methods.sifting.layout import Layout
from pypsa_ward.solvers.matrix_program import Program, Rows
from pypsa_ward.solvers.simplex import Simplex, Vertex

_GIVES_WAY = 1e-8


@dataclass
class SharedState:
    """One entry for each shared row."""

    duals: FloatArray
    tight: BoolArray
    anchored: BoolArray  # tight, but with no column of the program basic in its place
    trust: FloatArray  # how far the dual may move; infinite for a row that no block is in
    gives_way: BoolArray

    def __getitem__(self, which: IntArray) -> SharedState:
        return SharedState(*(values[which] for values in vars(self).values()))

    def __add__(self, more: SharedState) -> SharedState:
        return SharedState(*map(np.concatenate, zip(vars(self).values(), vars(more).values(), strict=True)))

    @classmethod
    def slack(cls, trust: FloatArray) -> SharedState:
        tight, anchored, gives_way = np.zeros((3, len(trust)), dtype=bool)
        return cls(np.zeros(len(trust)), tight, anchored, trust, gives_way)


class Master:
    """`vertex` and `state` give its start, and take its solution."""

    def __init__(self, layout: Layout, core: BoolArray, vertex: Vertex, state: SharedState) -> None:
        self._vertex, self._state = vertex, state
        own, shared = layout.own, layout.shared
        # A penalty that is far from worth paying can wait, like the blocks.
        waits = (own.cost > 0) & (layout.prices(state.duals) > own.cost / 2) & (vertex.x == own.lower)
        free = (layout.owner < 0) & (vertex.basic | ~(waits | (own.lower == own.upper)))
        self.inside = np.append(core, False)[layout.owner] | free
        self._columns, self._rows = np.flatnonzero(self.inside), np.flatnonzero(core[layout.row_owner])
        held = shared.matrix @ np.where(self.inside, 0.0, vertex.x)
        rest = Rows(shared.matrix[:, self._columns], shared.lower - held, shared.upper - held)

        self._elastic = elastic = np.flatnonzero(np.isfinite(state.trust))
        self._anchors = anchors = np.flatnonzero(state.anchored)
        row = np.concatenate([elastic, elastic, anchors])
        sign = np.repeat([1.0, -1.0, 1.0], [len(elastic), len(elastic), len(anchors)])
        added = sp.csr_array((sign, (row, np.arange(len(row)))), (len(shared), len(row)))
        gives = np.arange(len(row)) < 2 * len(elastic)
        cost = sign * state.duals[row] + np.where(gives, state.trust[row], 0.0)
        self.program: Program = (
            own.part(self._columns, self._rows)
            .with_columns(cost, np.zeros(len(row)), np.where(gives, np.inf, 0.0))
            .with_rows(replace(rest, matrix=sp.csr_array(sp.hstack([rest.matrix, added], format="csr"))))
        )
        self._is_anchor = ~gives

    def start(self, simplex: Simplex) -> None:
        """From a basis that is dual feasible, since an anchor holds the dual of a row that gave way."""
        vertex = self._vertex
        simplex.start_at(
            np.concatenate([vertex.x[self._columns], np.zeros(len(self._is_anchor))]),
            np.concatenate([vertex.basic[self._columns], self._is_anchor]),
            np.concatenate([vertex.tight[self._rows], self._state.tight]),
        )

    def take(self, found: Vertex) -> float:
        """Returns what the rows were paid for giving way."""
        vertex, state, elastic = self._vertex, self._state, self._elastic
        vertex.x[self._columns], given = np.split(found.x, [len(self._columns)])
        vertex.basic[self._columns], basic = np.split(found.basic, [len(self._columns)])
        vertex.tight[self._rows], state.tight = np.split(found.tight, [len(self._rows)])
        vertex.duals[self._rows], state.duals = np.split(found.duals, [len(self._rows)])
        row = np.concatenate([elastic, elastic, self._anchors])
        state.anchored = np.bincount(row, basic, len(state.duals)) > 0
        state.gives_way = np.bincount(row, given * ~self._is_anchor, len(state.duals)) > _GIVES_WAY
        return float(self.program.cost[len(self._columns) :] @ given)
