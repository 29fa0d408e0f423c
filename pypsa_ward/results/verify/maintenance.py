"""Maintenance: the number of events, and that each lasts as long as it should."""

import numpy as np

from pypsa_ward.results.verify.assets import UNITS, Assets, hours
from pypsa_ward.results.verify.finding import Findings, apart, fraction
from pypsa_ward.results.verify.solve import Solve


def maintenance(solve: Solve) -> Findings:
    for component in UNITS:
        units = Assets(solve.tables, component).having("maintainable")
        if units and not solve.whole:
            yield "maintenance in earlier windows"
        elif units:
            yield from _events(units)


def _events(units: Assets) -> Findings:
    starts = np.where(units.active, units.series("maintenance_start"), 0.0)
    count = starts.sum(axis=1, keepdims=True)
    yield units.finding("integrality", fraction(starts))
    yield units.total("maintenance", apart(count, units.get("maintenance_events")[:, :1]))

    weights = hours(units.tables, "generators")[:, 0]
    elapsed = weights.cumsum()
    duration = np.broadcast_to(units.get("maintenance_duration"), units.shape)
    covered, cut_short = np.zeros(units.shape), np.zeros(units.shape)
    for scenario, first, unit in np.argwhere(starts > 0.5):
        end = elapsed[first] - weights[first] + duration[scenario, first, unit] * (1 - 1e-6)
        last = np.searchsorted(elapsed, end)
        span = (scenario, slice(first, last + 1), unit)
        covered[span] += 1
        cut_short[scenario, first, unit] = last == len(weights) or not units.active[span].all()
    yield units.finding("maintenance", apart(units.series("maintenance"), covered.clip(max=1)))
    yield units.finding("maintenance", np.maximum(cut_short, covered - 1))
