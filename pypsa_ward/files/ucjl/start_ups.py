"""Start-up costs that rise with the time for which a unit was off."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pypsa_ward.files.ucjl.section import Section

_COSTS, _DELAYS = "Startup costs ($)", "Startup delays (h)"


@dataclass(frozen=True)
class StartUpTiers:
    """What a start costs, from hot to cold."""

    delays: NDArray[np.float64]  # periods off from which each tier holds
    costs: NDArray[np.float64]


def read_tiers(units: Section, steps_per_hour: int) -> list[StartUpTiers]:
    """Return each unit's tiers as the file states them."""
    tiers = []
    stated = zip(units.entries, units.lists(_DELAYS, [1.0]), units.lists(_COSTS, [0.0]), strict=True)
    for name, (delays,), (costs,) in stated:
        if len(costs) < len(delays):
            units.refuse(name, _COSTS, f'needs a value for each of "{_DELAYS}"')
        if (delays < 0).any():
            units.refuse(name, _DELAYS, "must not be negative")
        # The delays count the tiers, so UnitCommitment.jl never charges a cost that has none.
        tiers.append(StartUpTiers(delays * steps_per_hour, costs[: len(delays)]))
    return tiers


def tier_columns(tiers: list[StartUpTiers], skipped: NDArray[np.bool_]) -> dict[str, NDArray[np.float64]]:
    """Return the generators' columns for all tiers that cost more than the one before them."""
    columns: dict[str, NDArray[np.float64]] = {}
    for unit in np.flatnonzero(~skipped):
        own = tiers[unit]
        for number, tier in enumerate(np.flatnonzero(np.diff(own.costs)) + 1, start=2):
            for name, values in (("cost", own.costs), ("delay", own.delays)):
                column = columns.setdefault(f"start_up_{name}_{number}", np.full(len(tiers), np.nan))
                column[unit] = values[tier]
    return columns
