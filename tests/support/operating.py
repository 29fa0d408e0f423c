"""Random interfaces and planned outages, and stock PyPSA with plain rows as their judge."""

import numpy as np
import pandas as pd
import xarray as xr

import pypsa_ward as pw
from pypsa_ward.adapters.pypsa.compat import clone
from tests.grids import random_grid, stock

# Each is a keyword of `optimize` that sends a small study down another way.
WAYS = {
    "direct": {},
    "lean": {"assign_all_duals": True},
    "callback": {"extra_functionality": lambda network, snapshots: None},
    "stock": {"keep_files": True},
}


def grid(seed, **options):
    return random_grid(
        seed, **{"buses": 12, "snapshots": 3, "loops": 7, "tight": 0.5, "penalty": 900.0} | options
    )


def take_out(n, outages):
    """`outages` has the positions of the snapshots in which each line is out."""
    positions = np.arange(len(n.snapshots))
    n.lines_t["in_service"] = pd.DataFrame(
        {k: ~np.isin(positions, at) for k, at in outages.items()}, n.snapshots
    )
    return n


def flows_without(n, lost):
    """(lines, lines): the flows without the `lost` lines per MW of those before, or None for a split."""
    ends = [np.eye(len(n.buses))[n.buses.index.get_indexer(n.lines[end])] for end in ("bus0", "bus1")]
    incidence = ends[0] - ends[1]
    weighted = incidence * (~n.lines.index.isin(lost) / n.lines.x.to_numpy())[:, None]
    laplacian = incidence.T @ weighted
    is_whole = np.linalg.matrix_rank(laplacian) == np.linalg.matrix_rank(incidence)
    return weighted @ np.linalg.pinv(laplacian) @ incidence.T if is_whole else None


def by_topology(n, outages=(), factor=1.0, rows=None):
    """The cost and the prices from one stock solve for each snapshot, with plain rows for the `outages`."""
    cost, prices = 0.0, []
    for snapshot in n.snapshots:
        own, in_service = clone(n), n.lines_t.get("in_service", pd.DataFrame(index=n.snapshots)).loc[snapshot]
        own.lines_t.pop("in_service", None)
        own.remove("Line", in_service.index[~in_service.astype(bool)])
        own.remove("GlobalConstraint", own.global_constraints.index)

        def secure(network, snapshots):
            flow, rating = network.model["Line-s"], factor * network.lines.s_nom
            for number, lost in enumerate(outages):
                if (after := flows_without(network, lost)) is not None:
                    names = {"limit": network.lines.index.rename("limit"), "name": network.lines.index}
                    moved = flow @ xr.DataArray(np.where(abs(after) > 1e-12, after, 0), names, list(names))
                    bound = xr.DataArray(rating.to_numpy(), {"limit": names["limit"]})
                    network.model.add_constraints(moved <= bound, name=f"upper {number}")
                    network.model.add_constraints(moved >= -bound, name=f"lower {number}")
            if rows is not None:
                rows(network, snapshots)

        solved = stock(own, snapshots=[snapshot], extra_functionality=secure)
        cost += solved.objective
        prices.append(solved.buses_t.marginal_price.loc[snapshot])
    return cost, pd.DataFrame(prices)


def assert_rents_add_up(solved):
    """They are what loads pay less what all else earns, and each limit is met where it has a price."""
    binding, hours = pw.binding_constraints(solved), solved.snapshot_weightings["objective"]
    surplus = -(solved.buses_t.p * solved.buses_t.marginal_price).sum(axis=1) * hours
    rents = binding.groupby("snapshot")["rent"].sum().reindex(solved.snapshots, fill_value=0.0)
    np.testing.assert_allclose(rents, surplus, atol=1e-3, rtol=1e-6)
    assert (abs(binding["flow"] - binding["limit"]) < 1e-4).all() or len(pw.verify(solved).overloads)
    return binding
