"""The limits that bind, by name: from one solve's record into the next one's first round."""

from typing import Any

import numpy as np

from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.grid import IntArray
from pypsa_ward.network.constraints import CASE, INTACT, PERIOD, STATED

_MOST_NAMED = 20_000  # they are stored with the network; a congested year has half a million


def seeds_of(study: Study, seeds: list[Any]) -> IntArray:
    """Return the seeds that name branches and a period of this study. Any others do not apply."""
    number = {name: k for k, name in enumerate(_names(study) if seeds else ())}
    limits = [
        (period, number[branch], INTACT if outage is None else number[outage], 1 if side > 0 else -1)
        for period, branch, outage, side in seeds
        if 0 <= period < study.grid.n_periods and branch in number and outage != branch
        if outage is None or outage in number
    ]
    return np.array(limits, dtype=np.intp).reshape(-1, 4)


def binding_limits(study: Study, limits: IntArray) -> list[list[Any]]:
    """Return the ratings among `limits`, by name and by rising period."""
    names, limits = _names(study), limits[limits[:, CASE] != STATED]
    return [
        [period, names[branch], None if outage == INTACT else names[outage], side]
        for period, branch, outage, side in limits[
            np.argsort(limits[:, PERIOD], kind="stable")[:_MOST_NAMED]
        ].tolist()
    ]


def _names(study: Study) -> list[str]:
    return ["/".join(map(str, label)) for label in study.branches.labels[study.in_grid]]
