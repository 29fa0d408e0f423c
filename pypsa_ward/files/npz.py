"""NumPy archives, measured before they are unpacked."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pypsa_ward.files.limits import claim, claim_archive


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """Return the arrays of an ``.npz`` file by name. None may hold Python objects."""
    with zipfile.ZipFile(path) as archive, np.load(path, allow_pickle=False) as file:
        claim_archive(archive)
        arrays = dict(file)
    claim(sum(array.size for array in arrays.values()), "its arrays")  # empty texts take no room in a file
    return arrays
