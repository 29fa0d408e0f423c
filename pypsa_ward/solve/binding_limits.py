"""The limits that bind, by name: from one solve's note into the next one's first round."""

from __future__ import annotations

from typing import Any

from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.grid import IntArray
from pypsa_ward.grid.outages import Outages
from pypsa_ward.network.monitor import Limit

_MOST_NAMED = 20_000  # they are stored with the network; a congested year has half a million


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


def binding_limits(study: Study, binding: IntArray) -> list[list[Any]]:
    names = ["/".join(map(str, label)) for label in study.branches.labels[study.in_grid]]
    return [
        [period, names[branch], names[outage] if outage >= 0 else None, sign]
        for period, branch, outage, sign in binding[:_MOST_NAMED].tolist()
    ]
