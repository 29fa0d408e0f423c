"""Convex cost curves. PyPSA orders their segments with binaries, but the cheapest fills first anyway."""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.model.named import NamedModel
from pypsa_ward.solvers.matrix_program import Program

_PIECE = "_breakpoint_piece"
_ORDER_ROWS = ("delta_bound", "fill_order", "binary_order")


@dataclass(frozen=True)
class Curves:
    """Those of one component. A column is -1 where there is no segment, or the curve is left as it is."""

    component: str
    total: IntArray  # (periods, names) the column of the cost
    # (segments, periods, names):
    filled: IntArray  # the column of the share that is in use
    order: IntArray  # the column of its binary
    width: FloatArray  # MW
    cost: FloatArray  # of a full segment, before the snapshot's weight
    running_rows: IntArray  # those of PyPSA's that keep the segment empty while the unit is off
    idle_rows: IntArray  # all that the order and the total needed

    @property
    def n_segments(self) -> int:
        return len(self.filled)

    @property
    def foot(self) -> FloatArray:
        return np.cumsum(self.width, axis=0) - self.width

    def simplify(self, program: Program) -> Program:
        """Put the cost on the segments, and hold the columns at zero that `idle_rows` leave behind."""
        real, total = self.filled >= 0, self.total[self.total >= 0]
        cost, integer = program.cost.copy(), program.integer.copy()
        cost[self.filled[real]] = (self.cost * program.cost[self.total])[real]
        cost[total], integer[self.order[real]] = 0.0, False
        idle = np.concatenate([total, self.order[real]])
        return replace(program, cost=cost, integer=integer).fixing(idle, np.zeros(1))

    def complete(self, x: FloatArray) -> None:
        """Make a solution of the simpler program one of PyPSA's, with equal segments in order too."""
        real = self.filled >= 0
        power = (x[self.filled] * self.width).sum(axis=0)
        share = ((power - self.foot) / np.where(real, self.width, 1.0)).clip(0, 1)
        x[self.filled[real]], x[self.order[real]] = share[real], share[real] > 0
        x[self.total[self.total >= 0]] = (share * self.cost).sum(axis=0)[self.total >= 0]


def convex_curves(model: NamedModel, component: str) -> Curves | None:
    name, whole = f"{component}-marginal_cost_piecewise", model.whole
    if f"{name}_order_binary" not in model.variable_names or model.study.tables.scenarios:
        return None
    filled, order = (model.columns(f"{name}_{part}", component, _PIECE) for part in ("delta", "order_binary"))
    total, output = model.columns(name, component), model.rows(f"{name}_output_link", component)
    link = model.rows(f"{name}_link", component, "_pwl_var")[0]

    def terms(rows: IntArray, columns: IntArray) -> FloatArray:
        rows, columns = np.broadcast_arrays(rows, columns)
        found = np.asarray(whole.rows.matrix[rows.ravel(), columns.ravel()]).reshape(rows.shape)
        return np.where((rows >= 0) & (columns >= 0), found, 0.0)

    def starts_at_zero(rows: IntArray, columns: IntArray) -> BoolArray:
        """Whether the row is ``column - segments``, and nothing else."""
        count = 1 + (terms(rows, filled) != 0).sum(axis=0)
        plain = (np.diff(whole.rows.matrix.indptr)[rows] == count) & (whole.rows.lower[rows] == 0)
        return np.asarray(plain & (terms(rows, columns) == 1))

    width, cost, real = -terms(link, filled), -terms(output, filled), filled >= 0
    slope = np.where(real, cost / np.where(width > 0, width, 1.0), np.inf)
    own, status = model.entangled | (whole.cost != 0), model.columns(f"{component}-status", component)
    convex = (
        ((width > 0) == real).all(axis=0)
        & (slope[1:] >= slope[:-1] - 1e-12 * abs(np.nan_to_num(slope[:-1], posinf=0.0))).all(axis=0)
        & ~(real & (own[filled] | own[order])).any(axis=0)
        & starts_at_zero(link, model.columns(f"{component}-p", component))
        & starts_at_zero(output, total)
        & (whole.cost[total] >= 0)
        & ~model.entangled[total]
        & ((status < 0) | whole.integer[status])  # the order lets a fraction of a unit fill one segment only
    )
    if not convex.any():
        return None
    idle = [model.rows(f"{name}_{part}", component, _PIECE)[:, convex].ravel() for part in _ORDER_ROWS]
    return Curves(
        component,
        np.where(convex, total, -1),
        np.where(convex, filled, -1),
        np.where(convex, order, -1),
        width * convex,
        cost * convex,
        np.where(convex, model.rows(f"{name}_active_bound", component, _PIECE), -1),
        np.concatenate([*idle, output[convex]]),
    )
