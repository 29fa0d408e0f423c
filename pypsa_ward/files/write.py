"""Save a network in one of PyPSA's formats."""

import os
from pathlib import Path

import pypsa

from pypsa_ward.adapters.pypsa.export import exportable, unexported
from pypsa_ward.errors import WardError
from pypsa_ward.files.atomic import atomic_output
from pypsa_ward.files.omissions import warn_about
from pypsa_ward.files.pypsa_formats.csv_folder import check_replaceable, write_csv_folder
from pypsa_ward.files.pypsa_formats.hdf5 import write_hdf5


def write_network(network: pypsa.Network, path: str | os.PathLike[str]) -> None:
    """Save a network so that a failure leaves what was at `path` untouched.

    The suffix ``.nc`` gives netCDF, and ``.h5`` or ``.hdf5`` HDF5. No suffix, ``.csv`` or an existing
    folder gives a CSV folder. A warning names what decides the optimum and PyPSA does not save.
    """
    target = Path(path).expanduser()
    suffix = target.suffix.lower()
    if suffix == ".nc":
        write = pypsa.Network.export_to_netcdf
    elif suffix in (".h5", ".hdf5"):
        write = write_hdf5
    elif suffix in ("", ".csv") or target.is_dir():
        check_replaceable(target, network)
        write = write_csv_folder
    else:
        raise WardError(f"{path}: unknown suffix; use .nc, .h5, or none for a CSV folder")
    if network.has_scenarios and suffix != ".nc":
        raise WardError(f"{path}: only netCDF (.nc) can hold a network with scenarios")
    with atomic_output(path) as temporary:
        write(exportable(network), temporary)
    warn_about(unexported(network), "PyPSA's files cannot hold {}; set that again after reading.")
