"""The fields of a case saved as MATLAB data."""

import io
import struct
import zlib
from typing import Any

import numpy as np
from scipy.io import loadmat

from pypsa_ward.errors import WardError
from pypsa_ward.files.limits import NUMBER_BYTES, claim

_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of a zlib-packed element
_STEP_BYTES = 2**14  # unpacks to 17 MB at most


def parse_mat(data: bytes) -> dict[str, Any]:
    """Return the fields of the one case in a MAT-file, saved as a struct or as loose variables."""
    if data.startswith(b"MATLAB 7.3"):
        raise WardError("MAT-files of version 7.3 are not read; save it with `save -v7`")
    _check_size(data)
    variables = loadmat(io.BytesIO(data), simplify_cells=True)
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) > 1:
        raise WardError(f"it holds several cases ({', '.join(cases)}); save one per file")
    fields = next(iter(cases.values()), {"version": "1"} | variables)
    if "bus_name" in fields:
        fields["bus_name"] = [str(name).rstrip() for name in np.atleast_1d(fields["bus_name"])]
    return {name: value for name, value in fields.items() if name == "bus_name" or _has_content(value)}


def _has_content(value: Any) -> bool:
    return not isinstance(value, np.ndarray) or value.size > 0


def _check_size(data: bytes) -> None:
    """Unpack the elements without keeping them, since scipy sets no limit."""
    order = "<" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    position = _HEADER_BYTES
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        start, position = position + 8, position + 8 + size
        if position > len(data):
            raise WardError(f"byte {len(data)}: the MAT-file is cut short")
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            for offset in range(start, position, _STEP_BYTES):
                unpacked = len(stream.decompress(data[offset : min(offset + _STEP_BYTES, position)]))
                claim(NUMBER_BYTES * unpacked, "the unpacked tables")  # MATLAB may store a number in a byte
