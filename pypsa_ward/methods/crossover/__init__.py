"""From an interior point's optimum to a vertex.

The central path ends in the middle of all optimal solutions. There, a capacity that is free is far too large,
storage charges and discharges at once, and a price that nothing determines is in the millions. The columns
and rows that the duals hold at a bound describe those solutions, the *optimal face*, and a simplex method
needs little time for it.
"""

from pypsa_ward.methods.crossover.vertex import to_a_vertex

__all__ = ["to_a_vertex"]
