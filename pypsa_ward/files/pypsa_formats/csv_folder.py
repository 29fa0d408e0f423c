"""PyPSA's CSV folders."""

import json
from pathlib import Path

import pypsa

from pypsa_ward.errors import WardError
from pypsa_ward.files.causes import blamed_on
from pypsa_ward.files.content import decode, read_bytes
from pypsa_ward.files.json_text import parse_json
from pypsa_ward.files.omissions import warn_about
from pypsa_ward.files.pypsa_formats.csv_table import CsvFile, escape_formulas
from pypsa_ward.files.tables.network import from_tables, is_table_name

_JSON_FILES = ("meta.json", "crs.json")


def read_csv_folder(folder: Path) -> pypsa.Network:
    """Read a network saved by ``Network.export_to_csv_folder`` or `write_csv_folder`, or typed by hand."""
    tables: dict[str, CsvFile] = {}
    attributes, others = {}, []
    for path in sorted(folder.iterdir()):
        name = path.stem.strip().lower()
        if path.name.startswith((".", "~$")):  # what file managers and spreadsheets leave behind
            continue
        if path.is_file() and path.name.lower() in _JSON_FILES:
            with blamed_on(path.name):
                attributes[name] = json.dumps(parse_json(decode(read_bytes(path))))
        elif path.is_file() and path.suffix.lower() == ".csv":
            if name in tables:
                raise WardError(f"{tables[name].title} and {path.name} are the same table; keep one")
            tables[name] = CsvFile(path)
        else:
            others.append(path.name)
    warn_about(others, "these do not end in .csv and were not read: {}")
    return from_tables(tables, attributes)


def write_csv_folder(network: pypsa.Network, folder: Path) -> None:
    """Write a network into a new folder, with no cell that a spreadsheet would run."""
    folder.mkdir()
    network.export_to_csv_folder(folder, encoding="utf-8")
    for path in folder.glob("*.csv"):
        escape_formulas(path)


def check_replaceable(folder: Path, network: pypsa.Network) -> None:
    """Refuse a folder that holds anything but the files of a network."""
    for path in sorted(folder.iterdir()) if folder.is_dir() else []:
        if not (path.is_file() and _is_network_file(path.name.lower(), network)):
            raise WardError(
                f"{folder}: not replaced, since {path.name} is no part of a network; name a new folder"
            )


def _is_network_file(name: str, network: pypsa.Network) -> bool:
    return name in _JSON_FILES or (
        name.endswith(".csv") and is_table_name(name.removesuffix(".csv"), network)
    )
