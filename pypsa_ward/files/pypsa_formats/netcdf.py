"""PyPSA's netCDF files."""

import math
from pathlib import Path

import netCDF4
import pypsa
import xarray as xr

from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import WardError
from pypsa_ward.files.dataset import check_curves_are_readable, claim_filled_series
from pypsa_ward.files.limits import CELL_BYTES, COPIES, LABEL_BYTES, claim


def read_netcdf(path: Path) -> pypsa.Network:
    """Read a network saved by ``Network.export_to_netcdf``."""
    network = pypsa.Network()
    try:
        _claim_variables(path)
        dataset = xr.open_dataset(
            path.resolve(), engine="netcdf4", decode_cf=False, create_default_indexes=False
        )
    except OSError as error:
        size = path.stat().st_size
        raise WardError(f"the netCDF or HDF5 data, {size} bytes, is cut short or damaged") from error
    with dataset:
        if "buses_i" not in dataset.variables:
            raise WardError('it has no variable "buses_i", so it is no PyPSA network')
        check_curves_are_readable([str(name) for name in dataset.dims if str(name).endswith("_attr_i")])
        claim_filled_series(dataset, network)
    network.import_from_netcdf(path.resolve())
    _drop_false_scenarios(network)
    return network


def _drop_false_scenarios(network: pypsa.Network) -> None:
    """PyPSA reads a dual by piece or outage as one by scenario, and repeats each table of defaults."""
    for c in () if network.has_scenarios else network.components:
        if c.static.index.nlevels > 1:
            c.static = Tables(network).static(c.name)


def _claim_variables(path: Path) -> None:
    """Charge what the file declares, before xarray touches any of it."""
    with netCDF4.Dataset(path.resolve()) as file:
        for name, dimension in file.dimensions.items():
            each = CELL_BYTES if "_t_" in name else LABEL_BYTES
            claim(each * len(dimension), f'the {len(dimension)} labels of "{name[:40]}"')
        for name, variable in file.variables.items():
            each = CELL_BYTES if variable.dtype is str else COPIES * max(variable.dtype.itemsize, 8)
            claim(each * math.prod(map(int, variable.shape)), f'the variable "{name[:40]}"')
