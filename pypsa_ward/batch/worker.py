"""What runs in a worker. Only its arguments and its result travel, so no disk has to be shared."""

import os
import tempfile
import threading
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from pypsa import Network

from pypsa_ward.adapters.pypsa.export import exportable
from pypsa_ward.adapters.pypsa.record import SOLUTION
from pypsa_ward.errors import WardWarning
from pypsa_ward.solve.optimize import optimize

FIGURES = ("objective", "bound", "gap", "shed_mwh", "seconds")
NETCDF_LOCK = threading.Lock()  # the netCDF library crashes when two threads use it
_INTERPRETER = uuid.uuid4().hex


def this_process() -> str:
    """The number alone can repeat on another machine, and a fork inherits the rest."""
    return f"{_INTERPRETER}-{os.getpid()}"


def solve_scenario(
    network: Network, options: dict[str, Any], home: str
) -> tuple[dict[str, Any], bytes | None]:
    """The outcome, and the solved network as netCDF if there is a checked schedule.

    Away from the `home` process nobody may see a warning, so ours travel in the outcome.
    """
    said: list[str] = []
    with nullcontext() if home == this_process() else _collecting(said):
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


@contextmanager
def _collecting(said: list[str]) -> Iterator[None]:
    show = warnings.showwarning

    def collect(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if issubclass(category, WardWarning):
            said.append(str(message))
        else:
            show(message, category, *place)

    with warnings.catch_warnings(action="always", category=WardWarning):
        warnings.showwarning = collect  # type: ignore[assignment]
        yield
