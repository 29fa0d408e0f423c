"""The limits that stand between a unit and the meshed grid."""

import numpy as np

from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.elimination import Radial, build_equivalent
from pypsa_ward.elimination.engine import eliminate
from pypsa_ward.grid import ActiveLimits, FloatArray
from pypsa_ward.grid.arrays import sum_by


def radial_caps(study: Study) -> FloatArray:
    """(periods, generators): the most that the radial limits in front of each generator let it produce."""
    grid = study.grid.without_limits(study.soft)
    limits = ActiveLimits.all_of(grid)
    grounded = np.isin(np.arange(grid.n_buses), study.power_flow.grounded)
    radial = build_equivalent(
        grid, eliminate(grid, limits.branches, [Radial()], protected=grounded, pinned=study.pinned), limits
    )

    def gates(bus: int) -> list[int]:
        """The buses with a radial limit on the way from `bus` to the meshed grid."""
        if bus not in radial.ports:
            return []
        return [bus] * (bus in radial.hub_bands) + gates(next(iter(radial.ports[bus])))

    least = sum_by(grid.units.lower, grid.units.bus, grid.n_buses)
    room = {gate: upper.copy() for gate, (_, upper) in radial.hub_bands.items()}
    for bus in np.unique(grid.units.bus).tolist():
        for gate in gates(bus):
            room[gate] -= least[:, bus]
    caps = np.full((grid.n_periods, len(study.sheds)), np.inf)
    for unit, generator in enumerate(np.flatnonzero(~study.sheds)):
        for gate in gates(int(grid.units.bus[unit])) if np.isfinite(grid.units.lower[:, unit]).all() else ():
            caps[:, generator] = np.minimum(caps[:, generator], room[gate] + grid.units.lower[:, unit])
    return caps
