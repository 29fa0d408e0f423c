"""Read a solved network's dispatch, and run the DC power flow that it causes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_ward.adapters.pypsa.branches import Branches
from pypsa_ward.adapters.pypsa.injections import load_injection
from pypsa_ward.adapters.pypsa.study import power_flow
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.grid import FloatArray, IntArray, PowerFlow
from pypsa_ward.grid.arrays import sum_by

if TYPE_CHECKING:
    from pypsa import Network

ONE_PORTS = ("Generator", "StorageUnit", "Store")
MULTI_PORTS = ("Link", "Process")


@dataclass(frozen=True)
class Topology:
    """The periods in which the same branches are in service."""

    periods: IntArray
    branches: IntArray
    flow: PowerFlow


@dataclass(frozen=True)
class Flows:
    injection: FloatArray  # (periods, buses)
    imbalance: FloatArray  # (periods, buses) each island's surplus, at one of its buses
    angles: FloatArray  # (periods, buses) with mean zero on each island, as after PyPSA's optimisation
    flows: FloatArray  # (periods, branches)
    topologies: list[Topology]


def solved_snapshots(network: Network) -> pd.Index:
    """The snapshots with a result. PyPSA fills those that it did not solve with zeros, even for loads."""
    if not any(network.c[component].dynamic["p"].size for component in ("Load", *ONE_PORTS, *MULTI_PORTS)):
        return network.snapshots if network._objective is not None else network.snapshots[:0]
    tables = Tables(network)
    busy = np.zeros(tables.n_periods, dtype=bool)
    for component in ("Load", *ONE_PORTS, *MULTI_PORTS):
        busy |= np.nan_to_num(tables.dense(component, "p", 0.0)).any(axis=1)
    idle_by_right = ~np.nan_to_num(tables.dense("Load", "p_set")).any(axis=1)
    return network.snapshots[(busy | idle_by_right).reshape(tables.n_scenarios, -1).all(axis=0)]


def run_power_flow(tables: Tables, branches: Branches) -> Flows:
    """The flows that the stored dispatch and the loads' set-points cause.

    A branch outside the voltage law carries the flow that is stored for it, like a link.
    """
    injection = driving = _injection(tables)
    imbalance, angles = np.zeros(injection.shape), np.zeros(injection.shape)
    flows = np.zeros(branches.active.shape)
    if branches.lawless.any():
        stored = np.hstack([tables.dense(component, "p0", 0.0) for component in PASSIVE])
        flows = np.where(branches.lawless & branches.active, stored, 0.0)
        driving = injection - branches.grid.outflow(flows)
    topologies = []
    _, first, kind = np.unique(
        np.packbits(branches.active, axis=1) if branches.active.size else np.zeros((tables.n_periods, 1)),
        axis=0,
        return_index=True,
        return_inverse=True,
    )
    for number, example in enumerate(first):
        periods = np.flatnonzero(kind.ravel() == number)
        present = np.flatnonzero(branches.active[example] & ~branches.lawless)
        grid = branches.grid.part(np.arange(len(tables.buses)), present).during(periods)
        flow = power_flow(grid, tables)
        theta = flow.angles(driving[periods])
        flows[np.ix_(periods, present)] = flow.flows_at(theta) + grid.bias
        mean = sum_by(theta, grid.island, grid.n_islands) / np.bincount(grid.island)
        angles[periods] = theta - mean[:, grid.island]
        imbalance[np.ix_(periods, flow.grounded)] = sum_by(driving[periods], grid.island, grid.n_islands)
        topologies.append(Topology(periods, present, flow))
    return Flows(injection, imbalance, angles, flows, topologies)


def _injection(tables: Tables) -> FloatArray:
    injection = load_injection(tables)
    for component in ONE_PORTS:
        power = tables.dense(component, "p", 0.0) * tables.dense(component, "sign")
        injection += sum_by(
            np.where(tables.active(component), power, 0.0), tables.bus_numbers(component), len(tables.buses)
        )
    for component in MULTI_PORTS:
        for column in tables.bus_columns(component):
            bus = tables.bus_numbers(component, column)
            power = tables.dense(component, column.replace("bus", "p"), 0.0)
            injection -= sum_by(power[:, bus >= 0], bus[bus >= 0], len(tables.buses))
    return injection
