"""What runs in a worker. Only its arguments and its result travel, so no disk has to be shared."""

from __future__ import annotations

import tempfile
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pypsa_ward.adapters.pypsa.export import exportable
from pypsa_ward.adapters.pypsa.record import SOLUTION
from pypsa_ward.solve.optimize import optimize

if TYPE_CHECKING:
    from pypsa import Network

FIGURES = ("objective", "bound", "gap", "shed_mwh", "seconds")
NETCDF_LOCK = threading.Lock()  # the netCDF library crashes when two threads use it


def solve_scenario(network: Network, options: dict[str, Any]) -> tuple[dict[str, Any], bytes | None]:
    """The outcome, and the solved network as netCDF if there is a checked schedule."""
    status, condition = optimize(network, **options)
    outcome = {"status": status, "condition": condition}
    if status != "ok":
        return outcome, None
    note = network.meta[SOLUTION]
    outcome |= {key: note[key] for key in (*FIGURES, "binding_limits") if key in note}
    with tempfile.TemporaryDirectory() as scratch, NETCDF_LOCK:
        file = Path(scratch) / "solved.nc"
        exportable(network).export_to_netcdf(file)
        return outcome, file.read_bytes()
