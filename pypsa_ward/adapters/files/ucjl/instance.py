"""From a parsed instance to a network."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_ward.adapters.files.ucjl.section import Section


def from_ucjl(document: dict[str, Any]) -> pypsa.Network:
    """Build the network of an hourly instance whose units have linear costs."""
    parameters = Section("Parameters", {"": document["Parameters"]})
    periods = int(parameters.numbers("Time horizon (h)")[0])
    network = pypsa.Network()
    network.set_snapshots(pd.RangeIndex(periods))
    network.add("Carrier", ["AC", "thermal", "load"])

    buses = Section("Buses", document["Buses"], periods)
    network.add("Bus", buses.names, v_nom=1.0, carrier="AC")
    load = pd.DataFrame(buses.series("Load (MW)"), network.snapshots, buses.names)
    load = load.loc[:, load.ne(0).any()]
    network.add("Load", load.columns, bus=load.columns, p_set=load)

    lines = Section("Transmission lines", document["Transmission lines"], periods)
    network.add(
        "Line",
        lines.names,
        bus0=lines.references("Source bus", buses.names),
        bus1=lines.references("Target bus", buses.names),
        x=1 / lines.numbers("Susceptance (S)"),
        s_nom=lines.numbers("Normal flow limit (MW)", np.inf),
        carrier="AC",
    )

    units = Section("Generators", document["Generators"], periods)
    power = units.lists("Production cost curve (MW)")
    units.require([curve.shape[1] <= 2 for curve in power], "Production cost curve (MW)", "is not linear")
    low, high = np.array([curve[0, [0, -1]] for curve in power]).T
    first, last = np.array([curve[0, [0, -1]] for curve in units.lists("Production cost curve ($)")]).T
    scale = np.where(high > 0, high, 1.0)
    slope = np.divide(last - first, high - low, out=last / scale, where=high > low)
    intercept = first - slope * low
    hours = units.numbers("Initial status (h)").astype(int)
    network.add(
        "Generator",
        units.names,
        bus=units.references("Bus", buses.names),
        carrier="thermal",
        committable=True,
        p_nom=high,
        p_min_pu=low / scale,
        marginal_cost=slope,
        stand_by_cost=np.where(abs(intercept) > 1e-10 * abs(last), intercept, 0.0),
        start_up_cost=[costs[0, 0] for costs in units.lists("Startup costs ($)")],
        min_up_time=units.numbers("Minimum uptime (h)").astype(int),
        min_down_time=units.numbers("Minimum downtime (h)").astype(int),
        up_time_before=np.maximum(hours, 0),
        down_time_before=np.maximum(-hours, 0),
        p_init=units.numbers("Initial power (MW)"),
        ramp_limit_up=units.numbers("Ramp up limit (MW)") / scale,
        ramp_limit_down=units.numbers("Ramp down limit (MW)") / scale,
        ramp_limit_start_up=units.numbers("Startup limit (MW)") / scale,
        ramp_limit_shut_down=units.numbers("Shutdown limit (MW)") / scale,
    )

    sheddable = load.loc[:, load.gt(0).any()].clip(lower=0)
    at = sheddable.columns
    sheddable.columns = at + " shedding"
    network.add(
        "Generator",
        sheddable.columns,
        bus=at.to_numpy(),
        carrier="load",
        marginal_cost=parameters.numbers("Power balance penalty ($/MW)", 1000.0)[0],
        p_nom=sheddable.max(),
        p_max_pu=sheddable / sheddable.max(),
    )
    return network
