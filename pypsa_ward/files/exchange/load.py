"""Recognise an exchange format, and have pypowsybl parse it."""

import re
import tempfile
from pathlib import Path

import pypsa

from pypsa_ward.errors import WardError
from pypsa_ward.files.exchange.network import from_powsybl
from pypsa_ward.files.limits import claim

_RAW_HEADER = re.compile(r"(?:\s*@!.*\n)*+\s*[01]\s*[, ]\s*[\d.]+\s*[, ]\s*(\d\d)\b")
_RAW_REVISIONS = ("32", "33", "35")
_BYTES_PER_BYTE = 20  # pypowsybl's model and our tables, for a byte of text


def exchange_suffix(text: str, suffix: str) -> str | None:
    """Return the suffix by which pypowsybl knows the format of `text`, if it is one of these."""
    if text.lstrip().startswith("##C"):
        return ".uct"
    header = _RAW_HEADER.match(text)
    if header and header[1] in _RAW_REVISIONS:
        return ".raw"
    if header or suffix == ".raw":
        stated = f"revision {header[1]}" if header else "no revision"
        raise WardError(
            f"line 1 states {stated} of PSS/E RAW; save it as revision {', '.join(_RAW_REVISIONS)}"
        )
    return None


def read_exchange(data: bytes, suffix: str) -> pypsa.Network:
    """Read PSS/E (".raw"), UCTE (".uct") or the profiles of one CGMES model (".zip")."""
    try:
        import pypowsybl
    except ImportError as error:
        raise WardError("PSS/E, CGMES and UCTE need pypowsybl: pip install 'pypsa-ward[exchange]'") from error
    claim(_BYTES_PER_BYTE * len(data), "its grid")
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch) / f"grid{suffix}").write_bytes(data)
        try:
            grid = pypowsybl.network.load(path)
        except pypowsybl.PyPowsyblError as error:
            raise WardError(f"pypowsybl cannot read it: {str(error)[:200]}") from error
    return from_powsybl(grid)
