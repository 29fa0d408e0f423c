"""Tell a file's format by its content, and hand it to its reader."""

import io
import os
import re
import tempfile
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pypsa

from pypsa_ward.errors import WardError, WardWarning, message_of, option
from pypsa_ward.files.causes import blamed_on
from pypsa_ward.files.content import decode, read_bytes
from pypsa_ward.files.exchange.cgmes import PACKING, read_cgmes
from pypsa_ward.files.exchange.raw import RAW_HEADER, read_raw
from pypsa_ward.files.exchange.ucte import read_ucte
from pypsa_ward.files.json_text import parse_json
from pypsa_ward.files.limits import claim_archive, memory_limit
from pypsa_ward.files.matpower.m_file import parse_m
from pypsa_ward.files.matpower.mat_file import parse_mat
from pypsa_ward.files.matpower.network import from_matpower
from pypsa_ward.files.pandapower_formats import read_pandapower_excel, read_pandapower_json
from pypsa_ward.files.pglib_uc import from_pglib_uc
from pypsa_ward.files.pypsa_formats.csv_folder import read_csv_folder
from pypsa_ward.files.pypsa_formats.excel import read_excel
from pypsa_ward.files.pypsa_formats.hdf5 import read_hdf5
from pypsa_ward.files.pypsa_formats.netcdf import read_netcdf
from pypsa_ward.files.ucjl.instance import from_ucjl
from pypsa_ward.files.workbook import open_workbook

_FORMATS = "UnitCommitment.jl, PGLib-UC, MATPOWER, PyPSA, pandapower, PSS/E RAW, CGMES, UCTE"
_OFFLINE = ("general.allow_network_requests", False)  # else PyPSA asks the internet for its latest version
_TABLES_AS_ATTRIBUTES = ("api.new_components_api", False)  # so that `network.buses` is a table
_HDF5 = b"\x89HDF\r\n\x1a\n"  # also the container of netCDF-4
_CLASSIC_NETCDF = b"CDF"
_PICKLE = re.compile(rb"\x80[\x02-\x05]")
_JSON = re.compile(r"(?:\s|//.*|/\*[\s\S]*?\*/)*+[{\[]")
_MATLAB = re.compile(r"^[ \t]*(?:function\b|(?:\w+\.)?(?:baseMVA|bus)\s*=)", re.MULTILINE)


