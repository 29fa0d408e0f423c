"""A horizon as one sparse program, with a column for each flow and a row for each of Kirchhoff's laws.

Shift factors are dense, so they pay only while few network constraints bind. With losses, with many
extendable branches or with many islands, this form is the smaller one. See Hörsch, Ronellenfitsch, Witthaut
and Brown, *Linear optimal power flow using cycle flows* (2018).
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.network.constraints import INTACT, SIDE, STATED, Constraints
from pypsa_ward.network.cycles import short_cycles
from pypsa_ward.network.horizon import Answer, Horizon, Schedule
from pypsa_ward.network.monitor import Monitor
from pypsa_ward.solvers.matrix_program import Rows, widened

# What an interior point leaves on a rating that does not bind is less than this, plus so much per MW of
# slack.
_LEAST_DUAL, _PER_MW = 1e-7, 1e-3


class KirchhoffForm:
    """The `program` of a horizon without outages, and the `period` of each of its columns.

    Its columns are the components', the shedding and the flows. Its rows are the components', the balances of
    the buses, the voltage law, and the network constraints. A hard rating is a bound of its flow.
    """

    def __init__(self, horizon: Horizon) -> None:
        self._horizon, grid = horizon, horizon.grid
        program, injection, period = horizon.with_shedding()
        self._first_flow = program.n_columns
        self.period = np.append(period, np.repeat(np.arange(grid.n_periods), grid.n_branches))
        soft = np.zeros(grid.upper.shape, dtype=bool) if horizon.overloads is None else horizon.overloads >= 0
        lower, upper = np.where(soft, -np.inf, grid.lower), np.where(soft, np.inf, grid.upper)
        program = program.with_columns(np.zeros(soft.size), lower.ravel(), upper.ravel())

        outflow, law = _laws(horizon)
        demand, shift = -grid.fixed.ravel(), law @ grid.bias.ravel()
        self._limits, constraints = _network_constraints(horizon, soft)
        parts = (
            program.rows,
            Rows(sp.csr_array(sp.hstack([injection, -outflow])), demand, demand),
            Rows(self._on_flow_columns(law), shift, shift),
            self._as_rows(constraints),
        )
        self.program = replace(
            program, rows=Rows.stack([_compact(part) for part in parts], program.n_columns)
        )

    def answer(self, x: FloatArray, duals: FloatArray, bound: float) -> Answer:
        """Return the answer that a solution of `program` and the `duals` of its rows stand for."""
        horizon, grid, rows = self._horizon, self._horizon.grid, self.program.rows
        own, shed, flows = np.split(x, [horizon.program.n_columns, self._first_flow])
        n_rows, first_limit = len(horizon.program.rows), len(rows) - len(self._limits)
        of_rows, prices, _, of_limits = np.split(duals, [n_rows, n_rows + grid.fixed.size, first_limit])
        limits, binds = self._limits.copy(), of_limits != 0
        limits[:, SIDE] = -np.sign(of_limits) * (rows.lower < rows.upper)[first_limit:]
        ratings, of_ratings = self._binding_ratings(x, duals)
        schedule = Schedule(
            objective := self.program.value(x),
            own,
            shed.reshape(horizon.shedding.upper.shape),
            flows.reshape(grid.upper.shape),
            of_rows,
            prices.reshape(grid.fixed.shape),
            np.concatenate([ratings, limits[binds]]),
            np.concatenate([of_ratings, of_limits[binds]]),
        )
        return Answer("optimal", schedule, min(bound, objective), len(schedule.limits))

    def _binding_ratings(self, x: FloatArray, duals: FloatArray) -> tuple[IntArray, FloatArray]:
        """Return the hard ratings that bind, with their duals, which are the reduced costs of their flows."""
        program, reduced = self.program, -(self.program.rows.matrix.T @ duals)
        slack = abs(np.where(reduced > 0, program.lower, program.upper) - x)
        flow = np.flatnonzero((abs(reduced) > _LEAST_DUAL + _PER_MW * slack)[self._first_flow :])
        period, branch = np.unravel_index(flow, self._horizon.grid.upper.shape)
        reduced = reduced[self._first_flow + flow]
        return np.column_stack(
            [period, branch, np.full(len(flow), INTACT), np.where(reduced > 0, -1, 1)]
        ), reduced

    def _as_rows(self, constraints: Constraints) -> Rows:
        terms, grid = constraints.on_flows, self._horizon.grid
        flow = np.repeat(constraints.period, np.diff(terms.indptr)) * grid.n_branches + terms.indices
        matrix = self._on_flow_columns(
            sp.csr_array((terms.data, flow, terms.indptr), (len(constraints), grid.upper.size))
        )
        return replace(constraints.own, matrix=matrix + widened(constraints.own.matrix, matrix.shape[1]))

    def _on_flow_columns(self, matrix: sp.csr_array) -> sp.csr_array:
        shape = matrix.shape[0], self._first_flow + matrix.shape[1]
        return sp.csr_array((matrix.data, matrix.indices + self._first_flow, matrix.indptr), shape)


def _network_constraints(horizon: Horizon, soft: BoolArray) -> tuple[IntArray, Constraints]:
    """Return the stated constraints and both sides of each `soft` rating, as limits and as constraints."""
    grid, count = horizon.grid, len(horizon.stated)
    stated = np.column_stack([horizon.stated.period, np.arange(count), np.tile([STATED, 0], (count, 1))])
    if not soft.any():
        return stated, horizon.stated
    side, period, branch = np.nonzero([soft & np.isfinite(grid.lower), soft & np.isfinite(grid.upper)])
    ratings = np.column_stack([period, branch, np.full(len(side), INTACT), 2 * side - 1])
    return np.concatenate([stated, ratings]), horizon.stated + Monitor(horizon).constraints(ratings)


def _compact(rows: Rows) -> Rows:
    """Return the rows with indices of 32 bits, which saves a quarter of their memory."""
    matrix = rows.matrix
    arrays = matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return replace(rows, matrix=sp.csr_array(arrays, matrix.shape))


def _laws(horizon: Horizon) -> tuple[sp.csr_array, sp.csr_array]:
    """Return what the flows of all periods take out of each bus, and add to the angle around each cycle."""
    outflows, laws, every = [], [], np.arange(horizon.grid.n_periods)
    for (power_flow, _), periods in horizon.topologies.each():
        grid, chosen = power_flow.grid, sp.eye_array(len(every), format="csr")[every[periods]]
        law = sp.csr_array(short_cycles(grid) @ sp.diags_array(1 / grid.susceptance))
        largest = np.maximum.reduceat(abs(law.data), law.indptr[:-1])  # so that a row's error is in MW
        laws.append(sp.kron(chosen, sp.diags_array(1 / largest) @ law, format="csr"))
        outflows.append(sp.kron(chosen.T @ chosen, grid.incidence.T, format="csr"))
    outflow = sp.csr_array(sum(outflows))
    outflow.eliminate_zeros()
    return outflow, sp.csr_array(sp.vstack(laws, format="csr"))
