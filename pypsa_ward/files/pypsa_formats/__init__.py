"""PyPSA's own formats: netCDF, HDF5, CSV folders and Excel workbooks."""

from pypsa_ward.files.pypsa_formats.csv_folder import (
    check_replaceable,
    read_csv_folder,
    write_csv_folder,
)
from pypsa_ward.files.pypsa_formats.excel import read_excel
from pypsa_ward.files.pypsa_formats.hdf5 import read_hdf5, write_hdf5
from pypsa_ward.files.pypsa_formats.netcdf import read_netcdf

__all__ = [
    "check_replaceable",
    "read_csv_folder",
    "read_excel",
    "read_hdf5",
    "read_netcdf",
    "write_csv_folder",
    "write_hdf5",
]
