"""Split a horizon into parts whose periods share no constraint, and join their answers."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.grid.model import connected_parts
from pypsa_ward.network.constraints import CASE, ELEMENT, PERIOD, STATED, TIMELESS
from pypsa_ward.network.horizon import Answer, Horizon, Schedule
from pypsa_ward.solvers.matrix_program import columns_of


@dataclass(frozen=True)
class Part:
    """The positions of one part in its horizon, each in rising order."""

    periods: IntArray
    columns: IntArray
    rows: IntArray
    stated: IntArray

    def of(self, horizon: Horizon) -> Horizon:
        """Return the part as a horizon of its own."""
        periods, columns, n_buses = self.periods, self.columns, horizon.grid.n_buses
        number = np.full(horizon.grid.n_periods + 1, TIMELESS)
        number[periods] = np.arange(len(periods))
        stated, overloads = horizon.stated[self.stated], horizon.overloads
        own = replace(stated.own, matrix=columns_of(stated.own.matrix, columns))
        if overloads is not None:
            overloads = np.where(overloads[periods] >= 0, np.searchsorted(columns, overloads[periods]), -1)
        seeds = horizon.seeds[number[horizon.seeds[:, PERIOD]] >= 0]
        seeds[:, PERIOD] = number[seeds[:, PERIOD]]
        return Horizon(
            horizon.program.part(columns, self.rows),
            columns_of(horizon.injection[(periods[:, None] * n_buses + np.arange(n_buses)).ravel()], columns),
            number[horizon.period[columns]],
            horizon.topologies.during(periods),
            horizon.shedding.during(periods),
            replace(stated, period=number[stated.period], own=own),
            overloads,
            seeds,
        )


def split(horizon: Horizon, size: int, most_periods: int) -> list[Part]:
    """Gather independent periods into parts of about `size` columns, or of `most_periods`."""
    program, n_periods, stated = horizon.program, horizon.grid.n_periods, horizon.stated
    timeless = horizon.period == TIMELESS
    node = np.where(timeless, n_periods + np.cumsum(timeless) - 1, horizon.period)
    home = program.rows.spans(node)[0].clip(min=0)
    ties = [
        (home, program.rows.matrix),
        (np.repeat(np.arange(n_periods), horizon.grid.n_buses), horizon.injection),
        (stated.period, stated.own.matrix),
        (node, sp.csr_array((len(node),) * 2) if program.hessian is None else program.hessian),
    ]
    pairs = [(np.repeat(row_node, np.diff(matrix.indptr)), node[matrix.indices]) for row_node, matrix in ties]
    ends = (np.concatenate([pair[k][pair[0] != pair[1]] for pair in pairs]) for k in (0, 1))
    component = connected_parts(n_periods + int(timeless.sum()), *ends)

    count = component[:n_periods].max() + 1  # those with a period come first; the others join the first part
    weight = np.bincount(component[node], minlength=count)[:count]
    weight = np.maximum(weight, np.bincount(component[:n_periods]) * size // most_periods)
    number = np.unique((np.cumsum(weight) - weight) // size, return_inverse=True)[1]
    part = np.append(number, 0)[component.clip(max=count)]
    members = (
        _members(part[nodes], number[-1] + 1) for nodes in (np.arange(n_periods), node, home, stated.period)
    )
    return [Part(*positions) for positions in zip(*members, strict=True)]


def _members(labels: IntArray, count: int) -> list[IntArray]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(1, count)))


class Joiner:
    """Collects the answers of the `parts` in any order, and keeps each schedule only within the whole."""

    def __init__(self, horizon: Horizon, parts: list[Part]) -> None:
        grid, program = horizon.grid, horizon.program
        shapes = {"shed": horizon.shedding.upper.shape, "flows": grid.upper.shape, "prices": grid.fixed.shape}
        self._by_period = {name: np.zeros(shape) for name, shape in shapes.items()}
        self._x, self._duals = np.zeros(program.n_columns), np.zeros(len(program.rows))
        self._parts, self._objective = parts, 0.0
        self._answers: dict[int, tuple[Answer, IntArray, FloatArray]] = {}

    def add(self, number: int, answer: Answer) -> None:
        part, schedule = self._parts[number], answer.schedule
        assert schedule is not None
        for name, table in self._by_period.items():
            table[part.periods] = getattr(schedule, name)
        self._x[part.columns], self._duals[part.rows] = schedule.x[: len(part.columns)], schedule.row_duals
        self._objective += schedule.objective
        limits, stated = schedule.limits.copy(), schedule.limits[:, CASE] == STATED
        limits[:, PERIOD], limits[stated, ELEMENT] = (
            part.periods[limits[:, PERIOD]],
            part.stated[limits[stated, ELEMENT]],
        )
        self._answers[number] = replace(answer, schedule=None), limits, schedule.limit_duals

    def answer(self) -> Answer:
        answers, limits, duals = zip(*(self._answers[k] for k in range(len(self._parts))), strict=True)
        shed, flows, prices = self._by_period.values()
        binding = np.concatenate(limits), np.concatenate(duals)
        schedule = Schedule(self._objective, self._x, shed, flows, self._duals, prices, *binding)
        bound, n_limits = (sum(getattr(answer, name) for answer in answers) for name in ("bound", "n_limits"))
        methods = sorted({name for answer in answers for name in answer.method.split("+")})
        condition = next((answer.condition for answer in answers if answer.condition != "optimal"), "optimal")
        return Answer(condition, schedule, bound, n_limits, "+".join(methods), parts=answers)
