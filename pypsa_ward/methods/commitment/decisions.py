"""What the search knows about the columns of the components' program."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_ward.adapters.pypsa.tables import times
from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.methods.commitment.cuts.rounding import Switched
from pypsa_ward.model.from_linopy import ComponentModel
from pypsa_ward.model.units.fleet import COMMITTABLE, Fleet
from pypsa_ward.network.horizon import Horizon

_LAST = 1e-9  # the weight of an integer that is no status, such as a start-up, which follows from those


@dataclass(frozen=True)
class Decisions:
    status: IntArray  # (periods, units) the columns of the on/off decisions, or -1
    period: IntArray  # (columns,)
    weight: FloatArray  # (columns,) roughly the money that hangs on an integer; zero for the others
    switched: Switched

    def fractions(self, x: FloatArray) -> FloatArray:
        """(periods, units): how far each status in `x` is from a whole number."""
        values = np.where(self.status >= 0, x[self.status], 0.0)
        return np.asarray(abs(values - values.round()))

    @classmethod
    def of(cls, model: ComponentModel, horizon: Horizon, fleets: list[Fleet]) -> Decisions:
        program, tables = horizon.program, model.study.tables
        offered = abs(program.blocks.offers.cost) if program.blocks else np.zeros(0)
        price = float(np.median(offered[offered > 0])) if offered.any() else 1.0
        weight, statuses = np.where(program.integer, _LAST, 0.0), []
        switched = Switched(np.full(program.n_columns, -1), *np.zeros((2, program.n_columns)))
        for fleet in fleets:
            switched.status[fleet.p], switched.least[fleet.p], switched.most[fleet.p] = (
                fleet.on,
                fleet.least,
                fleet.cap,
            )
        for component in COMMITTABLE:
            status, start = (
                model.columns(f"{component}-{name}", component) for name in ("status", "start_up")
            )
            real = (status >= 0) & program.integer[status]
            least = abs(times(tables.dense(component, "p_min_pu"), tables.dense(component, "p_nom")))
            stake = (
                price * np.nan_to_num(least, posinf=0.0)
                + abs(program.cost[status])
                + abs(program.cost[start])
            )
            weight[status[real]] = stake[real] + 1e-3 * price
            statuses.append(np.where(real, status, -1)[:, real.any(axis=0)])
        return cls(np.hstack(statuses), horizon.period, weight, switched)
