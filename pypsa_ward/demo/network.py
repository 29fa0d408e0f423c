"""An invented country to try things on: wind in the north, cities in the south, weak lines between."""

import numpy as np
import pandas as pd
import pypsa
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay, KDTree
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from pypsa_ward.errors import WardError
from pypsa_ward.grid import FloatArray, IntArray

_SUBSTATIONS = 40  # the first buses; they form the backbone and hold the plants
_SIZE = np.array([500.0, 600.0])  # km from west to east, and from south to north
_PEAK_LOAD = 7000.0  # MW
_CORRIDOR = 2400.0  # MW over all lines between north and south
_MESHING = 0.6  # the chance that two neighbouring towns are joined, on top of the feeders
_WIND_FARMS, _WIND_FARM_SIZE = 6, 700.0
_PENALTY = 5000.0  # per MWh shed
_PLANTS = pd.DataFrame(
    {
        "count": [2, 5, 7, 6],
        "p_nom": [900.0, 500.0, 400.0, 150.0],
        "p_min_pu": [0.5, 0.3, 0.2, 0.1],
        "marginal_cost": [10.0, 35.0, 60.0, 110.0],
        "start_up_cost": [40000.0, 8000.0, 2000.0, 200.0],
        "min_up_time": [8, 4, 2, 1],
        "min_down_time": [8, 3, 1, 1],
    },
    index=["nuclear", "coal", "gas", "peaker"],
)


def demo_network(*, buses: int = 500, hours: int = 24, seed: int = 0) -> pypsa.Network:
    """Make a unit-commitment problem on an invented grid. The same arguments give the same network.

    It has 20 committable plants and 6 wind farms on a meshed backbone of 40 substations. Every other
    bus is a town with a load and a shedding generator of carrier ``"load"``. The lines between the windy
    north and the populous south are congested.

    Parameters
    ----------
    buses : int
        At least 50. More buses spread the same load over more towns.
    hours : int
        The number of snapshots.
    seed : int
        Another seed gives another country.

    Examples
    --------
    >>> network = demo_network()
    >>> optimize(network)
    ('ok', 'optimal')
    """
    if buses < _SUBSTATIONS + 10 or hours < 1:
        raise WardError(
            f"demo_network needs at least {_SUBSTATIONS + 10} buses and 1 hour, not {buses} and {hours}."
        )
    rng = np.random.default_rng(seed)
    # A Halton sequence spreads points evenly, so that no two substations nearly coincide.
    places = qmc.Halton(2, seed=rng).random(buses) * _SIZE
    network = pypsa.Network(name="pypsa-ward demo")
    network.set_snapshots(pd.date_range("2030-01-15", periods=hours, freq="h"))
    network.add("Carrier", ["AC", "wind", "load", *_PLANTS.index])
    names = [f"substation {k}" if k < _SUBSTATIONS else f"town {k}" for k in range(buses)]
    network.add("Bus", names, v_nom=380.0, x=5 + places[:, 0] / 72, y=47 + places[:, 1] / 111, carrier="AC")
    _add_lines(network, places, rng)
    _add_towns(network, places, rng)
    _add_plants(network, places, rng)
    return network


def _add_lines(network: pypsa.Network, places: FloatArray, rng: np.random.Generator) -> None:
    _, home = KDTree(places[:_SUBSTATIONS]).query(places)
    north = places[home, 1] > _SIZE[1] / 2
    backbone, ties = _neighbours(places[:_SUBSTATIONS]), _neighbours(places)
    ties = ties[(north[ties[:, 0]] == north[ties[:, 1]]) & (ties[:, 1] >= _SUBSTATIONS)]
    ties = ties[rng.random(len(ties)) < _MESHING]
    feeders = np.unique(np.sort(np.vstack([_feeders(places, home), ties])), axis=0)
    crossing = north[backbone[:, 0]] != north[backbone[:, 1]]
    rating = np.where(crossing, np.round(_CORRIDOR / crossing.sum(), -1), 3400.0)
    ends = np.vstack([backbone, feeders])
    length = np.linalg.norm(places[ends[:, 0]] - places[ends[:, 1]], axis=1)
    network.add(
        "Line",
        [f"line {k}" for k in range(len(ends))],
        bus0=network.c.buses.static.index[ends[:, 0]].tolist(),
        bus1=network.c.buses.static.index[ends[:, 1]].tolist(),
        length=length,
        x=np.repeat([0.25, 1.5], [len(backbone), len(feeders)]) * length,
        r=0.03 * length,
        s_nom=np.concatenate([rating, np.full(len(feeders), 1700.0)]),
        carrier="AC",
    )


