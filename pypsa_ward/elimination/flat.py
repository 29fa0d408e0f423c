"""Eliminate an island all the way: one balance bus, and one gauge per possibly active limit."""

from dataclasses import replace

import numpy as np

from pypsa_ward.elimination.equivalent import Equivalent
from pypsa_ward.grid import BoolArray, FloatArray, IntArray, PowerFlow, chunks
from pypsa_ward.grid.arrays import NOISE


def flatten(equivalent: Equivalent, sources: IntArray, anchored: BoolArray) -> Equivalent:
    """Replace the branches of each island by gauges, unless the island has an `anchored` bus.

    `sources` are the buses with units. Both go by the original numbers.
    """
    grid, kept = equivalent.grid, equivalent.kept
    flow = PowerFlow(grid)
    flat = ~np.isin(grid.island, grid.island[anchored[kept]])
    stays = ~flat
    stays[flow.grounded] = True
    balance = flow.grounded[grid.island]

    fed = np.isin(kept, [*sources, *(bus for row in equivalent.ports.values() for bus in row)])
    hubs = np.flatnonzero(fed & ~stays)
    limited = np.flatnonzero(
        flat[grid.bus0] & (np.isfinite(grid.lower) | np.isfinite(grid.upper)).any(axis=0)
    )
    factors = np.zeros((len(hubs), len(limited)))
    for chunk in chunks(np.arange(len(limited)), grid.n_buses):
        factors[:, chunk] = flow.ptdf_rows(limited[chunk])[:, hubs].T
    factors[abs(factors) < NOISE] = 0.0
    idle = flow.flows(grid.fixed)
    gauges = [(grid.lower[:, k] - idle[:, k], grid.upper[:, k] - idle[:, k]) for k in limited]

    fixed = grid.fixed.copy()
    np.add.at(fixed.T, balance[~stays], grid.fixed[:, ~stays].T)
    meshed = np.flatnonzero(~flat[grid.bus0])
    remaining = replace(grid, fixed=fixed).part(np.flatnonzero(stays), meshed)
    ports = equivalent.ports | _gauge_ports(kept[hubs], kept[balance[hubs]], factors)
    return Equivalent(
        kept[stays], remaining, equivalent.original[meshed], ports, equivalent.hub_bands, gauges
    )


def _gauge_ports(hubs: IntArray, balance: IntArray, factors: FloatArray) -> dict[int, dict[int, float]]:
    """Each hub feeds its balance bus and the gauges. Hubs with equal factors go through the first."""
    ports: dict[int, dict[int, float]] = {}
    first: dict[tuple[int, bytes], int] = {}
    for hub, target, row in zip(hubs.tolist(), balance.tolist(), factors, strict=True):
        twin = first.setdefault((target, (np.round(row, 12) + 0.0).tobytes()), hub)
        if twin != hub and row.any():
            ports[hub] = {twin: 1.0}
        else:
            ports[hub] = {target: 1.0} | {-1 - int(g): float(row[g]) for g in np.flatnonzero(row)}
    return ports
