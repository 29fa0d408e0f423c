"""The islands' balances and the network constraints in the working set, as rows that come and go."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import BoolArray, FloatArray, IntArray, chunks
from pypsa_ward.grid.arrays import sum_by
from pypsa_ward.methods.interior.standard_form import StandardForm
from pypsa_ward.network.constraints import CASE, ELEMENT, PERIOD, STATED, Constraints
from pypsa_ward.network.monitor import Monitor, Reading
from pypsa_ward.solvers.matrix_program import Rows

BALANCE = STATED - 1  # the case of a balance, whose element is its island
_SPARE_LINES = 100  # of the table, that no row uses
_FEW_PERIODS = 4  # up to which a product with a vector for each beats one product of matrices


class _Block(NamedTuple):
    """Rows in one topology, with their periods and the lines of the table that they use."""

    rows: IntArray | slice
    periods: IntArray | slice
    table: FloatArray
    place: IntArray  # of each row, in the flattened (periods, lines)


class NetworkRows:
    """Row i is line `line[i]` of `table` times the injections of its period, plus row i of `own`.

    `limits` names the rows, by rising period. Rows with the same shift factors share a line of the table.
    """

    def __init__(self, form: StandardForm) -> None:
        self._form, self.monitor, topologies = form, Monitor(form.horizon), form.horizon.topologies
        self.n_periods, self._transposed = len(form.fixed), sp.csc_array(form.injection.T)
        self._idle, self.surplus = (
            topologies.flows(form.fixed),
            np.zeros((self.n_periods, topologies.n_islands)),
        )
        lines, line = list[BoolArray](), np.full(self.surplus.shape, -1)
        for (power_flow, _), periods in topologies.each():
            island = power_flow.grid.island
            self.surplus[periods] = sum_by(form.fixed[periods], island, topologies.n_islands)
            for number in np.unique(island[form.sites]):  # an island without a column has no row
                line[periods, number] = len(lines)
                lines.append(island[form.sites] == number)
        self.imbalance = float(abs(self.surplus[line < 0]).max(initial=0.0))  # that no column can mend
        self.table, self.line = np.array(lines, dtype=float), line[line >= 0]
        self._signatures = np.full(len(lines), complex(np.inf))
        self.limits = np.column_stack([*np.nonzero(line >= 0), np.tile([BALANCE, 0], (len(self.line), 1))])
        demand = -self.surplus[line >= 0]
        self.own = Rows(sp.csr_array((len(demand), form.program.n_columns)), demand, demand)
        self.change(np.ones(len(self), dtype=bool), self.monitor.equations())

    def __len__(self) -> int:
        return len(self.line)

    @property
    def spans(self) -> list[slice]:
        """The rows of each period."""
        starts = np.searchsorted(self.limits[:, PERIOD], np.arange(self.n_periods + 1)).tolist()
        return list(map(slice, starts[:-1], starts[1:]))

    def change(self, stays: BoolArray, added: IntArray) -> IntArray:
        """Drop and add limits. Returns the order that sorts the rows that stay, followed by the new ones."""
        line, used = self.line[stays], np.bincount(self.line[stays], minlength=len(self.table)) > 0
        if (~used).sum() > max(_SPARE_LINES, used.sum() / 4):
            self.table, self._signatures, line = (
                self.table[used],
                self._signatures[used],
                np.cumsum(used)[line] - 1,
            )
        constraints, limits = self.monitor.constraints(added), np.concatenate([self.limits[stays], added])
        order = np.argsort(limits[:, PERIOD], kind="stable")
        self.limits, self.line = limits[order], np.append(line, self._lines_of(constraints))[order]
        own = self.own[np.flatnonzero(stays)], self._form.presolve.restrict(constraints.less(self._idle))
        self.own = Rows.stack(own, self._form.program.n_columns)[order]
        self._blocks = list(self._by_topology())
        return order

    def times(self, x: FloatArray) -> FloatArray:
        product, at_sites = self.own.matrix @ x, self._at_sites(x)
        for rows, periods, table, place in self._blocks:
            product[rows] += (at_sites[periods] @ table.T).ravel()[place]
        return product

    def transposed_times(self, y: FloatArray) -> FloatArray:
        at_sites = np.zeros((self.n_periods, len(self._form.sites)))
        for rows, periods, table, place in self._blocks:
            shape = len(at_sites[periods]), len(table)
            at_sites[periods] = np.bincount(place, y[rows], shape[0] * shape[1]).reshape(shape) @ table
        product = self._transposed @ at_sites.ravel()
        return product + self.own.matrix.T @ y if self.own.matrix.nnz else product

    def read(self, x: FloatArray) -> Reading:
        """Return the monitor's reading, with the exact flows on the full grid."""
        form, injection = self._form, self._form.fixed.copy()
        injection[:, form.sites] += self._at_sites(x)
        return self.monitor.read(form.horizon.topologies.flows(injection), form.presolve.primal(x))

    def island_duals(self, y: FloatArray) -> FloatArray:
        """Return (periods, islands): the duals of the balances."""
        duals, balance = np.zeros(self.surplus.shape), self.limits[:, CASE] == BALANCE
        duals[self.limits[balance, PERIOD], self.limits[balance, ELEMENT]] = y[balance]
        return duals

    def _by_topology(self) -> Iterator[_Block]:
        period, spans = self.limits[:, PERIOD], self.spans
        for _, rows in self._form.horizon.topologies.each(period):
            if isinstance(rows, slice):  # there is only one, so the table needs no copy
                yield _Block(rows, rows, self.table, period * len(self.table) + self.line)
                continue
            periods, row = np.unique(period[rows], return_inverse=True)
            if len(periods) > _FEW_PERIODS:
                lines, column = np.unique(self.line[rows], return_inverse=True)
                yield _Block(rows, periods, self.table[lines], row * len(lines) + column)
                continue
            for one in periods:
                table = self.table[self.line[spans[one]]]
                yield _Block(spans[one], slice(one, one + 1), table, np.arange(len(table)))

    def _lines_of(self, constraints: Constraints) -> IntArray:
        """Return each constraint's line of the table, which gets the lines that it lacks."""
        topologies, period, on_flows = self._form.horizon.topologies, constraints.period, constraints.on_flows
        signatures = topologies.signatures(on_flows, period)
        first = np.unique(np.append(self._signatures, signatures), return_index=True)[1] - len(self.table)
        if len(new := first[first >= 0]):
            parts = (
                topologies.shift_factors(on_flows[k], period[k]) for k in chunks(new, topologies.grid.n_buses)
            )
            self.table = np.vstack([self.table, *(factors[:, self._form.sites] for factors in parts)])
            self._signatures = np.append(self._signatures, signatures[new])
        order = np.argsort(self._signatures)
        return np.asarray(order[np.searchsorted(self._signatures[order], signatures)])

    def _at_sites(self, x: FloatArray) -> FloatArray:
        return (self._form.injection @ x).reshape(self.n_periods, -1)


