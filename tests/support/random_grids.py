"""Seeded random grids that are feasible by construction."""

import numpy as np
import pandas as pd

from tests.support.copies import empty_network


def random_grid(
    seed,
    buses=30,
    snapshots=4,
    loops=8,
    parallels=2,
    capacitors=0,
    tight=0.25,
    committable=False,
    penalty=None,
):
    """A feasible network. A share `tight` of its lines is rated just above one feasible flow."""
    rng = np.random.default_rng(seed)
    n = empty_network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=snapshots, freq="h"))
    names = np.array([f"b{i}" for i in range(buses)], dtype=object)
    n.add("Carrier", ["AC", "thermal", "load"])
    n.add("Bus", names, v_nom=220.0, x=rng.random(buses), y=rng.random(buses))

    ends = [(i, rng.integers(max(0, i - 4), i)) for i in range(1, buses)]
    ends += [tuple(rng.choice(buses, 2, replace=False)) for _ in range(loops)]
    ends += [ends[k][::-1] for k in rng.choice(len(ends), parallels)]
    ends = np.array(ends)
    x = rng.uniform(5, 40, len(ends))
    x[rng.choice(len(ends), capacitors, replace=False)] *= -0.1

    loaded = np.sort(rng.choice(buses, buses * 6 // 10, replace=False))
    load = rng.uniform(10, 60, len(loaded)) * rng.uniform(0.7, 1.0, (snapshots, 1))
    load *= rng.uniform(0.9, 1.1, load.shape)
    load[:, 0] *= -0.3
    n.add("Load", names[loaded], bus=names[loaded], p_set=pd.DataFrame(load, n.snapshots, names[loaded]))

    count = max(3, buses // 4)
    sites = rng.choice(buses, count)
    size = rng.uniform(0.5, 1.5, count)
    size *= 1.6 * load.sum(axis=1).max() / size.sum()
    commitment = {}
    if committable:
        least, on = rng.uniform(0.1, 0.3, count), rng.random(count) < 0.6
        commitment = {
            "committable": True,
            "p_min_pu": least,
            "min_up_time": rng.integers(0, 4, count),
            "min_down_time": np.where(on, rng.integers(0, 4, count), 1),
            "up_time_before": on * rng.integers(1, 3, count),
            "down_time_before": ~on * 2,
            "p_init": on * size * 0.5,
            "start_up_cost": rng.uniform(0, 800, count),
            "stand_by_cost": rng.uniform(0, 200, count),
            "ramp_limit_up": rng.uniform(0.3, 1.0, count),
            "ramp_limit_down": rng.uniform(0.3, 1.0, count),
            "ramp_limit_start_up": rng.uniform(0.65, 1.0, count),
            "ramp_limit_shut_down": rng.uniform(least, 0.8),
        }
    units = [f"g{i}" for i in range(count)]
    costs = rng.uniform(10, 90, count)
    n.add(
        "Generator", units, bus=names[sites], p_nom=size, marginal_cost=costs, carrier="thermal", **commitment
    )

    injection = np.zeros((snapshots, buses))
    injection[:, loaded] -= load
    np.add.at(injection, (slice(None), sites), load.sum(axis=1, keepdims=True) * size / size.sum())
    incidence = np.eye(buses)[ends[:, 0]] - np.eye(buses)[ends[:, 1]]
    weighted = incidence / x[:, None]
    peak = abs(injection @ (weighted @ np.linalg.pinv(incidence.T @ weighted)).T).max(axis=0)
    rating = np.where(rng.random(len(x)) < tight, rng.uniform(1.05, 1.3, len(x)) * peak + 1, 6 * peak + 500)
    lines = [f"l{i}" for i in range(len(x))]
    n.add("Line", lines, bus0=names[ends[:, 0]], bus1=names[ends[:, 1]], x=x, r=abs(x) / 10, s_nom=rating)
    if penalty is not None:
        add_shedding(n, penalty)
    return n


def add_shedding(n, penalty):
    demand = n.get_switchable_as_dense("Load", "p_set").clip(lower=0)
    demand = demand.loc[:, demand.max() > 0]
    names = demand.columns + " shedding"
    n.add(
        "Generator",
        names,
        bus=n.loads.bus[demand.columns].to_numpy(),
        carrier="load",
        marginal_cost=penalty,
        p_nom=demand.max().to_numpy(),
        p_max_pu=(demand / demand.max()).set_axis(names, axis=1),
    )


def add_pocket(n, at="b3"):
    """A load behind a line that is too weak to feed it."""
    n.add("Bus", ["gate", "pocket"], v_nom=220.0)
    n.add(
        "Line", ["weak", "stub"], bus0=[at, "gate"], bus1=["gate", "pocket"], x=10.0, r=1.0, s_nom=[6.0, 99.0]
    )
    n.add("Load", "pocket", bus="pocket", p_set=10.0)
