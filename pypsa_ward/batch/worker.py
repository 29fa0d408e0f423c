"""What runs in a worker. Only its arguments and its result travel, so no disk has to be shared."""

import tempfile
import threading
from pathlib import Path
from typing import Any

from pypsa import Network

from pypsa_ward.adapters.pypsa.export import exportable
from pypsa_ward.adapters.pypsa.record import SOLUTION
from pypsa_ward.solve.optimize import optimize
from pypsa_ward.solve.remote_warnings import collected_away_from

FIGURES = ("objective", "bound", "gap", "shed_mwh", "seconds")
NETCDF_LOCK = threading.Lock()  # the netCDF library crashes when two threads use it


def solve_scenario(
    network: Network, options: dict[str, Any], home: str
) -> tuple[dict[str, Any], bytes | None]:
    """The outcome, and the solved network as netCDF if there is a checked schedule.

    Away from the `home` process nobody may see a warning, so ours travel in the outcome.
    """
    with collected_away_from(home) as said:
        status, condition = optimize(network, **options)
    outcome: dict[str, Any] = {"status": status, "condition": condition, "warnings": said}
    if status != "ok":
        return outcome, None
    note = network.meta[SOLUTION]
    outcome |= {key: note[key] for key in (*FIGURES, "binding_limits") if key in note}
    with tempfile.TemporaryDirectory() as scratch, NETCDF_LOCK:
        file = Path(scratch) / "solved.nc"
        exportable(network).export_to_netcdf(file)
        return outcome, file.read_bytes()
