"""A good commitment for HiGHS to start from, under stock PyPSA.

Left to itself, HiGHS has the bound early but spends minutes on cuts before it looks for schedules. It
checks a start against the whole model and drops one that does not fit, so nothing here can change an optimum.
"""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from pypsa_ward.adapters.linopy.start import offer_start
from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.methods.commitment import Decisions
from pypsa_ward.methods.lazy_lp.start import Strategy
from pypsa_ward.methods.sessions import has_many_blocks
from pypsa_ward.model.folding import Folding
from pypsa_ward.model.from_linopy import ComponentModel
from pypsa_ward.model.units.tighten import tighten
from pypsa_ward.solve.search import search_integers
from pypsa_ward.solvers import Settings
from pypsa_ward.solvers.unsupported import UnsupportedError

logger = logging.getLogger("pypsa_ward")

_SHARE_OF_THE_GAP = 0.8  # the bound of HiGHS may be a little weaker than ours
_LEAST_GAP = 2e-4
_SHARE_OF_THE_TIME = 0.5


def offer_first_schedule(model: ComponentModel) -> None:
    """Prepare the search, which waits for the solver's options."""
    folding = Folding(model)
    model = folding.capped()
    own = tighten(model)
    horizon = folding.folded(model.horizon(own.program))
    decisions = Decisions.of(model, horizon, own.fleets)
    flows, labels = folding.flows, np.flatnonzero(model.matrices.column_of >= 0)

    def find(settings: Settings) -> tuple[IntArray, FloatArray] | None:
        if not has_many_blocks(horizon.program.relaxed(), settings):
            return None
        gap = max(_SHARE_OF_THE_GAP * settings.gap, _LEAST_GAP)
        settings = replace(settings, gap=gap, time_limit=_SHARE_OF_THE_TIME * settings.time_limit)
        strategy = Strategy("ptdf", False, np.zeros(horizon.grid.n_branches, dtype=bool), 0.0)
        logger.info("Looking for a schedule that HiGHS can start from.")
        try:
            found = search_integers(horizon, strategy, settings, decisions, to_the_end=False).schedule
        except UnsupportedError as why:
            logger.info("HiGHS starts without a schedule, because of %s.", why)
            return None
        if found is None:
            return None
        x = own.solution(found.x)
        x[flows[flows >= 0]] = found.flows[flows >= 0]
        return labels, x

    offer_start(model.model, find)
