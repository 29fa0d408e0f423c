"""Give a solver the whole grid at once. That is quickest for a small study in which many constraints bind."""

from pypsa_ward.network.horizon import Answer, Horizon
from pypsa_ward.network.kirchhoff import KirchhoffForm
from pypsa_ward.solvers import Goal, Settings
from pypsa_ward.solvers.sessions import Opener


def solve_whole(horizon: Horizon, settings: Settings, opener: Opener) -> Answer:
    """Find the optimum of a horizon without integers or outages, in the session that `opener` gives."""
    form = KirchhoffForm(horizon)
    outcome = opener(form.program, settings).solve(Goal(settings.remaining, stop=settings.cancelled))
    if outcome.x is None:
        return Answer(outcome.condition)
    return form.answer(outcome.x, outcome.duals, outcome.objective)
