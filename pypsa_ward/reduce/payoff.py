"""Whether a reduction would save stock PyPSA any time, judged before the screening is paid for."""

import numpy as np

from pypsa_ward.elimination.shape import flat_is_faster
from pypsa_ward.grid import Grid
from pypsa_ward.screening import BoxScreener

_SMALL = 100  # buses; such a grid is reduced in no time, and people do it to look at the result
_MOST_HUBS = 0.5  # of the buses
_SAMPLE = 3  # periods
_LEFT_BY_THE_LP = 0.5  # of the branches that the box leaves possibly active


def why_it_does_not_pay(grid: Grid) -> str | None:
    """A bus with a unit stays, or becomes a hub with a link that costs more than its lines did.

    So a mesh pays only if most buses have no unit. A flat network pays if few limits can bind.
    """
    hubs = len(np.unique(grid.units.bus))
    if grid.n_buses < _SMALL or not grid.n_branches or hubs <= _MOST_HUBS * grid.n_buses:
        return None
    sample = grid.during(np.unique(np.linspace(0, grid.n_periods - 1, _SAMPLE).astype(np.intp)))
    limits = int(BoxScreener().screen(sample).branches.sum())
    loops = grid.n_branches - grid.n_buses + grid.n_islands
    few_limits = limits * hubs * _LEFT_BY_THE_LP <= grid.n_branches
    if few_limits or flat_is_faster(int(limits * hubs * _LEFT_BY_THE_LP), loops, grid.n_periods):
        return None
    return (
        f"a reduced one would solve no faster: {hubs} of {grid.n_buses} buses have a unit, "
        f"and up to {limits} branches may be congested. The speed of its optimize() does not depend on that"
    )
