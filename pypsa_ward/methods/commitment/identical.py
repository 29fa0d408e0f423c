"""Identical units at one bus as one unit, whose status counts those that run.

Adding up their rows always gives a relaxation. It is exact if no ramp limit ties one period's output to the
next (Knueven, Ostrowski and Watson, *Exploiting Identical Generators in Unit Commitment*, 2018), and only
such units are merged. A schedule of the merged units is shared out again and dispatched under the true rows.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.methods.commitment.cuts.rounding import Switched
from pypsa_ward.methods.commitment.decisions import Decisions
from pypsa_ward.methods.sifting.block_angular import BlockAngular
from pypsa_ward.network.horizon import Horizon
from pypsa_ward.solvers import Goal, Settings
from pypsa_ward.solvers.bounds import rows_as_bounds
from pypsa_ward.solvers.highs import HighsSession
from pypsa_ward.solvers.matrix_program import Offers, Rows, UnitColumns, used_columns

_NODES = 50  # for sharing out one group


class IdenticalUnits:
    """The `horizon` and the `decisions` with each of the `groups` of identical units merged into its first.

    The columns keep their numbers: those of the other units are held at zero.
    """

    def __init__(self, horizon: Horizon, decisions: Decisions) -> None:
        program = horizon.program
        assert program.units is not None
        self._form = form = BlockAngular.of(rows_as_bounds(program)[0], program.units.owner)
        self._columns, self._rows = _by_unit(form.owner, form.n_units), _by_unit(form.row_owner, form.n_units)
        self._outside = sp.csr_array(
            sp.vstack([horizon.injection, form.linking.matrix, horizon.stated.own.matrix]).T
        )
        alike: dict[bytes, list[int]] = defaultdict(list)
        for unit in self._without_ramps(horizon):
            alike[self._signature(unit, horizon.period)].append(unit)
        self.groups = [np.array(units) for units in alike.values() if len(units) > 1]
        self.horizon, self.decisions = (
            self._merged(horizon, decisions) if self.groups else (horizon, decisions)
        )

    def together(self, x: FloatArray) -> FloatArray:
        """Return a solution of the given program as one of the merged."""
        x = x.copy()
        for columns in map(self._columns_of, self.groups):
            x[columns[0]], x[columns[1:]] = x[columns].sum(axis=0), 0.0
        return x

    def apart(self, x: FloatArray, settings: Settings) -> FloatArray:
        """Return a solution of the merged program with each group's sums shared out as well as can be."""
        x = x.copy()
        for units in self.groups:
            columns = self._columns_of(units)
            even = x[columns[0]] / len(units)
            is_whole = (abs(even - even.round()) < 1e-6)[self._form.own.integer[columns[0]]].all()
            x[columns] = even if is_whole else self._shared_out(units, x[columns[0]], settings)
        return x

    def _columns_of(self, units: IntArray) -> IntArray:
        return np.array([self._columns[unit] for unit in units])

    def _without_ramps(self, horizon: Horizon) -> IntArray:
        """Return the units none of whose rows has outputs of two periods."""
        form = self._form
        terms = sp.csr_array(form.own.rows.matrix @ sp.diags_array(1.0 * used_columns(horizon.injection)))
        terms.eliminate_zeros()
        first, last = replace(form.own.rows, matrix=terms).spans(horizon.period)
        return np.setdiff1d(np.unique(form.owner[form.own.integer]), [-1, *form.row_owner[first < last]])

    def _signature(self, unit: int, period: IntArray) -> bytes:
        """Return all that the program says of a unit, but for the bounds, which hold its history."""
        columns = self._columns[unit]
        own, outside = self._form.own.part(columns, self._rows[unit]), self._outside[columns]
        parts = [own.cost, own.integer, period[columns], np.isinf(own.rows.lower), np.isinf(own.rows.upper)]
        for matrix in (own.rows.matrix.sorted_indices(), outside.sorted_indices()):
            parts += [matrix.indptr, matrix.indices, matrix.data]
        return b"|".join(part.tobytes() for part in parts)

    def _merged(self, horizon: Horizon, decisions: Decisions) -> tuple[Horizon, Decisions]:
        form, own, units = self._form, self._form.own, horizon.program.units
        assert units is not None
        lower, upper, size = self.together(own.lower), self.together(own.upper), np.ones(own.n_columns)
        rows = Rows(own.rows.matrix, own.rows.lower.copy(), own.rows.upper.copy())
        for group in self.groups:
            theirs, columns = np.array([self._rows[unit] for unit in group]), self._columns_of(group)
            size[columns[0]], size[columns[1:]] = len(group), 0
            for bounds in (rows.lower, rows.upper):
                bounds[theirs[0]] = bounds[theirs].sum(axis=0)
        stays = form.per_unit(size) > 0
        column, least, most, cost = units.offers
        kept, count = size[column] > 0, size[column]
        offers = Offers(column[kept], (least * count)[kept], (most * count)[kept], cost[kept])
        number = np.append(np.where(stays, np.cumsum(stays) - 1, -1), -1)
        program = replace(own, lower=lower, upper=upper, rows=rows[np.flatnonzero(stays[form.row_owner])])
        program = replace(program.with_rows(form.linking), units=UnitColumns(number[form.owner], offers))
        return replace(horizon, program=program), self._merged_decisions(decisions, size)

    def _merged_decisions(self, decisions: Decisions, size: FloatArray) -> Decisions:
        """`size` is the number of units that each column stands for."""
        status, n_known = decisions.status, len(decisions.guess)
        stays, guessed = ((status >= 0) & (size[status] > 0)).any(axis=0), np.zeros(len(size))
        guessed[status[:n_known]] = decisions.guess
        count, least, most = decisions.switched
        # The rounding cuts take a status to be zero or one.
        switched = Switched(np.where(size == 1, count, -1), least, most)
        guess = self.together(guessed)[status[:n_known, stays]]
        return Decisions(status[:, stays], decisions.weight, switched, decisions.kind[stays], guess)

    def _shared_out(self, units: IntArray, sums: FloatArray, settings: Settings) -> FloatArray:
        """Return (units, columns): the cheapest schedules of a group whose outputs add up to the `sums`."""
        own, columns = self._form.own, self._columns_of(units)
        order = np.argsort(columns.ravel())
        program = own.part(columns.ravel()[order], np.concatenate([self._rows[unit] for unit in units]))
        seen = np.flatnonzero(own.integer[columns[0]] | used_columns(self._outside[columns[0]].T.tocsr()))
        add_up = sp.hstack([sp.eye_array(len(sums), format="csr")[seen]] * len(units), format="csr")[:, order]
        miss, penalty = sp.eye_array(len(seen)), 100 * max(abs(program.cost).max(), 1.0)
        program = program.with_columns(*(np.full(2 * len(seen), value) for value in (penalty, 0.0, np.inf)))
        program = program.with_rows(
            Rows(sp.csr_array(sp.hstack([add_up, miss, -miss])), sums[seen], sums[seen])
        )
        quiet = replace(settings, log_to_console=False, log_file=None)
        found = HighsSession(program, quiet).solve(Goal(np.inf, 1e-9, nodes=_NODES)).x
        if found is None:
            return np.tile(sums / len(units), (len(units), 1))
        return np.asarray(found[np.argsort(order)].reshape(columns.shape))


def _by_unit(owner: IntArray, n_units: int) -> list[IntArray]:
    order = np.argsort(owner, kind="stable")
    return np.split(order, np.searchsorted(owner[order], np.arange(n_units)))[1:]
