"""Studies for which older versions of PyPSA build a model that is not the grid's."""

import warnings

import numpy as np
from pypsa import Network

from pypsa_ward.adapters.pypsa.compat import CYCLES_HOLD_INACTIVE, OUTAGES_BY_PERIOD
from pypsa_ward.adapters.pypsa.security import BranchOutages
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import WardWarning
from pypsa_ward.grid.model import connected_parts


def warn_of_known_faults(network: Network, outages: BranchOutages, stacklevel: int = 3) -> None:
    """Warn if the installed PyPSA builds a wrong model of this study."""
    if CYCLES_HOLD_INACTIVE and _inactive_branch_closes_a_loop(Tables(network)):
        warnings.warn(
            "This PyPSA builds a wrong voltage law round an inactive line or transformer, so its optimum is "
            "not the grid's. Remove the inactive branches, or upgrade PyPSA.",
            WardWarning,
            stacklevel=stacklevel,
        )
    if not OUTAGES_BY_PERIOD and outages and _branches_come_and_go(Tables(network)):
        warnings.warn(
            "This PyPSA ignores build years and lifetimes in the flows after an outage, so its schedule may "
            "be neither secure nor the optimum. Upgrade PyPSA.",
            WardWarning,
            stacklevel=stacklevel,
        )


def _inactive_branch_closes_a_loop(tables: Tables) -> bool:
    """Before 1.4, PyPSA keeps such a branch in its cycles, which holds the angles at its ends equal."""
    bus0, bus1 = (np.concatenate([tables.bus_numbers(c, end) for c in PASSIVE]) for end in ("bus0", "bus1"))
    active = np.concatenate([tables.flag(component, "active") for component in PASSIVE])
    if active.all() or min(bus0.min(), bus1.min()) < 0:
        return False
    islands = [len(set(connected_parts(len(tables.buses), bus0[k], bus1[k]))) for k in (active, slice(None))]
    return bool(islands[0] - islands[1] < (~active).sum())  # each one that joins no two islands closes a loop


def _branches_come_and_go(tables: Tables) -> bool:
    """Before 1.4, PyPSA takes the outage factors from one grid for all investment periods."""
    return tables.network.has_investment_periods and any(
        (tables.flag(component, "active") & ~tables.active(component)).any() for component in PASSIVE
    )
