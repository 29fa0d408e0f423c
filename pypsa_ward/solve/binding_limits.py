"""The limits that bind, by name: from one solve's note into the next one's first round."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.grid.outages import Outages
from pypsa_ward.model.flow_limits import Limit
from pypsa_ward.model.lazy_problem import Problem, Schedule

if TYPE_CHECKING:
    pass


def seeds_of(study: Study, outages: Outages | None, seeds: list[Any]) -> list[Limit]:
    """The seeds that name a limit of this study. Any other is a hint that does not apply."""
    if not seeds:
        return []
    number = {"/".join(map(str, label)): k for k, label in enumerate(study.branches.labels[study.in_grid])}
    secured = {None: -1} | {name: k for name, k in number.items() if outages and k in outages.branches}
    return [
        Limit(int(period), number[branch], secured[outage], 1 if sign > 0 else -1)
        for period, branch, outage, sign in seeds
        if 0 <= period < study.grid.n_periods and branch in number and outage in secured and outage != branch
    ]


def binding_limits(study: Study, problem: Problem, schedule: Schedule) -> list[list[Any]]:
    names = ["/".join(map(str, label)) for label in study.branches.labels[study.in_grid]]
    rows = problem.rows_of(problem.limits)
    tight = rows.matrix @ problem.columns_of(schedule) >= rows.upper - 1e-6
    limits = [limit for limit, binds in zip(problem.limits, tight, strict=True) if binds]
    return [
        [t, names[branch], names[outage] if outage >= 0 else None, sign] for t, branch, outage, sign in limits
    ]
