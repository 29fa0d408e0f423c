"""Kirchhoff's voltage law as PyPSA states it, built sparsely."""

import linopy
import numpy as np
import scipy.sparse as sp
import xarray as xr
from pypsa import Network

from pypsa_ward.adapters.linopy.rows import padded
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.adapters.pypsa.tables import PASSIVE

NAME = "Kirchhoff-Voltage-Law"
_SCALE = 1e5  # PyPSA's
_MOST_DENSE_TERMS = 1_000_000


def is_too_large_for_pypsa(study: Study) -> bool:
    """PyPSA holds a term for each period, cycle and branch: 16 GB do not suffice for 6,000 buses."""
    grid = study.grid
    cycles = grid.n_branches - grid.n_buses + grid.n_islands
    return not study.tables.scenarios and grid.n_periods * cycles * grid.n_branches > _MOST_DENSE_TERMS


def add_voltage_law(network: Network, study: Study) -> None:
    """Complete a model that was built without cycles. All branches of `study` must be in its grid."""
    network.determine_network_topology(skip_isolated_buses=True)
    model, grid, labels = network.model, study.grid, study.branches.labels[study.in_grid]
    parts = []
    for sub in network.c.sub_networks.static["obj"]:
        signs, position = sp.coo_array(sub.C), labels.get_indexer(sub.branches().index)
        parts.append(
            sp.csr_array((signs.data, (signs.col, position[signs.row])), (signs.shape[1], len(labels)))
        )
    cycles = sp.csr_array(sp.vstack(parts) @ sp.diags_array(_SCALE / grid.susceptance))

    flows = np.zeros(grid.bias.shape, dtype=np.intp)
    for component in PASSIVE:
        if (own := labels.get_level_values(0) == component).any():
            variable = model[f"{component}-s"].labels.transpose("snapshot", "name")
            flows[:, own] = variable.to_numpy()[
                :, variable.indexes["name"].get_indexer(labels[own].droplevel(0))
            ]
    columns, weights = padded(cycles, int(np.diff(cycles.indptr).max()))
    dims = ("snapshot", "cycle", "_term")
    terms = xr.Dataset(
        {
            "vars": (dims, np.where(columns >= 0, flows[:, columns], -1)),
            "coeffs": (dims, np.broadcast_to(weights, (grid.n_periods, *weights.shape))),
        },
        variable.isel(name=0, drop=True).coords,
    ).assign_coords(cycle=np.arange(len(columns)))
    shifts = xr.DataArray((cycles @ grid.bias.T).T, terms.coords, dims[:2])
    model.add_constraints(linopy.LinearExpression(terms, model), "=", shifts, name=NAME)
