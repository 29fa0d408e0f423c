"""What must hold before PyPSA imports a network in the layout of its netCDF files."""

import pypsa
import xarray as xr

from pypsa_ward.adapters.pypsa.compat import HAS_CURVES
from pypsa_ward.errors import WardError
from pypsa_ward.files.limits import NUMBER_BYTES, claim


def check_curves_are_readable(tables: list[str]) -> None:
    """Refuse tables of piecewise curves if the installed PyPSA would drop them."""
    if tables and not HAS_CURVES:
        raise WardError(
            f'"{tables[0]}" holds piecewise curves, which need a newer PyPSA than {pypsa.__version__}'
        )


def claim_filled_series(dataset: xr.Dataset, network: pypsa.Network) -> None:
    """Charge the columns that PyPSA adds: a series without a static value gets one for each component."""
    sizes = dataset.sizes
    for components in (network.components[kind] for kind in network.all_components):
        kind, defaults = components.list_name, components.defaults
        for attribute in defaults.index[~defaults["static"].astype(bool)]:
            if (variable := f"{kind}_t_{attribute}") in dataset.variables:
                added = max(sizes.get(f"{kind}_i", 0) - sizes.get(f"{variable}_i", 0), 0)
                claim(NUMBER_BYTES * sizes.get("snapshots", 1) * added, f'the series "{variable}"')
