"""What every route hands back, and the note that it leaves on the network."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.record import SOLUTION, as_ranges
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import WardWarning
from pypsa_ward.solve.request import Request

if TYPE_CHECKING:
    from pypsa import Network


@dataclass(frozen=True)
class Ending:
    """`solved` holds the results if there is a checked schedule. With a callback it is the user's network."""

    condition: str
    solved: Network | None = None


def leave_note(network: Network, request: Request, **facts: Any) -> None:
    """Say how the results came about. docs/record.md lists the keys."""
    network.meta = network.meta | {
        SOLUTION: {
            "objective": float(compat.objective(network) or 0.0),
            "linearized": request.linearized,
            "multi_period": request.multi_period,
            "snapshots": as_ranges(network.snapshots.get_indexer(request.snapshots)),
            **facts,
        }
    }


def void_duals(network: Network, request: Request) -> None:
    """Put NaN in place of every dual of this solve, and say so."""
    warnings.warn(
        f"The duals from {request.settings.solver} do not prove the optimum, so the prices are NaN; "
        "solve with HiGHS or Gurobi for prices.",
        WardWarning,
        stacklevel=5,
    )
    rows = Tables(network, request.snapshots).rows
    for c in network.components:
        for attribute, frame in c.dynamic.items():
            if frame.size and (attribute == "marginal_price" or attribute.startswith("mu_")):
                c.dynamic[attribute] = voided = frame.copy()
                voided.iloc[rows] = np.nan
    network.c.global_constraints.static["mu"] = np.nan
