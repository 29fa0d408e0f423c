"""Read a solved network's dispatch, and run the DC power flow that it causes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.branches import Branches
from pypsa_ward.adapters.pypsa.delays import port_power
from pypsa_ward.adapters.pypsa.study import power_flow
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.grid import FloatArray, IntArray, PowerFlow
from pypsa_ward.grid.arrays import sum_by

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
        return network.snapshots if compat.objective(network) is not None else network.snapshots[:0]
    tables = Tables(network)
    busy = np.zeros(tables.n_periods, dtype=bool)
    for component in ("Load", *ONE_PORTS, *MULTI_PORTS):
        busy |= np.nan_to_num(tables.dense(component, "p", 0.0)).any(axis=1)
    idle_by_right = ~np.nan_to_num(tables.dense("Load", "p_set")).any(axis=1)
    return network.snapshots[(busy | idle_by_right).reshape(tables.n_scenarios, -1).all(axis=0)]


def run_power_flow(
    tables: Tables, branches: Branches, losses: FloatArray | None = None, *, known: PowerFlow | None = None
) -> Flows:
    """The flows that the stored dispatch and the loads' set-points cause.

    A branch outside the voltage law carries the flow that is stored for it, like a link.
    Half of each branch's `losses` is drawn at either end, and its flow is the one in the middle.
    """
    injection = driving = bus_injection(tables)
    if losses is not None:
        every = branches.grid
        driving = injection - sum(sum_by(losses / 2, end, every.n_buses) for end in (every.bus0, every.bus1))
        in_p0 = losses / 2 * branches.of("Line")
        branches = replace(branches, grid=replace(every, bias=every.bias - in_p0 * branches.shorted))
    imbalance, angles = np.zeros(injection.shape), np.zeros(injection.shape)
    flows, is_present = np.zeros(branches.active.shape), branches.present
    if branches.lawless.any():
        stored = np.hstack([tables.dense(component, "p0", 0.0) for component in PASSIVE])
        if losses is not None:
            stored -= in_p0
        flows = np.where(branches.lawless & is_present, stored, 0.0)
        driving = driving - branches.grid.outflow(flows)
    topologies = []
    _, first, kind = np.unique(
        np.packbits(is_present, axis=1) if is_present.size else np.zeros((tables.n_periods, 1)),
        axis=0,
        return_index=True,
        return_inverse=True,
    )
    for number, example in enumerate(first):
        periods = np.flatnonzero(kind.ravel() == number)
        present = np.flatnonzero(is_present[example] & ~branches.lawless)
        grid = branches.grid  # each selection copies every limit of every period
        if len(present) < grid.n_branches:
            grid = grid.part(np.arange(len(tables.buses)), present)
        if len(first) > 1:
            grid = grid.during(periods)
        flow = power_flow(grid, tables, known)
        theta = flow.angles(driving[periods])
        flows[np.ix_(periods, present)] = flow.flows_at(theta) + grid.bias
        mean = sum_by(theta, grid.island, grid.n_islands) / np.bincount(grid.island)
        angles[periods] = theta - mean[:, grid.island]
        imbalance[np.ix_(periods, flow.grounded)] = sum_by(driving[periods], grid.island, grid.n_islands)
        topologies.append(Topology(periods, present, flow))
    return Flows(injection, imbalance, angles, flows, topologies)


def branch_losses(tables: Tables) -> FloatArray | None:
    """(periods, branches): the transmission losses, or None after a solve without them."""
    if not any(tables.network.c[component].dynamic.get("loss", np.empty(0)).size for component in PASSIVE):
        return None
    lines, transformers = (np.nan_to_num(tables.dense(component, "loss", 0.0)) for component in PASSIVE)
    p0, p1 = (np.nan_to_num(tables.dense("Line", end, 0.0)) for end in ("p0", "p1"))
    # A later solve without losses leaves their table behind, but its flows cancel. PyPSA erases the flows
    # of earlier windows when it adds losses, so flows that are all zero prove nothing.
    stale = np.asarray(lines.any(axis=1) & p0.any(axis=1) & ~(p0 + p1).any(axis=1))
    losses = np.where(stale[:, None], 0.0, np.hstack([lines, transformers]))
    return losses if losses.any() else None


def injections(tables: Tables) -> Iterator[tuple[str, IntArray, FloatArray]]:
    """Each port of each component: its buses (-1 for none), and the (periods, names) power it feeds in."""
    for component in ("Load", *ONE_PORTS):
        if len(tables.names(component)):
            power = tables.dense(component, "p_set" if component == "Load" else "p", 0.0)
            power = power * tables.dense(component, "sign")
            power[~tables.active(component)] = 0.0
            if component == "Load":  # PyPSA takes a missing load for none
                power[np.isnan(power)] = 0.0
            yield component, tables.bus_numbers(component), power
    for component in MULTI_PORTS:
        for column in tables.bus_columns(component) if len(tables.names(component)) else ():
            power = port_power(tables, component, column.removeprefix("bus"))
            yield component, tables.bus_numbers(component, column), -power


def bus_injection(tables: Tables) -> FloatArray:
    """(periods, buses): what the stored dispatch and the loads' set-points feed in."""
    injection = np.zeros((tables.n_periods, len(tables.buses)))
    for _, bus, power in injections(tables):
        used = slice(None) if (bus >= 0).all() else bus >= 0
        injection += sum_by(power[:, used], bus[used], len(tables.buses))
    return injection
