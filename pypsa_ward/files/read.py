"""Tell a file's format by its content, and hand it to its reader."""

import os
import re
import tempfile
import warnings
from pathlib import Path

import pypsa

from pypsa_ward.errors import WardError, WardWarning
from pypsa_ward.files.content import decode, read_bytes
from pypsa_ward.files.json_text import parse_json
from pypsa_ward.files.matpower import from_matpower, parse_m, parse_mat
from pypsa_ward.files.pandapower_formats import read_pandapower_excel, read_pandapower_json
from pypsa_ward.files.pypsa_formats import read_csv_folder, read_hdf5, read_netcdf
from pypsa_ward.files.ucjl import from_ucjl

_FORMATS = (
    "UnitCommitment.jl JSON, MATPOWER .m or .mat, PyPSA netCDF, HDF5 or CSV folder, pandapower JSON or .xlsx"
)
_HDF5 = b"\x89HDF\r\n\x1a\n"  # also the container of netCDF-4
_CLASSIC_NETCDF = b"CDF"
_PICKLE = re.compile(rb"\x80[\x02-\x05]")
_JSON = re.compile(r"(?:\s|//.*|/\*[\s\S]*?\*/)*+[{\[]")
_MATLAB = re.compile(r"^[ \t]*(?:function\b|(?:\w+\.)?(?:baseMVA|bus)\s*=)", re.MULTILINE)


def read_case(path: str | os.PathLike[str]) -> pypsa.Network:
    """Read a grid from any supported file.

    The content tells the format, and any file may be gzipped. Nothing in a file is ever run.

    Parameters
    ----------
    path
        A UnitCommitment.jl instance, a MATPOWER case (``.m``, ``.mat``), a PyPSA network (netCDF,
        HDF5, CSV folder) or a pandapower net (JSON, Excel).

    Returns
    -------
    pypsa.Network

    Raises
    ------
    WardError
        In one line that names the file, the place and the cause.

    Warns
    -----
    WardWarning
        For everything in the file that could change the optimum and is not modelled.

    Examples
    --------
    >>> network = read_case("1354pegase.json.gz")  # doctest: +SKIP
    """
    try:
        # PyPSA would otherwise ask the internet for its latest version on every import of a file.
        offline = pypsa.option_context("general.allow_network_requests", False)
        with offline, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", WardWarning)
            network = _read(Path(path).expanduser())
        if network.buses.empty:
            raise WardError("it holds no buses")
    except Exception as error:  # the parsers underneath raise every kind for a damaged file
        raise WardError(f"{path}: {_cause(error)}") from error
    for warning in caught:
        if issubclass(warning.category, WardWarning):
            warnings.warn(f"{path}: {warning.message}", WardWarning, stacklevel=2)
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    return network


def _read(path: Path) -> pypsa.Network:
    if path.is_dir():
        return read_csv_folder(path)
    if path.exists() and not path.is_file():
        raise WardError("it is neither a file nor a folder")
    with path.open("rb") as file:
        if file.read(len(_HDF5)).startswith((_HDF5, _CLASSIC_NETCDF)):
            return _read_container(path)

    data = read_bytes(path)
    if data.startswith((_HDF5, _CLASSIC_NETCDF)):
        with tempfile.TemporaryDirectory() as scratch:
            unpacked = Path(scratch) / "network"
            unpacked.write_bytes(data)
            return _read_container(unpacked)
    if data.startswith(b"MATLAB") and b"MAT-file" in data[:24]:
        return from_matpower(parse_mat(data))
    if data.startswith(b"PK\x03\x04"):
        return read_pandapower_excel(data)
    if _PICKLE.match(data) or path.suffix.lower() in (".p", ".pkl", ".pickle"):
        raise WardError("a pickle can run any code and is never loaded; save the grid as JSON or netCDF")
    return _read_text(data, path.suffix.lower())


def _read_container(path: Path) -> pypsa.Network:
    """Read netCDF or HDF5. PyTables marks its files at the root, which lies near the start."""
    with path.open("rb") as file:
        from_pytables = b"PYTABLES_FORMAT_VERSION" in file.read(2**16)
    return read_hdf5(path) if from_pytables else read_netcdf(path)


def _read_text(data: bytes, suffix: str) -> pypsa.Network:
    # In a MATPOWER case, accents are mostly in comments, where a wrong code page does no harm.
    text = decode(data, names_matter=suffix != ".m" or b"bus_name" in data)
    if not text.strip():
        raise WardError("the file is empty")
    if _JSON.match(text):
        document = parse_json(text)
        if isinstance(document, dict) and {"Parameters", "Buses"} & document.keys():
            return from_ucjl(document)
        if isinstance(document, dict) and {"_module", "bus"} & document.keys():
            return read_pandapower_json(document)
        raise WardError('the JSON is neither UnitCommitment.jl (no "Parameters" or "Buses") nor pandapower')
    if _MATLAB.search(text) or suffix == ".m":
        return from_matpower(parse_m(text))
    if suffix == ".csv":
        raise WardError("one CSV table is no network; name the folder that holds buses.csv")
    raise WardError(f"it starts with {text.lstrip()[:20]!r}, which is no known format ({_FORMATS})")


def _cause(error: Exception) -> str:
    """Put an error into one line."""
    if isinstance(error, WardError):
        cause = str(error)
    elif isinstance(error, OSError) and error.strerror:
        cause = f"cannot be read: {error.strerror}"
    else:
        cause = f"cannot be read; it may be damaged ({type(error).__name__}: {str(error).strip()[-200:]})"
    return " ".join(cause.split())
