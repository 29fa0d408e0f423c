"""A study as arrays alone, and its solution. Both can be sent to another process."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import FloatArray, Grid, IntArray, PowerFlow, Units
from pypsa_ward.grid.outages import Outages
from pypsa_ward.network.monitor import Limit
from pypsa_ward.solvers.matrix_program import Program

TIMELESS = -1  # the period of a column, such as a capacity, that belongs to none


@dataclass(frozen=True)
class Horizon:
    """The components' program, on a grid whose balances and limits are not rows yet."""

    program: Program
    injection: sp.csr_array  # (periods * buses, columns) what the columns put into each bus
    period: IntArray  # (columns,)
    flow_columns: IntArray  # (periods, branches) -1 unless some row of `program` uses the flow
    power_flow: PowerFlow
    shedding: Units  # not among the columns
    outages: Outages | None = None
    seeds: list[Limit] = field(default_factory=list)
    overloads: IntArray | None = None  # (periods, branches) the columns that soften limits, or -1

    @property
    def grid(self) -> Grid:
        return self.power_flow.grid

    def part(self, periods: IntArray, columns: IntArray, rows: IntArray) -> Horizon:
        """Some `periods`, which share no row with the others."""
        n_buses = self.grid.n_buses
        injection = self.injection[(periods[:, None] * n_buses + np.arange(n_buses)).ravel()]
        number = np.full(self.grid.n_periods + 1, TIMELESS)
        number[periods] = np.arange(len(periods))
        flows, power_flow = self.flow_columns[periods], self.power_flow.during(periods)
        overloads = self.overloads
        if overloads is not None:
            overloads = np.where(overloads[periods] >= 0, np.searchsorted(columns, overloads[periods]), -1)
        return Horizon(
            self.program.part(columns, rows),
            sp.csr_array(
                (injection.data, np.searchsorted(columns, injection.indices), injection.indptr),
                (injection.shape[0], len(columns)),
            ),
            number[self.period[columns]],
            np.where(flows >= 0, np.searchsorted(columns, flows), -1),
            power_flow,
            self.shedding.during(periods),
            self.outages and self.outages.during(power_flow, periods),
            [
                seed._replace(period=int(number[seed.period]))
                for seed in self.seeds
                if number[seed.period] >= 0
            ],
            overloads,
        )


@dataclass(frozen=True)
class Schedule:
    """A solution that keeps every limit of the full grid."""

    objective: float
    x: FloatArray  # the components' columns, then any angles
    shed: FloatArray  # (periods, shedding units)
    flows: FloatArray
    row_duals: FloatArray  # of the components' rows
    prices: FloatArray  # (periods, buses) weighted as in the objective
    branch_duals: FloatArray  # (periods, branches) of the limits on the intact grid


@dataclass(frozen=True)
class Answer:
    condition: str
    schedule: Schedule | None = None
    bound: float = -np.inf  # for the full problem
    n_limits: int = 0  # how many were rows in the end
    binding: IntArray = field(default_factory=lambda: np.zeros((0, 4), dtype=np.intp))  # each a `Limit`
