"""One account of the memory that a file will take, charged before each part of it is built."""

import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pypsa_ward.errors import WardError

MAX_GIB = 32  # a year of hourly data for 13659pegase comes to about 27
MAX_GROWTH = 1000  # memory over size on disk
ALWAYS_ALLOWED_BYTES = 2**28
VARIABLE = "PYPSA_WARD_MAX_GIB"

# What the parts take at the peak, with the copies that decoding, pandas and PyPSA make.
COPIES = 3
NUMBER_BYTES = 8 * COPIES
CELL_BYTES = 80  # a short text as a Python object
LABEL_BYTES = 400  # a snapshot or a component, with its row of defaults


@dataclass
class _Account:
    left: float
    limit: str  # in words


_account: ContextVar[_Account | None] = ContextVar("account", default=None)


@contextmanager
def memory_limit(path: Path, max_gib: float | None = None) -> Iterator[None]:
    """Open the account for a file or folder. A limit that the user states replaces both of ours."""
    stated = os.environ.get(VARIABLE) if max_gib is None else max_gib
    if stated not in (None, ""):
        gib = _positive(stated)
        account = _Account(gib * 2**30, f"{gib:g} GiB")
    else:
        files = [file for file in path.iterdir() if file.is_file()] if path.is_dir() else [path]
        in_step = max(ALWAYS_ALLOWED_BYTES, MAX_GROWTH * sum(file.stat().st_size for file in files))
        account = _Account(in_step, f"{in_step / 2**20:.0f} MiB ({MAX_GROWTH} times its size, or 256)")
        if in_step >= MAX_GIB * 2**30:
            account = _Account(MAX_GIB * 2**30, f"{MAX_GIB} GiB")
    token = _account.set(account)
    try:
        yield
    finally:
        _account.reset(token)


def claim(size: float, what: str) -> None:
    """Charge `size` bytes to the file that is being read, and refuse it once the total passes the limit."""
    if (account := _account.get()) is None:
        return
    account.left -= size
    if not account.left >= 0:
        raise WardError(
            f"{what} would take the memory past the limit of {account.limit}; "
            f"if the file is sound, raise it with max_gib= or {VARIABLE}"
        )


def claim_archive(archive: zipfile.ZipFile) -> None:
    """Charge a zip archive's members. Python never unpacks more than they declare."""
    claim(COPIES * sum(member.file_size for member in archive.infolist()), "the unpacked archive")


def _positive(stated: Any) -> float:
    with suppress(TypeError, ValueError):
        if float(stated) > 0:
            return float(stated)
    raise WardError(f"max_gib and {VARIABLE} must be a positive number of GiB, not {stated!r}")
