"""Where to draw each bus: at its coordinates, or in a graph layout."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.grid import FloatArray, IntArray

_PIVOTS = 40
_SWEEPS = 40


def bus_positions(tables: Tables) -> tuple[FloatArray, float]:
    """(buses, 2) positions, and the aspect ratio to draw them with."""
    ends = np.vstack([branch_ends(tables, component) for component in (*PASSIVE, "Link")])
    ends = ends[(ends >= 0).all(axis=1) & (ends[:, 0] != ends[:, 1])]
    places = tables.static("Bus")[["x", "y"]].to_numpy(dtype=float)
    graph = csr_array((np.ones(len(ends)), ends.T.astype(np.int32)), shape=(len(places), len(places)))
    located = np.isfinite(places).all(axis=1) & places.any(axis=1)  # PyPSA's default is (0, 0)
    if located.mean() < 0.5 or not np.ptp(places[located], axis=0).any():
        return _graph_layout(graph, ends), 1.0

    known = np.flatnonzero(located)
    *_, nearest = dijkstra(
        graph, directed=False, indices=known, unweighted=True, min_only=True, return_predecessors=True
    )
    places = np.where((nearest >= 0)[:, None], places[nearest.clip(min=0)], places[known].mean(axis=0))
    in_degrees = (abs(places) <= (180, 80)).all()
    return places, float(1 / np.cos(np.deg2rad(places[:, 1].mean()))) if in_degrees else 1.0


def branch_ends(tables: Tables, component: str) -> IntArray:
    """(branches, 2) positions in the buses."""
    return np.column_stack([tables.bus_numbers(component, end) for end in ("bus0", "bus1")])


def _graph_layout(graph: csr_array, ends: IntArray) -> FloatArray:
    """Distances on paper that follow the number of hops, to neighbours and to a few pivot buses.

    Classical scaling on the pivots gives the start, and stress majorisation unfolds it. Both take time
    linear in the size of the grid, where a force layout takes quadratic time.
    """
    count = graph.shape[0]
    if count < 3:
        return np.column_stack([np.arange(count), np.zeros(count)])
    pivots, hops = _pivots(graph)
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    x, y = (centred @ np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1]).T
    place = x + 1j * y  # complex numbers keep the geometry short
    place *= hops.max() / (2 * abs(place).max())
    place += np.random.default_rng(0).normal(0, 0.2, (count, 2)) @ [1, 1j]  # parts buses that are twins

    def heading(offset: np.ndarray) -> np.ndarray:
        return offset / np.maximum(abs(offset), 1e-9)

    bus, neighbour = np.vstack([ends, ends[:, ::-1]]).T
    # A pivot stands in for the buses around it.
    weight = np.where(hops > 0, np.sqrt(count / len(pivots)) / np.maximum(squares, 1), 0.0)
    total = weight.sum(axis=1) + np.bincount(bus, minlength=count)
    for _ in range(_SWEEPS):
        wanted = (weight * (place[pivots] + hops * heading(place[:, None] - place[pivots]))).sum(axis=1)
        np.add.at(wanted, bus, place[neighbour] + heading(place[bus] - place[neighbour]))
        place += 0.8 * (wanted / total - place)
    return np.column_stack([place.real, place.imag])


def _pivots(graph: csr_array) -> tuple[list[int], FloatArray]:
    """Buses far from each other, and the (buses, pivots) hops to them."""
    pivots: list[int] = []
    rows: list[FloatArray] = []
    remoteness = np.full(graph.shape[0], np.inf)
    for _ in range(min(_PIVOTS, graph.shape[0])):
        # Capped, so that stray single buses do not use up all the pivots.
        pivots.append(int(np.where(np.isinf(remoteness), 3, remoteness).argmax()))
        rows.append(dijkstra(graph, directed=False, indices=pivots[-1], unweighted=True))
        remoteness = np.minimum(remoteness, rows[-1])
    hops = np.column_stack(rows)
    return pivots, np.where(np.isinf(hops), 0.7 * hops[np.isfinite(hops)].max() + 2, hops)
