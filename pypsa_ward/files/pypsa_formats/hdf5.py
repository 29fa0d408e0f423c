"""PyPSA's HDF5 files.

pandas keeps column names and text in such a file as pickles, and PyTables opens any pickle that it
meets. While a file is read, an audit hook therefore lets a pickle name only arrays and time types.
"""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import pypsa

from pypsa_ward.errors import WardError
from pypsa_ward.files.causes import require_package
from pypsa_ward.files.dataset import check_curves_are_readable
from pypsa_ward.files.limits import COPIES, LABEL_BYTES, claim

_PLAIN_DATA = re.compile(
    r"""
    numpy:(ndarray|dtype)
    | numpy\._?core\.multiarray:(_reconstruct|scalar)
    | numpy\._?core\.numeric:_frombuffer
    | datetime:(timedelta|timezone)
    | pandas\._libs\.tslibs\.offsets:(Week|Day|Hour|Minute|Second)
    | _codecs:encode
    """,
    re.VERBOSE,
)
_refused: ContextVar[list[str] | None] = ContextVar("refused", default=None)  # None: no file is being read


def read_hdf5(path: Path) -> pypsa.Network:
    """Read a network saved by ``Network.export_to_hdf5``."""
    tables = require_package("tables", "hdf5")
    network = pypsa.Network()
    try:
        with _only_plain_pickles():
            with tables.open_file(path) as file:
                for leaf in file.walk_nodes("/", "Leaf"):
                    # A series has no labels of its own.
                    labels = 0 if "_t/" in leaf._v_pathname or "/_i_" in leaf._v_pathname else int(leaf.nrows)
                    size = COPIES * int(leaf.size_in_memory) + LABEL_BYTES * labels
                    claim(size, f'"{leaf._v_pathname[:60]}"')
                if "/buses" not in file:
                    raise WardError('it has no table "buses", so it is no PyPSA network')
                check_curves_are_readable([name for name in file.root._v_children if name.endswith("_p")])
            network.import_from_hdf5(path.resolve())
    except tables.HDF5ExtError as error:
        raise WardError(f"the HDF5 data, {path.stat().st_size} bytes, is cut short or damaged") from error
    return network


def write_hdf5(network: pypsa.Network, path: Path) -> None:
    """Write a network as HDF5."""
    require_package("tables", "hdf5")
    network.export_to_hdf5(path)


@contextmanager
def _only_plain_pickles() -> Iterator[None]:
    _install_hook()
    refused: list[str] = []
    token = _refused.set(refused)
    try:
        yield
    finally:
        _refused.reset(token)
        if refused:  # PyTables swallows the hook's own error
            raise WardError(f"it holds a pickle that names {refused[0]}; code named by a file is never run")


@cache
def _install_hook() -> None:
    """Install the hook once. Python cannot remove it, but it is idle unless this thread reads a file."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "pickle.find_class" and (refused := _refused.get()) is not None:
            module, name = arguments
            if not _PLAIN_DATA.fullmatch(f"{module}:{name}"):
                refused.append(f"{module[:80]}.{name[:80]}")
                raise WardError(f"refused to unpickle {refused[-1]}")

    sys.addaudithook(hook)