class OwnColumns:
    """What the own columns of the network rows add to ``rows @ diag(theta) @ rows.T``, period by period.

    `theta` is zero at the columns that belong to no period.
    """

    def __init__(self, network: NetworkRows, injection: sp.csr_array, theta: FloatArray) -> None:
        self.scaled = sp.csr_array(network.own.matrix.multiply(theta))
        self._with_each_other = sp.csr_array(self.scaled @ network.own.matrix.T)
        self._with_sites = sp.csr_array(injection @ self.scaled.T).T.tocsr()

    def add_to(self, block: FloatArray, span: slice, shift_factors: FloatArray) -> None:
        """Add to the `block` of one period's rows, which are the `span` and have these `shift_factors`."""
        others, products = dense_rows(self._with_each_other, span)
        block[:, others - span.start] += products
        sites, products = dense_rows(self._with_sites, span)
        if len(sites):
            cross = products @ shift_factors[:, sites % shift_factors.shape[1]].T
            block += cross + cross.T


def dense_rows(matrix: sp.csr_array, span: slice) -> tuple[IntArray, FloatArray]:
    """Return the columns that some consecutive rows use, and those rows on them."""
    starts = matrix.indptr[span.start : span.stop + 1]
    used, position = np.unique(matrix.indices[starts[0] : starts[-1]], return_inverse=True)
    values = np.zeros((len(starts) - 1, len(used)))
    values[np.repeat(np.arange(len(values)), np.diff(starts)), position] = matrix.data[starts[0] : starts[-1]]
    return used, values
