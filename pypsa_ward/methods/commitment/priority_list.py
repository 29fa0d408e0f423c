"""Commitments that take no search: the units that a dispatch uses, and then the next in the merit order.

Each is repaired on the grid, by a dispatch in which units may leave their range at a penalty. One that stays
below its minimum there is switched off, and one that runs while it is off is switched on.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.methods.commitment.decisions import Decisions
from pypsa_ward.network.horizon import Answer, Horizon, Schedule
from pypsa_ward.solvers import Goal, Settings
from pypsa_ward.solvers.matrix_program import Program, Rows, widened
from pypsa_ward.solvers.presolve import PresolvedSession
from pypsa_ward.solvers.sessions import open_session

_MARGINS = (0.03, 0.12, 0.4, 1.5)  # of the units' output, to be on as spare capacity; tried in turn
_NEEDED = 0.7  # of a unit's minimum output, from which a dispatch counts as using it
_RUNNING = 1e-3  # of its capacity
_REPAIRS = 5  # for each margin
_PENALTY = 10.0  # times the dearest unit's cost
# What it counts to lack a unit for a period, where one too many counts one.
_LACKING, _LACKING_ON_THE_GRID = 10.0, 1000.0
_TOO_MANY_FOR_THE_GRID = 10_000.0  # to be off always suits the grid, so this wish is the strongest

SolveLinear = Callable[[Horizon, Settings], Answer]


class PriorityList:
    """The commitments of a horizon. All tables are (periods, units), as the statuses of `decisions`."""

    def __init__(
        self, horizon: Horizon, decisions: Decisions, settings: Settings, solve: SolveLinear
    ) -> None:
        self._horizon, self._status, self._settings, self._solve = horizon, decisions.status, settings, solve
        self._guess, program = decisions.guess, horizon.program
        assert program.units is not None
        self._plain, (owner, offers) = _without_commitment(program), program.units
        output = np.full((len(self._status), owner.max() + 1), -1)
        output[horizon.period[offers.column], owner[offers.column]] = offers.column
        self._output = np.where(
            self._status >= 0, np.take_along_axis(output, owner[self._status], axis=1), -1
        )
        self._count = np.where(self._status >= 0, program.upper[self._status], 1.0).clip(
            1, 1e6
        )  # of merged units
        self._least, self._most = (
            self._table(decisions.switched.least),
            self._table(self._plain.upper) / self._count,
        )

    def commitments(self, relaxed: Schedule | None) -> Iterator[FloatArray]:
        """Yield values for the integer columns, with more and more spare capacity.

        They follow a `relaxed` solution, or without one a dispatch that ignores commitment.
        """
        relaxed = relaxed or self._solve(replace(self._horizon, program=self._plain), self._settings).schedule
        if relaxed is None:
            return
        at_least, at_most = np.zeros(self._status.shape), np.full(self._status.shape, np.inf)  # for the grid
        for margin in _MARGINS:
            listed = self._listed(relaxed, margin)
            for _ in range(_REPAIRS):
                wished = np.minimum(np.maximum(listed, at_least), at_most)
                lacking = np.where(at_least > 0, _LACKING_ON_THE_GRID, _LACKING)
                surplus = np.where(np.isinf(at_most), 1.0, _TOO_MANY_FOR_THE_GRID)
                if (nearest := self._nearest(wished, lacking, surplus)) is None:
                    return
                x = nearest
                on = x[self._status] * (self._status >= 0)
                too_few, too_many = self._out_of_range(on)
                too_few, too_many = too_few & (on >= at_least) & (on < at_most), too_many & (on <= at_most)
                if not (too_few | too_many).any():
                    break
                at_least[too_few], at_most[too_many] = on[too_few] + 1, on[too_many] - 1
            yield x

    def continuation(self, relaxed: Schedule) -> FloatArray | None:
        """Return the commitment of an earlier solve as far as it reached, and a priority list after it."""
        wished = self._listed(relaxed, _MARGINS[0])
        wished[: len(self._guess)] = self._guess.round()
        return self._nearest(wished, np.full(wished.shape, _LACKING), np.ones(wished.shape))

    def _table(self, values: FloatArray) -> FloatArray:
        return np.where(self._output >= 0, values[self._output], 0.0)

    def _listed(self, relaxed: Schedule, margin: float) -> FloatArray:
        """Return the units that `relaxed` uses, and the most profitable others up to the `margin`."""
        output, size = self._table(relaxed.x), np.maximum(self._most, 1e-9)
        is_running = output > _RUNNING * size
        is_used = is_running & (output >= _NEEDED * self._least)
        used = is_used * np.minimum(np.ceil(output / size - _RUNNING), self._count)
        missing = ((1 + margin) * output - used * self._most).sum(axis=1, keepdims=True)
        # A unit that runs far below its minimum may have no way to deliver more, so it comes last.
        earnings = self._horizon.injection.T @ np.nan_to_num(relaxed.prices).ravel()
        order = np.lexsort((self._table(self._plain.cost - earnings), is_running & ~is_used), axis=1)
        ranked = np.take_along_axis((self._count - used) * self._most, order, axis=1)
        before = np.take_along_axis(ranked.cumsum(axis=1) - ranked, order.argsort(axis=1), axis=1)
        return np.asarray(used + np.ceil((missing - before) / size).clip(0, self._count - used))

    def _nearest(self, wished: FloatArray, lacking: FloatArray, too_many: FloatArray) -> FloatArray | None:
        """Return the commitment that keeps the minimum times, and misses `wished` at the least penalty."""
        program, settings, status = self._horizon.program, self._settings, self._status
        cost, columns = np.where(program.integer, 1e-3, 0.0), np.flatnonzero(program.integer)
        cost[status[status >= 0]] = np.where(wished > 0, -lacking, too_many)[status >= 0]
        rows = np.flatnonzero(abs(program.rows.matrix) @ ~program.integer == 0)
        # The rows on minimum times have whole vertices (Rajan and Takriti, 2005).
        switching = replace(program, cost=cost, hessian=None).relaxed().part(columns, rows)
        # Where only some of several merged units are wished, a column counts those beyond them.
        some = (status >= 0) & (wished > 0) & (wished < self._count)
        chosen = sp.eye_array(len(columns), format="csr")[np.searchsorted(columns, status[some])]
        beyond = sp.csr_array(sp.hstack([chosen, -sp.eye_array(some.sum())], format="csr"))
        switching = switching.with_columns(
            (lacking + too_many)[some], np.zeros(some.sum()), self._count[some]
        )
        switching = switching.with_rows(Rows(beyond, np.full(some.sum(), -np.inf), wished[some]))
        found = (
            PresolvedSession(switching, settings).solve(Goal(settings.remaining, stop=settings.cancelled)).x
        )
        if found is None:
            return None
        x = np.zeros(program.n_columns)
        x[columns] = found[: len(columns)].round()
        return self._completed(x)

    def _completed(self, x: FloatArray) -> FloatArray:
        """Choose the units' integers other than switches, as for a curve that is not convex."""
        program, status, settings = self._horizon.program, self._status[self._status >= 0], self._settings
        assert program.units is not None
        owner = program.units.owner
        n_integers = np.bincount(owner + 1, program.integer[: len(owner)])
        own = np.pad((owner >= 0) & (n_integers[owner + 1] > 3 * len(self._status)), (0, len(x) - len(owner)))
        if own.any():
            rows = np.flatnonzero(abs(program.rows.matrix) @ ~own == 0)
            part = replace(program.fixing(status, x[status]), hessian=None).part(np.flatnonzero(own), rows)
            if (found := open_session(part, settings).solve(Goal(settings.remaining, gap=0.1)).x) is not None:
                x[own] = found
        return x

    def _out_of_range(self, on: FloatArray) -> tuple[BoolArray, BoolArray]:
        """Return where the grid needs a unit that is not `on`, and where it cannot take one's minimum."""
        horizon, plain, real = self._horizon, self._plain, self._output >= 0
        outputs: IntArray = self._output[real]
        least, most = (self._least * on)[real], (self._most * on)[real]
        lower, upper = plain.lower.copy(), plain.upper.copy()
        lower[outputs], upper[outputs] = np.minimum(least, most), most
        penalty = np.full(2 * len(outputs), _PENALTY * max(abs(plain.cost[outputs]).max(initial=0.0), 1.0))
        penalty[: len(outputs)] += plain.cost[outputs]
        room = np.append(plain.upper[outputs] - most, lower[outputs]).clip(min=0)
        program = replace(plain, lower=lower, upper=upper).with_columns(penalty, 0 * room, room)
        own, stated = horizon.injection[:, outputs], horizon.stated
        elastic = replace(
            horizon,
            program=program,
            injection=sp.csr_array(sp.hstack([horizon.injection, own, -own], format="csr")),
            period=np.concatenate([horizon.period, *[horizon.period[outputs]] * 2]),
            stated=replace(
                stated, own=replace(stated.own, matrix=widened(stated.own.matrix, program.n_columns))
            ),
        )
        outside = np.zeros((2, *on.shape), dtype=bool)
        if (found := self._solve(elastic, self._settings).schedule) is not None:
            outside[:, real] = found.x[plain.n_columns :].reshape(2, -1) > _RUNNING * self._most[real]
        return outside[0], outside[1]


def _without_commitment(program: Program) -> Program:
    """Return the linear program in which each unit is free to give any output at its average cost."""
    assert program.units is not None
    (owner, offers), size = program.units, program.n_columns
    in_units = np.pad(owner >= 0, (0, size - len(owner)))
    least, most, paid = (
        np.bincount(offers.column, values, size)
        for values in (offers.lower, offers.upper, offers.cost * offers.upper)
    )
    return Program(
        np.where(in_units, paid / np.where(most > 0, most, 1.0), program.cost),
        np.where(in_units, least, program.lower),
        np.where(in_units, most, program.upper),
        np.zeros(size, dtype=bool),
        program.rows[np.flatnonzero(abs(program.rows.matrix) @ in_units == 0)],
    )