def read_case(
    path: str | os.PathLike[str],
    *,
    time_series: Any = None,
    max_gib: float | None = None,
    soft_limits: bool | None = None,
) -> pypsa.Network:
    """Read a grid from any supported file.

    The content tells the format, and any file may be gzipped. Nothing in a file is ever run.

    Parameters
    ----------
    path
        A UnitCommitment.jl or PGLib-UC instance, a MATPOWER case (``.m``, ``.mat``), a PyPSA network
        (netCDF, HDF5, CSV folder, Excel), a pandapower net (JSON, Excel), or a grid in PSS/E RAW,
        CGMES or UCTE.
    time_series
        For a pandapower net, as for `from_pandapower`; ``"profiles"`` takes those of a SimBench net.
    max_gib
        The memory that the file may take, in GiB. The default is the environment variable
        ``PYPSA_WARD_MAX_GIB``, or else 1000 times the size of the file, from 0.25 to 32 GiB.
    soft_limits
        For a UnitCommitment.jl instance. By default a flow limit is soft if the file states its penalty.
        True makes the others soft too, at that program's 5,000 per MW, and False makes all hard.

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
    with blamed_on(path):
        file = Path(path).expanduser()
        options = pypsa.option_context(*_OFFLINE, *_TABLES_AS_ATTRIBUTES)
        with options, memory_limit(file, max_gib), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", WardWarning)
            request = _Request(file, time_series, soft_limits)
            network = _read(request)
        if network.c.buses.static.empty:
            raise WardError("it holds no buses")
        if request.time_series is not None:
            raise WardError("time_series= is for pandapower nets, and this is none")
        if request.soft_limits is not None:
            cure = "set overload_penalty on the lines"
            raise WardError(option("soft_limits=") + f" is for UnitCommitment.jl; {cure}")
    for warning in caught:
        if isinstance(warning.message, WardWarning):
            warnings.warn(f"{path}: " + message_of(warning.message), WardWarning, stacklevel=2)
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    return network


@dataclass
class _Request:
    path: Path
    time_series: Any
    soft_limits: bool | None

    def take_series(self) -> Any:
        """Hand the series to the reader that uses them; any that are left over are an error."""
        taken, self.time_series = self.time_series, None
        return taken


def _read(request: _Request) -> pypsa.Network:
    path = request.path
    if path.is_dir():
        suffixes = {file.suffix.lower() for file in path.iterdir()}
        if {".xml", ".zip"} & suffixes and ".csv" not in suffixes:
            raise WardError(f"the folder holds no CSV tables; {PACKING}")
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
        return _read_archive(data, request)
    if _PICKLE.match(data) or path.suffix.lower() in (".p", ".pkl", ".pickle"):
        raise WardError("a pickle can run any code and is never loaded; save the grid as JSON or netCDF")
    return _read_text(data, request)


def _read_container(path: Path) -> pypsa.Network:
    """Read netCDF or HDF5. PyTables marks its files at the root, which lies near the start."""
    with path.open("rb") as file:
        from_pytables = b"PYTABLES_FORMAT_VERSION" in file.read(2**16)
    return read_hdf5(path) if from_pytables else read_netcdf(path)


def _read_archive(data: bytes, request: _Request) -> pypsa.Network:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except zipfile.BadZipFile as error:
        raise WardError(f"byte {len(data)}: the workbook or zip archive is cut short or damaged") from error
    claim_archive(archive)
    members = [name.lower() for name in archive.namelist()]
    if "xl/workbook.xml" in members:
        with open_workbook(data) as workbook:
            if "bus" in workbook.sheetnames and {"parameters", "dtypes"} & set(workbook.sheetnames):
                return read_pandapower_excel(workbook, data, request.take_series())
            return read_excel(workbook)
    if all(name.endswith((".xml", "/")) for name in members):
        return read_cgmes(archive, data)
    raise WardError(f"it is a zip archive of more than XML files, so unpack it; {PACKING}")


def _read_text(data: bytes, request: _Request) -> pypsa.Network:
    suffix = request.path.suffix.lower()
    # In a MATPOWER case, accents are mostly in comments, where a wrong code page does no harm.
    text = decode(data, names_matter=suffix != ".m" or b"bus_name" in data)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise WardError("the file is empty")
    if _JSON.match(text):
        return _read_json(parse_json(text), request)
    if text.lstrip().startswith("##C"):
        return read_ucte(text)
    if RAW_HEADER.match(text) or suffix == ".raw":
        return read_raw(text)
    if "iec.ch/TC57" in text[:2000]:
        raise WardError(f"it is one profile of a model; {PACKING}")
    if _MATLAB.search(text) or suffix == ".m":
        return from_matpower(parse_m(text))
    if suffix == ".csv":
        raise WardError("one CSV table is no network; name the folder that holds buses.csv")
    raise WardError(f"it starts with {text.lstrip()[:20]!r}, which is no known format ({_FORMATS})")


def _read_json(document: Any, request: _Request) -> pypsa.Network:
    keys = document.keys() if isinstance(document, dict) else set()
    if {"Parameters", "Buses"} & keys:
        soft_limits, request.soft_limits = request.soft_limits, None
        return from_ucjl(document, soft_limits=soft_limits)
    if {"time_periods", "thermal_generators"} & keys:
        return from_pglib_uc(document)
    if {"_module", "bus"} & keys:
        return read_pandapower_json(document, request.take_series())
    raise WardError('the JSON is neither UnitCommitment.jl (no "Parameters"), PGLib-UC nor pandapower')
