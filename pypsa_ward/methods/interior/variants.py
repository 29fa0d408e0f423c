"""The three variants of the method, each a kind of iterate with its KKT solver."""

import logging

from pypsa_ward.methods.interior.bands import Bands
from pypsa_ward.methods.interior.by_period import PeriodKKT
from pypsa_ward.methods.interior.groups import Groups
from pypsa_ward.methods.interior.iterate import POWER
from pypsa_ward.methods.interior.lazy_iterate import LazyIterate
from pypsa_ward.methods.interior.path import Target, follow_path
from pypsa_ward.methods.interior.standard_form import StandardForm
from pypsa_ward.methods.interior.step import FEASIBLE
from pypsa_ward.methods.interior.whole_iterate import WholeIterate
from pypsa_ward.methods.interior.working_set import NARROW, WIDE
from pypsa_ward.network.horizon import Answer, Horizon
from pypsa_ward.network.kirchhoff import KirchhoffForm
from pypsa_ward.solvers import Settings
from pypsa_ward.solvers.presolve import Presolve

_IN_UNITS = 8e-9  # their regularisation; with less the duals stall, and with ten times more the rows do


def with_shift_factors(
    form: StandardForm, structure: Bands | Groups, most_bytes: float, settings: Settings, target: Target
) -> Answer:
    """Solve by period or by unit, with the network constraints that come near their bounds."""
    iterate = LazyIterate(form, WIDE if isinstance(structure, Bands) else NARROW, target.dual_tolerance)
    if iterate.network.imbalance > FEASIBLE:
        return Answer("unknown")
    if isinstance(structure, Bands):
        return follow_path(iterate, PeriodKKT(form, structure, iterate.network), settings, target)
    from pypsa_ward.methods.interior.by_unit import UnitKKT  # which imports Numba

    kkt = UnitKKT(form, structure, iterate.network, _IN_UNITS * POWER / iterate.price, most_bytes)
    return follow_path(iterate, kkt, settings, target)


def with_kirchhoffs_laws(horizon: Horizon, most_bytes: float, settings: Settings, target: Target) -> Answer:
    """Solve with all network constraints, if the factor takes at most so many bytes."""
    from pypsa_ward.methods.interior.sparse import SparseKKT  # which imports Numba

    form = KirchhoffForm(horizon)
    presolve = Presolve(form.program)
    if not presolve.feasible or not len(presolve.program.rows):
        return Answer("unknown")
    iterate = WholeIterate(form, presolve, target.dual_tolerance)
    try:
        kkt = SparseKKT(iterate.program.rows, iterate.period, most_bytes)
    except MemoryError:
        return Answer("unknown")
    if target.waypoint is not None and target.waypoint.resume(iterate):
        settings.log(logging.DEBUG, "Interior point: starting on the last path")
        if (answer := follow_path(iterate, kkt, settings, target)).condition != "unknown":
            return answer
        iterate = WholeIterate(form, presolve, target.dual_tolerance)
    return follow_path(iterate, kkt, settings, target)
