"""Tell a file's format and hand it to its reader."""

import json
import os
from pathlib import Path

import pypsa

from pypsa_ward.adapters.files.content import decode, read_bytes
from pypsa_ward.adapters.files.ucjl import from_ucjl


def read_case(path: str | os.PathLike[str]) -> pypsa.Network:
    """Read a UnitCommitment.jl instance, plain or gzipped."""
    return from_ucjl(json.loads(decode(read_bytes(Path(path)))))
