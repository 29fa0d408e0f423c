"""Solve the optimal face by the simplex method, and keep the result if it is as cheap."""

import logging
from dataclasses import replace

import numpy as np

from pypsa_ward.methods.crossover.duals import without_excess
from pypsa_ward.methods.crossover.face import optimal_face
from pypsa_ward.methods.lazy_lp.formulation import Ptdf
from pypsa_ward.methods.lazy_lp.loop import solve_lazily
from pypsa_ward.methods.lazy_lp.problem import Problem
from pypsa_ward.methods.whole_lp import solve_whole
from pypsa_ward.network.constraints import CASE, STATED
from pypsa_ward.network.horizon import Answer, Horizon, Schedule
from pypsa_ward.solvers import Settings
from pypsa_ward.solvers.highs import DEVEX
from pypsa_ward.solvers.presolve import PresolvedSession

_REACHES = (1e-1, 1e-4, 1e-7)  # MW, in turn: a face that fixes too much has no solution, or a dearer one
_AS_CHEAP = 1e-8  # of the objective
_NEARLY_BINDING = 0.02  # of a limit


def to_a_vertex(horizon: Horizon, answer: Answer, settings: Settings, *, whole_grid: bool) -> Answer | None:
    """Return an optimal `answer` at a vertex, or None if there is none within the time limit.

    The prices stay the interior point's. The simplex method gets the `whole_grid` at once, or shift factors.
    """
    schedule, settings = answer.schedule, replace(settings, options=_options(settings), log_to_console=False)
    assert schedule is not None
    program, n_columns = horizon.with_shedding()[0], horizon.program.n_columns
    dearest = schedule.objective + _AS_CHEAP * max(abs(schedule.objective), 1.0)
    for reach in _REACHES:
        face = optimal_face(horizon, schedule, reach)
        found = (
            solve_whole(face, settings, PresolvedSession) if whole_grid else _lazily(face, schedule, settings)
        )
        facts = reach, found.condition, settings.elapsed
        settings.log(logging.DEBUG, "Crossover within %g MW: %s, %.1f s", *facts)
        if found.condition == "time_limit":
            break
        if (vertex := found.schedule) is not None and (objective := program.value(vertex.x)) <= dearest:
            x, shed = vertex.x[:n_columns], vertex.x[n_columns:].reshape(schedule.shed.shape)
            schedule = replace(schedule, objective=objective, x=x, shed=shed, flows=vertex.flows)
            schedule = without_excess(horizon, schedule, settings)
            return replace(answer, schedule=schedule, bound=min(answer.bound, objective))
    return None


def _lazily(face: Horizon, schedule: Schedule, settings: Settings) -> Answer:
    """Solve with shift factors, from the limits that the interior point's `schedule` comes near."""
    problem = Problem(face, Ptdf(face.topologies))
    reading = problem.monitor.read(schedule.flows, np.append(schedule.x, schedule.shed))
    near, priced = problem.monitor.near(reading, _NEARLY_BINDING), schedule.limits
    problem.add(
        near[problem.monitor.is_new(near, priced[priced[:, CASE] != STATED])]
    )  # most are equations now
    return solve_lazily(problem, settings, PresolvedSession, stage="Crossover", level=logging.DEBUG)


def _options(settings: Settings) -> dict[str, object]:
    """The user's tolerances are meant for another problem."""
    kept = {name: value for name, value in settings.options.items() if name in ("threads", "random_seed")}
    return kept | {"solver": "simplex", "simplex_dual_edge_weight_strategy": DEVEX}
