"""Statuses that no schedule cheaper than the incumbent can have, found by trying each in its own period.

The relaxation lets a large plant behind a weak line run below its minimum, and a sliver of another keep a
town supplied. With the rows between periods priced at their duals, each period is a small program, and their
optima add up to a Lagrangian bound. A status that raises its period's optimum by more than the whole gap is
ruled out.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from pypsa_ward.methods.commitment.decisions import Decisions
from pypsa_ward.methods.commitment.nodes import Branches, rows_of
from pypsa_ward.methods.lazy_lp.problem import Problem
from pypsa_ward.network.horizon import Schedule
from pypsa_ward.solvers import Settings
from pypsa_ward.solvers.presolve import Presolve
from pypsa_ward.solvers.simplex import Simplex
from pypsa_ward.solvers.threads import Stop

_UNITS = 16  # in each period; those with most at stake are tried
_WITHIN_REACH = 0.3  # of a limit: the slack that a whole unit may use up
_FRACTIONAL = 0.01


def ruled_out(
    problem: Problem,
    decisions: Decisions,
    relaxed: Schedule,
    known: Branches,
    cutoff: float,
    settings: Settings,
    stop: Stop,
) -> Branches:
    """Return more branches that every schedule below `cutoff` keeps. `relaxed` keeps the `known` ones."""
    problem, status, fractions = copy(problem), decisions.status, decisions.fractions(relaxed.x)
    problem.add(problem.monitor.near(problem.monitor.read(relaxed.flows, relaxed.x), _WITHIN_REACH))
    program, period = (
        problem.program().relaxed().with_rows(rows_of(known, decisions.sums)),
        problem.periods().clip(min=0),
    )
    rows, (first, last) = program.rows, program.rows.spans(period)
    duals = np.zeros(len(rows))
    duals[: len(problem.components.rows)] = relaxed.row_duals[: len(problem.components.rows)]
    level = np.where(duals > 0, rows.lower, rows.upper)
    priced = (first < last) & np.isfinite(level) & np.isfinite(duals)
    duals, level = np.where(priced, duals, 0.0), np.where(priced, level, 0.0)
    program = replace(program, cost=program.cost - rows.matrix.T @ duals)

    bound, deadline, rises = float(duals @ level), settings.started + settings.time_limit, []
    for t in range(len(status)):
        columns = np.flatnonzero(period == t)
        presolve = Presolve(program.part(columns, np.flatnonzero((first == t) & (last == t))))
        part, columns = presolve.program, columns[presolve.columns]
        simplex = Simplex(part, settings)
        if stop() or (optimum := simplex.solve(deadline)) == np.inf:
            return ()
        bound += optimum + presolve.offset
        stake = decisions.weight[status[t]] * (fractions[t] > _FRACTIONAL) * np.isin(status[t], columns)
        for unit in np.argsort(-stake)[: min(_UNITS, np.count_nonzero(stake))]:
            at, below = np.searchsorted(columns, status[t, [unit]]), np.floor(relaxed.x[status[t, unit]])
            down, up = (-np.inf, below), (below + 1, np.inf)
            for tried, other in ((down, up), (up, down)):
                simplex.set_bounds(at, part.lower[at].clip(min=tried[0]), part.upper[at].clip(max=tried[1]))
                if (forced := simplex.solve(deadline)) < np.inf or simplex.is_settled:
                    rises.append((forced - optimum, (int(unit) * len(status) + t, other[0], other[1])))
            simplex.set_bounds(at, part.lower[at], part.upper[at])
    return tuple(branch for rise, branch in rises if bound + rise > cutoff + 1e-6 * abs(cutoff))
