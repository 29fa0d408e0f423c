"""The full grid that a reduced network keeps hold of.

Whatever has to be right on the whole grid runs on it: the reduced network trades its tables for the full
ones, with the user's edits carried over, and afterwards trades them back, with the results.
"""

from pypsa_ward.full_grid.holder import (
    NO_FULL_GRID,
    FullGrid,
    full_grid_of,
    full_network,
    lacks_its_grid,
    note_outcome,
    on_the_full_grid,
)

__all__ = [
    "NO_FULL_GRID",
    "FullGrid",
    "full_grid_of",
    "full_network",
    "lacks_its_grid",
    "note_outcome",
    "on_the_full_grid",
]
