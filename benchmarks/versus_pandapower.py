"""Time pypsa-ward beside pandapower's ``rundcopp`` and ``get_equivalent``, in one run.

Run ``python -m benchmarks.versus_pandapower``; ``--help`` lists the options.
"""

import argparse
import copy
import logging
import warnings
from time import perf_counter
from typing import Any

import networkx as nx
import numpy as np
import pandapower
import pandapower.networks
import pandas as pd
from pandapower.control import ConstControl
from pandapower.grid_equivalents import get_equivalent
from pandapower.timeseries import DFData
from pandapower.topology import create_nxgraph

import pypsa_ward


def demand(net: Any, snapshots: int) -> pd.DataFrame:
    """Return hourly loads: a daily cycle from 70% to 100% of the given ones, less up to 5% of noise."""
    cycle = 0.85 - 0.15 * np.cos(2 * np.pi * np.arange(snapshots) / 24)
    noise = np.random.default_rng(0).uniform(0.95, 1.0, (snapshots, len(net.load)))
    return pd.DataFrame(cycle[:, np.newaxis] * noise * net.load.p_mw.to_numpy(), columns=net.load.index)


def compare_dispatch(name: str, snapshots: int) -> None:
    """Time a loop of ``rundcopp`` and one call of ``optimize``, from the net to its result tables."""
    ours = getattr(pandapower.networks, name)()
    theirs, loads = copy.deepcopy(ours), demand(ours, snapshots)

    start = perf_counter()
    costs = pd.Series(np.nan, index=loads.index)
    for snapshot, p_mw in loads.iterrows():
        theirs.load["p_mw"] = p_mw
        try:
            pandapower.rundcopp(theirs)
        except pandapower.OPFNotConverged:
            continue
        costs[snapshot] = theirs.res_cost
    their_seconds = perf_counter() - start

    ConstControl(ours, "load", "p_mw", loads.columns, loads.columns, DFData(loads))
    optimize = pypsa_ward.optimize  # imports are not timed on either side
    start = perf_counter()
    _, condition = optimize(ours, log_to_console=False)
    our_seconds = perf_counter() - start

    print(f"{name}, {len(ours.bus)} buses, {snapshots} snapshots")
    print(f"  rundcopp        {their_seconds:8.2f} s   {costs.count()} snapshots converged")
    print(f"  optimize        {our_seconds:8.2f} s   {condition}")
    if condition == "optimal":
        difference = abs(ours.res_time_series["res_cost"].cost / costs - 1).max()
        print(f"  ratio           {their_seconds / our_seconds:8.2f}     costs within {difference:.1e}")


def compare_equivalent(name: str, share: float) -> None:
    """Time both reductions to the buses nearest the slack, and count the gens that can still be moved."""
    net = getattr(pandapower.networks, name)()
    graph = create_nxgraph(net)
    nearest = list(nx.single_source_shortest_path_length(graph, net.ext_grid.bus.iloc[0]))
    internal = nearest[: max(1, round(share * len(nearest)))]
    boundary = sorted(nx.node_boundary(graph, internal))
    network = pypsa_ward.from_pandapower(net)
    keep = network.buses.index.intersection([f"bus_{bus}" for bus in internal + boundary]).tolist()

    ward_reduce = pypsa_ward.ward_reduce
    start = perf_counter()
    reduced = ward_reduce(net, keep=keep, shape="mesh", accelerate=False)
    our_seconds = perf_counter() - start

    pandapower.runpp(net)  # get_equivalent starts from an AC power flow, which is not timed
    start = perf_counter()
    equivalent = get_equivalent(net, "ward", boundary, internal)
    their_seconds = perf_counter() - start

    def row(method: str, seconds: float, buses: int, gens: int) -> None:
        print(
            f"  {method:16}{seconds:8.2f} s   {buses} buses, {gens} of {movable(network)} gens dispatchable"
        )

    print(f"{name}, {len(net.bus)} buses, {len(keep)} to be kept")
    row("get_equivalent", their_seconds, len(equivalent.bus), movable(pypsa_ward.from_pandapower(equivalent)))
    row("ward_reduce", our_seconds, wired(reduced), movable(reduced))
    print(f"  ratio           {their_seconds / our_seconds:8.2f}")


def wired(network: Any) -> int:
    """Count the buses that have a line or a transformer."""
    branches = network.passive_branches()
    return len({*branches.bus0, *branches.bus1})


def movable(network: Any) -> int:
    """Count the elements of ``net.gen`` whose power the optimiser may choose."""
    gens = network.generators[network.generators.index.str.fullmatch(r"gen_\d+")]
    return int((gens.p_min_pu < gens.p_max_pu).sum())


def main() -> None:
    """Run both comparisons."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dispatch-grid", default="GBnetwork", help="a function of pandapower.networks")
    parser.add_argument("--snapshots", type=int, default=168)
    parser.add_argument(
        "--equivalent-grid", default="case1354pegase", help="a function of pandapower.networks"
    )
    parser.add_argument("--share", type=float, default=0.05, help="of the buses, for the internal area")
    options = parser.parse_args()
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")
    compare_dispatch(options.dispatch_grid, options.snapshots)
    compare_equivalent(options.equivalent_grid, options.share)


if __name__ == "__main__":
    main()
