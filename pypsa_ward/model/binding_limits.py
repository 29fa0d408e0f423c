"""The limits that bind, by name: for a solve's record, and from there into the next one's first round."""

from typing import Any

import numpy as np

from pypsa_ward.adapters.pypsa.shadow_prices import Duals, Label, Limit
from pypsa_ward.grid import IntArray
from pypsa_ward.network.constraints import CASE, ELEMENT, INTACT, PERIOD, STATED
from pypsa_ward.network.horizon import Schedule

_MOST_NAMED = 20_000  # they are stored with the network; a congested year has half a million


def seeds_of(labels: list[Label], n_periods: int, n_branches: int, seeds: list[Any]) -> IntArray:
    """Return the seeds that name a period, a branch and a case among the `labels`. Others do not apply."""
    number = {name: k for k, name in enumerate(_names(labels))}
    limits = [
        (period, number[branch], INTACT if outage is None else number[outage], 1 if side > 0 else -1)
        for period, branch, outage, side in seeds
        if 0 <= period < n_periods and number.get(branch, n_branches) < n_branches and outage != branch
        if outage is None or outage in number
    ]
    return np.array(limits, dtype=np.intp).reshape(-1, 4)


def binding_limits(labels: list[Label], limits: IntArray) -> list[list[Any]]:
    """Return the ratings among `limits`, by name and by rising period."""
    names, limits = _names(labels), limits[limits[:, CASE] != STATED]
    return [
        [period, names[branch], None if outage == INTACT else names[outage], side]
        for period, branch, outage, side in limits[
            np.argsort(limits[:, PERIOD], kind="stable")[:_MOST_NAMED]
        ].tolist()
    ]


def duals_of_ratings(labels: list[Label], schedule: Schedule) -> Duals:
    """Return the duals of all ratings that were not stated, with and without outages."""
    rated = schedule.limits[:, CASE] != STATED
    limits, n_cases = schedule.limits[rated], len(labels) + 1
    pairs, number = np.unique(limits[:, ELEMENT] * n_cases + limits[:, CASE] - INTACT, return_inverse=True)
    named: list[Limit] = [
        (labels[branch], labels[case + INTACT] if case else None)
        for branch, case in zip(*divmod(pairs, n_cases), strict=True)
    ]
    return Duals(named, number, limits[:, PERIOD], schedule.limit_duals[rated])


def _names(labels: list[Label]) -> list[str]:
    return ["/".join(map(str, label)) for label in labels]