def _neighbours(places: FloatArray) -> IntArray:
    """(lines, 2): the Gabriel graph, which joins two places if no third lies in the circle between them."""
    corners = Delaunay(places).simplices
    pairs = np.unique(np.sort(corners[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
    _, nearest = KDTree(places).query(places[pairs].mean(axis=1))
    return pairs[(nearest[:, None] == pairs).any(axis=1)]


def _feeders(places: FloatArray, home: IntArray) -> IntArray:
    """(lines, 2): the shortest tree over each substation and the towns nearest to it."""
    trees = []
    for substation in range(_SUBSTATIONS):
        members = np.flatnonzero(home == substation)
        tree = minimum_spanning_tree(cdist(places[members], places[members]))
        trees.append(members[np.column_stack(tree.nonzero())])
    return np.vstack(trees)


def _add_towns(network: pypsa.Network, places: FloatArray, rng: np.random.Generator) -> None:
    towns = network.c.buses.static.index[_SUBSTATIONS:]
    size = rng.lognormal(0.0, 0.5, len(towns)) * (1.4 - places[_SUBSTATIONS:, 1] / _SIZE[1])
    peak = _PEAK_LOAD * size / size.sum()
    hour = network.snapshots.hour.to_numpy()
    day = 0.6 + 0.3 * np.exp(-(((hour - 10) / 4) ** 2)) + 0.38 * np.exp(-(((hour - 18.5) / 3) ** 2))
    demand = np.outer(day, peak) * rng.uniform(0.97, 1.03, (len(hour), len(towns)))
    network.add("Load", towns, bus=towns, p_set=pd.DataFrame(demand, network.snapshots, towns))
    network.add(
        "Generator",
        towns + " shedding",
        bus=towns.tolist(),
        carrier="load",
        p_nom=demand.max(axis=0),
        marginal_cost=_PENALTY,
    )


def _add_plants(network: pypsa.Network, places: FloatArray, rng: np.random.Generator) -> None:
    northward = network.c.buses.static.index[np.argsort(places[:_SUBSTATIONS, 1])]
    south, north = northward[: _SUBSTATIONS // 2], northward[_SUBSTATIONS // 2 :]
    for carrier, kind in _PLANTS.to_dict("index").items():
        count = kind.pop("count")
        sites = {"nuclear": north, "coal": northward}.get(str(carrier), south)
        kind["marginal_cost"] *= rng.uniform(0.85, 1.15, count)
        names = [f"{carrier} {k}" for k in range(count)]
        bus = rng.choice(sites, count, replace=False)
        network.add("Generator", names, bus=bus, carrier=carrier, committable=True, **kind)

    farms = [f"wind {k}" for k in range(_WIND_FARMS)]
    front = np.arange(len(network.snapshots))[:, None] / 6 + rng.uniform(0.0, 1.5, _WIND_FARMS)
    network.add(
        "Generator",
        farms,
        bus=rng.choice(north, _WIND_FARMS, replace=False),
        carrier="wind",
        p_nom=_WIND_FARM_SIZE,
        marginal_cost=rng.uniform(0.5, 1.5, _WIND_FARMS),
        p_max_pu=pd.DataFrame(0.5 + 0.4 * np.cos(front), network.snapshots, farms),
    )
