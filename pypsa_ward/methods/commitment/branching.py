"""A proven bound on a program with a handful of integers, by branching alone.

HiGHS's own search would spend far longer on cuts and heuristics than this takes to try every branch.
"""

import heapq
from collections.abc import Callable
from itertools import count

import numpy as np

from pypsa_ward.methods.commitment.diving import WHOLE
from pypsa_ward.solvers.matrix_program import Program
from pypsa_ward.solvers.settings import Settings
from pypsa_ward.solvers.simplex import Simplex


def bound_by_branching(
    program: Program, enough: float, budget: int, settings: Settings, stop: Callable[[], bool]
) -> float:
    """Return a lower bound on the cost, once it reaches `enough` or after `budget` linear solves."""
    simplex, columns = Simplex(program, settings), np.flatnonzero(program.integer)
    deadline, order = settings.started + settings.time_limit, count()
    nodes = [(-np.inf, next(order), program.lower[columns], program.upper[columns])]
    while nodes and budget and not stop():
        _, _, lower, upper = nodes[0]
        simplex.set_bounds(columns, lower, upper)
        value, budget = simplex.solve(deadline, enough), budget - 1
        if value == np.inf and not simplex.is_settled:
            break
        heapq.heappop(nodes)
        if value == np.inf:
            continue
        x = simplex.x[columns]
        distance = abs(x - x.round())
        if distance.max(initial=0.0) <= WHOLE:
            enough = value
            continue
        chosen = np.arange(len(x)) == distance.argmax()
        heapq.heappush(nodes, (value, next(order), lower, np.where(chosen, np.floor(x), upper)))
        heapq.heappush(nodes, (value, next(order), np.where(chosen, np.ceil(x), lower), upper))
    return min(enough, nodes[0][0]) if nodes else enough
