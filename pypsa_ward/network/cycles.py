"""A basis of short cycles. Kirchhoff's voltage law on them makes a sparse matrix with little fill-in."""

import networkx as nx
import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import Grid


def short_cycles(grid: Grid) -> sp.csr_array:
    """Return (cycles, branches): +1 or -1 where a cycle runs along a branch or against it.

    Branches join in the order of a breadth-first search. One whose ends are connected already closes a cycle
    with the shortest path between them. No earlier cycle has that branch, so the cycles are independent.
    """
    ends = list(zip(grid.bus0.tolist(), grid.bus1.tolist(), strict=True))
    whole, joined, parts = nx.Graph(ends), nx.Graph(), nx.utils.UnionFind()
    found = (bus for island in nx.connected_components(whole) for bus in nx.bfs_tree(whole, min(island)))
    rank = {bus: number for number, bus in enumerate(found)}
    joined.add_nodes_from(whole)
    terms: list[tuple[int, int, float]] = []
    n_cycles = 0
    for branch in sorted(
        range(len(ends)), key=lambda k: sorted(map(rank.__getitem__, ends[k]), reverse=True)
    ):
        start, end = ends[branch]
        if parts[start] == parts[end]:
            terms.append((n_cycles, branch, 1.0))
            for bus, following in nx.utils.pairwise(nx.bidirectional_shortest_path(joined, end, start)):
                step = joined[bus][following]["branch"]
                terms.append((n_cycles, step, 1.0 if ends[step][0] == bus else -1.0))
            n_cycles += 1
        parts.union(start, end)
        joined.add_edge(start, end, branch=branch)
    cycle, member, sign = np.reshape(terms, (-1, 3)).T
    return sp.csr_array((sign, (cycle.astype(np.intp), member.astype(np.intp))), (n_cycles, len(ends)))
