"""A study as arrays alone, and its solution. Both can be sent to another process."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import BoolArray, FloatArray, Grid, IntArray, Units
from pypsa_ward.network.constraints import CASE, ELEMENT, INTACT, NO_LIMITS, PERIOD, STATED, Constraints
from pypsa_ward.network.topologies import Topologies
from pypsa_ward.solvers.matrix_program import Program


@dataclass(frozen=True)
class Horizon:
    """The components' program, on a grid whose balances and network constraints are not rows yet."""

    program: Program
    injection: sp.csr_array  # (periods * buses, columns) what the columns put into each bus
    period: IntArray  # (columns,)
    topologies: Topologies
    shedding: Units  # not among the columns
    stated: Constraints  # the network constraints beyond the ratings
    overloads: IntArray | None = None  # (periods, branches) the columns that soften ratings, or -1
    seeds: IntArray = field(default_factory=NO_LIMITS.copy)  # the limits to start with

    @property
    def grid(self) -> Grid:
        return self.topologies.grid

    def with_shedding(self) -> tuple[Program, sp.csr_array, IntArray]:
        """Return `program`, `injection` and `period` with columns for all shedding."""
        shedding, n_buses = self.shedding, self.grid.n_buses
        if not len(shedding):
            return self.program, self.injection, self.period
        period, unit = np.indices(shedding.upper.shape).reshape(2, -1)
        at = period * n_buses + shedding.bus[unit], np.arange(len(unit))
        added = sp.csr_array((np.ones(len(unit)), at), (self.injection.shape[0], len(unit)))
        return (
            self.program.with_columns(shedding.cost.ravel(), np.zeros(len(unit)), shedding.upper.ravel()),
            sp.csr_array(sp.hstack([self.injection, added], format="csr")),
            np.concatenate([self.period, period]),
        )


@dataclass(frozen=True)
class Schedule:
    """A solution that keeps every constraint of the full grid."""

    objective: float
    x: FloatArray  # the components' columns, then any angles
    shed: FloatArray  # (periods, shedding units)
    flows: FloatArray
    row_duals: FloatArray  # of the components' rows
    prices: FloatArray  # (periods, buses) weighted as in the objective
    limits: IntArray  # those that bind
    limit_duals: FloatArray

    @property
    def branch_duals(self) -> FloatArray:
        """(periods, branches): the duals of the ratings on the intact grid."""
        duals, intact = np.zeros(self.flows.shape), self.limits[:, CASE] == INTACT
        np.add.at(
            duals, (self.limits[intact, PERIOD], self.limits[intact, ELEMENT]), self.limit_duals[intact]
        )
        return duals

    def stated_duals(self, count: int) -> FloatArray:
        """Return the duals of the first `count` stated constraints."""
        stated = self.limits[:, CASE] == STATED
        return np.bincount(self.limits[stated, ELEMENT], self.limit_duals[stated], count)[:count].astype(
            float
        )


@dataclass(frozen=True)
class WarmStart:
    """Where a solve of a linear program ended, for the solve of a similar one to go on from."""

    limits: IntArray  # that were rows, in their order
    shedding: BoolArray  # (periods, shedding units) that had columns
    basis: Any


@dataclass(frozen=True)
class Answer:
    """What a method has found out about a horizon."""

    condition: str
    schedule: Schedule | None = None
    bound: float = -np.inf  # for the full problem
    n_limits: int = 0  # how many were rows in the end
    method: str = ""
    warm_start: WarmStart | None = None
    parts: tuple[Answer, ...] = ()  # of a horizon that was split, without their schedules
