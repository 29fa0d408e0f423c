"""What a screening method has to do."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

import numpy as np

from pypsa_ward.grid import ActiveLimits, FloatArray, Grid


@runtime_checkable
class Screener(Protocol):
    """Decides which flow limits may bind.

    The reduction is exact if no limit that is left out can be broken while the others hold.
    """

    def screen(self, grid: Grid) -> ActiveLimits:
        """Mark the limits to keep, in two boolean arrays of the shape of ``grid.upper``."""


def by_island(grid: Grid, screen: Callable[[Grid], ActiveLimits]) -> ActiveLimits:
    """Apply a method that assumes one power balance to each island."""
    active = ActiveLimits.none_of(grid)
    for island, _, branches in grid.islands():
        found = screen(island)
        active.lower[:, branches], active.upper[:, branches] = found.lower, found.upper
    return active


def reaches(flow: FloatArray, limit: FloatArray) -> np.ndarray:
    """Whether `flow` comes up to `limit`, give or take rounding.

    Only a limit that stays strictly slack is dropped, so two that imply each other both stay.
    """
    return flow >= limit - 1e-4 - 1e-7 * np.minimum(abs(limit), 1e12)
