"""Storage units: a store on a bus of its own, with one link to charge and one to discharge."""

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray

from pypsa_ward.adapters.pypsa.adding import add_components, power_range, unused_names
from pypsa_ward.files.omissions import warn_about
from pypsa_ward.files.ucjl.section import Section

_CARRIER = "storage"


def add_storage(network: pypsa.Network, units: Section, buses: pd.Index, steps_per_hour: int) -> None:
    """Add the storage units. PyPSA's `StorageUnit` has neither a charging cost nor minimum rates."""
    grid_buses = units.references("Bus", buses)
    own_buses = unused_names((f"{name} energy" for name in units.names), network.buses.index)
    add_components(network, "Bus", own_buses, carrier=_CARRIER)
    _add_stores(network, units, own_buses, steps_per_hour)

    for action, bus0, bus1 in (("charge", grid_buses, own_buses), ("discharge", own_buses, grid_buses)):
        efficiency = _fraction(units, f"{action.title()} efficiency", 1.0)
        units.require(efficiency > 0, f"{action.title()} efficiency", "must be above zero")
        minimum = f"Minimum {action} rate (MW)"
        low, high = units.series(minimum, 0.0), units.series(f"Maximum {action} rate (MW)")
        units.require((low >= 0) & (low <= high), minimum, "must be from 0 to the maximum")
        # The file measures power at the grid, and a link at its bus0.
        at_grid = efficiency if action == "discharge" else 1.0
        add_components(
            network,
            "Link",
            unused_names((f"{name} {action}" for name in units.names), network.links.index),
            bus0=bus0,
            bus1=bus1,
            carrier=_CARRIER,
            efficiency=efficiency,
            marginal_cost=units.series(f"{action.title()} cost ($/MW)") * at_grid,
            committable=low.any(axis=0),  # a minimum rate holds only while the link runs
            **power_range(low / at_grid, high / at_grid),
        )
    warn_about(
        units.names[(units.flags("Allow simultaneous charging and discharging", True) == 0).any(axis=0)],
        "the ban on simultaneous charging and discharging is not modelled for {}; the cost can be lower",
    )


def _add_stores(network: pypsa.Network, units: Section, own_buses: pd.Index, steps_per_hour: int) -> None:
    low, high = units.series("Minimum level (MWh)", 0.0), units.series("Maximum level (MWh)")
    low[-1] = np.maximum(low[-1], units.numbers("Last period minimum level (MWh)", -np.inf))
    high[-1] = np.minimum(high[-1], units.numbers("Last period maximum level (MWh)", np.inf))
    units.require(low <= high, "Maximum level (MWh)", "is below the minimum level")
    kept = 1 - _fraction(units, "Loss factor", 0.0)  # per step
    e_nom = high.max(axis=0)
    scale = np.where(e_nom > 0, e_nom, 1.0)
    add_components(
        network,
        "Store",
        units.names,
        bus=own_buses,
        carrier=_CARRIER,
        e_nom=e_nom,
        e_min_pu=low / scale,
        e_max_pu=high / scale,
        standing_loss=1 - kept**steps_per_hour,
        e_initial=units.numbers("Initial level (MWh)", 0.0) * kept[0],  # PyPSA skips the first step's loss
    )


def _fraction(units: Section, key: str, default: float) -> NDArray[np.float64]:
    values = units.series(key, default)
    units.require((values >= 0) & (values <= 1), key, "must be from 0 to 1")
    return values
