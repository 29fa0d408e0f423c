"""The limits that stand between a unit and the meshed grid."""

import numpy as np

from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.grid import FloatArray
from pypsa_ward.grid.arrays import sum_by
from pypsa_ward.model.named import BEYOND_THE_RANGE


def radial_caps(study: Study) -> FloatArray:
    """Return (periods, generators): the most that radial branches let each generator produce."""
    grid, units = study.grid.without_limits(study.soft), study.grid.units
    ends = np.sort([grid.bus0, grid.bus1], axis=0)
    pairs, corridor = np.unique(ends, axis=1, return_inverse=True)  # parallel branches share a corridor
    corridor, outwards = corridor.ravel(), np.where(grid.bus0 == ends[0], 1.0, -1.0)
    # The most that each corridor carries from its first bus to its second, and back.
    with np.errstate(all="ignore"):
        share = outwards * grid.susceptance / np.bincount(corridor, grid.susceptance)[corridor]
        shift = sum_by(outwards * grid.bias, corridor, pairs.shape[1])[:, corridor]
        band = [
            np.where(np.isfinite(share), (end - grid.bias) / share + shift, np.nan)
            for end in (grid.lower, grid.upper)
        ]
    most = np.full((2, pairs.shape[1], grid.n_periods), np.inf)
    np.fmin.at(most[0], corridor, np.maximum(*band).T)
    np.fmin.at(most[1], corridor, -np.minimum(*band).T)

    # Peel off the leaves. Each passes on the least that it injects, and leaves some room on its corridor.
    least, present, steps = (
        (grid.fixed + sum_by(units.lower, units.bus, grid.n_buses)).T,
        pairs[0] != pairs[1],
        [],
    )
    while True:
        is_leaf = np.bincount(pairs[:, present].ravel(), minlength=grid.n_buses) == 1
        is_leaf[study.power_flow.grounded] = False
        side, chosen = np.nonzero(is_leaf[pairs] & present)
        if not len(chosen):
            break
        leaf, parent, present[chosen] = pairs[side, chosen], pairs[1 - side, chosen], False
        steps.append((leaf, parent, most[side, chosen] - least[leaf]))
        np.add.at(least, parent, least[leaf])
    room = np.full(least.shape, np.inf)
    for leaf, parent, own in reversed(steps):
        room[leaf] = np.minimum(own, room[parent])
    generators = units[np.arange((~study.sheds).sum())]
    caps = np.full((grid.n_periods, len(study.sheds)), np.inf)
    caps[:, ~study.sheds] = room.T[:, generators.bus] + np.where(
        np.isfinite(generators.lower), generators.lower, np.inf
    )
    if (in_service := study.in_service) is not None:  # an outage changes the shares, and what lies behind
        caps[~in_service.all(axis=1)] = np.inf
    return caps + BEYOND_THE_RANGE  # so that the branch takes the dual, and not the unit
