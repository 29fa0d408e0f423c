"""PyPSA's netCDF files."""

from pathlib import Path

import pypsa
import xarray as xr

from pypsa_ward.errors import WardError
from pypsa_ward.files.content import check_unpacked_size
from pypsa_ward.files.cost_curves import pypsa_has_piecewise_costs


def read_netcdf(path: Path) -> pypsa.Network:
    """Read a network saved by ``Network.export_to_netcdf``."""
    try:
        dataset = xr.open_dataset(
            path.resolve(), engine="netcdf4", decode_cf=False, create_default_indexes=False
        )
    except OSError as error:
        size = path.stat().st_size
        raise WardError(f"the netCDF or HDF5 data, {size} bytes, is cut short or damaged") from error
    with dataset:
        check_unpacked_size(dataset.nbytes)
        if "buses_i" not in dataset.variables:
            raise WardError('it has no variable "buses_i", so it is no PyPSA network')
        check_curves_are_readable([str(name) for name in dataset.dims if str(name).endswith("_attr_i")])
    network = pypsa.Network()
    network.import_from_netcdf(path.resolve())
    return network


def check_curves_are_readable(tables: list[str]) -> None:
    """Refuse tables of piecewise curves if the installed PyPSA would drop them."""
    if tables and not pypsa_has_piecewise_costs():
        raise WardError(
            f'"{tables[0]}" holds piecewise curves, which need a newer PyPSA than {pypsa.__version__}'
        )
