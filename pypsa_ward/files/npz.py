"""NumPy archives, measured before they are unpacked."""

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pypsa_ward.errors import WardError
from pypsa_ward.files.limits import claim_archive


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """Return the arrays of an ``.npz`` file by name. None may hold Python objects."""
    with zipfile.ZipFile(path) as archive:
        claim_archive(archive)
        return {member.filename.removesuffix(".npy"): _read(archive, member) for member in archive.infolist()}


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    npy = np.lib.format
    with archive.open(member) as file:
        header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = header(file)
        if math.prod(shape) * max(dtype.itemsize, 1) != member.file_size - file.tell():
            raise WardError(f"the array {member.filename[:40]!r} does not have the size that it declares")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)
