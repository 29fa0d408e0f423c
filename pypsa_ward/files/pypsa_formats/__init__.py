"""PyPSA's own formats: netCDF, HDF5, CSV folders and Excel workbooks."""
