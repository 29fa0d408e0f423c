"""The one kind of network constraint: a linear form on the flows of one period, with bounds and own columns.

| instance                | form on the flows f      | own columns            |
|-------------------------|--------------------------|------------------------|
| rating                  | f[branch]                |                        |
| limit after an outage   | f[branch] + LODF f[lost] |                        |
| soft limit              | either of those          | the overload           |
| extendable branch       | f[branch]                | its capacity           |
| interface, a user's row | any                      | any of the same period |

The first three are too many to write out, so the monitor makes each when it is needed. The others are
*stated*.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.solvers.matrix_program import Program, Rows, used_columns

TIMELESS = -1  # the period of a column, such as a capacity, that belongs to none

# A *limit* is one side of a network constraint, named by four integers. An array of limits is (limits, 4).
PERIOD, ELEMENT, CASE, SIDE = range(4)
# The case is one of `Outages`, or one of these. The element is a branch, or a stated constraint.
INTACT, STATED = -1, -2
# The side is 1 for the upper bound, -1 for the lower, and 0 for an equation.
NO_LIMITS: IntArray = np.zeros((0, 4), dtype=np.intp)


@dataclass(frozen=True)
class Constraints:
    """``own.lower <= on_flows @ flows[period] + own.matrix @ x <= own.upper``, in MW."""

    period: IntArray
    on_flows: sp.csr_array  # (constraints, branches)
    own: Rows

    @classmethod
    def none(cls, n_branches: int, n_columns: int) -> Constraints:
        return cls(np.zeros(0, dtype=np.intp), sp.csr_array((0, n_branches)), Rows.stack([], n_columns))

    def __len__(self) -> int:
        return len(self.period)

    def __getitem__(self, which: IntArray) -> Constraints:
        return Constraints(self.period[which], self.on_flows[which], self.own[which])

    def __add__(self, more: Constraints) -> Constraints:
        return Constraints(
            np.concatenate([self.period, more.period]),
            sp.csr_array(sp.vstack([self.on_flows, more.on_flows], format="csr")),
            Rows.stack([self.own, more.own], self.own.matrix.shape[1]),
        )

    def flow_terms(self, flows: FloatArray) -> FloatArray:
        """Return the value of each linear form at the (periods, branches) `flows`."""
        terms = sp.coo_array(self.on_flows)
        values = terms.data * flows[self.period[terms.row], terms.col]
        return np.bincount(terms.row, values, len(self)).astype(float)

    def less(self, flows: FloatArray) -> Rows:
        """Return the own columns' rows, with what `flows` contribute taken out of their bounds."""
        constant = self.flow_terms(flows)
        return Rows(self.own.matrix, self.own.lower - constant, self.own.upper - constant)


class Separation(NamedTuple):
    """A program whose rows on flows have become network constraints."""

    program: Program
    kept: IntArray  # the given rows that are still in `program`
    stated: Constraints
    source: IntArray  # the given rows that the first of `stated` come from
    scale: FloatArray  # by which each of those was multiplied


def separate(program: Program, flows: IntArray, period: IntArray) -> Separation:
    """Turn each row on the flows of one period into a network constraint.

    `flows` holds the (periods, branches) columns of the flows, or -1, and `period` is that of each column. A
    flow that is also in the objective, or in a row over several periods, keeps its column, which an equation
    ties to the flow. The columns of all other flows are fixed at zero.
    """
    size, (at, branch) = program.n_columns, np.nonzero(flows >= 0)
    to_branch = sp.csr_array((np.ones(len(at)), (flows[at, branch], branch)), (size, flows.shape[1]))
    is_flow = np.diff(to_branch.indptr) > 0
    source = np.flatnonzero(abs(program.rows.matrix) @ is_flow)
    rows = program.rows[source]
    first, last = rows.spans(np.where(period == TIMELESS, len(flows), period))[0], rows.spans(period)[1]
    within = np.flatnonzero(first == last)
    source, rows = source[within], rows[within]

    on_flows = sp.csr_array(rows.matrix @ to_branch)
    on_flows.sort_indices()
    starts = on_flows.indptr[:-1]
    scale = np.sign(on_flows.data[starts]) / np.maximum.reduceat(abs(on_flows.data), starts)
    own = sp.csr_array(sp.diags_array(scale) @ rows.matrix @ sp.diags_array(1.0 * ~is_flow))
    own.eliminate_zeros()
    bounds = np.sort([scale * rows.lower, scale * rows.upper], axis=0)
    stated = Constraints(last[within], sp.csr_array(sp.diags_array(scale) @ on_flows), Rows(own, *bounds))

    kept = np.delete(np.arange(len(program.rows)), source)
    program = replace(program, rows=program.rows[kept])
    used = used_columns(program.rows.matrix) | (program.cost != 0)
    if program.hessian is not None:
        used[program.hessian.indices] = True
    tied = np.flatnonzero(is_flow & used)
    equations = Rows(-sp.eye_array(size, format="csr")[tied], np.zeros(len(tied)), np.zeros(len(tied)))
    stated += Constraints(period[tied], to_branch[tied], equations)
    return Separation(
        program.fixing(np.flatnonzero(is_flow & ~used), np.zeros(1)), kept, stated, source, scale
    )
