"""Put the tighter rows in, and leave out each row of PyPSA's that they imply."""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_ward.adapters.pypsa.operating.reserves import read_reserves
from pypsa_ward.adapters.pypsa.operating.tiers import read_tiers
from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.model.named import NamedModel
from pypsa_ward.model.operating.delivery import with_reserve
from pypsa_ward.model.operating.tiers import EXACT_SWITCHES
from pypsa_ward.model.units.columns import unit_columns
from pypsa_ward.model.units.curves import Curves, convex_curves
from pypsa_ward.model.units.families import FAMILIES, hot_starts, segments
from pypsa_ward.model.units.fleet import COMMITTABLE, Fleet, read_fleets
from pypsa_ward.model.units.statuses import free_to_run, settled
from pypsa_ward.solvers.matrix_program import Program, Rows


@dataclass(frozen=True)
class Tightened:
    """A program with the optimum and the columns of the model's."""

    program: Program
    row_source: IntArray  # the row of PyPSA's model that each of its first rows is
    curves: list[Curves]
    fleets: list[Fleet]

    def solution(self, x: FloatArray) -> FloatArray:
        x = x[: self.program.n_columns].copy()
        for curves in self.curves:
            curves.complete(x)
        return x


def tighten(model: NamedModel) -> Tightened:
    program, fleets = model.program, read_fleets(model)
    curves = {c: found for c in COMMITTABLE if (found := convex_curves(model, c)) is not None}
    implied = [np.zeros(0, dtype=np.intp), *(own.idle_rows for own in curves.values())]
    added = []
    for own in curves.values():
        program = own.simplify(program)
    for fleet in fleets:
        implied += _implied(model, fleet)
        added += _tighter(model, fleet)
        if fleet.component in curves:
            implied.append(curves[fleet.component].running_rows[..., fleet.chosen])
            added += segments(fleet, curves[fleet.component])
        ones, zeros = settled(fleet)
        ones = np.append(ones, fleet.on[:, _never_worse_on(model, fleet)])
        program = program.fixing(ones, np.ones(1)).fixing(zeros, np.zeros(1))
    stays = np.flatnonzero(~np.isin(model.row_source, np.concatenate([rows.ravel() for rows in implied])))
    program = replace(program, rows=program.rows[stays]).with_rows(*added)
    units = unit_columns(model, program, curves)
    return Tightened(replace(program, units=units), model.row_source[stays], list(curves.values()), fleets)


def tightening_rows(model: NamedModel) -> list[Rows]:
    """Return the tighter rows for a model that keeps its own and may get more. None cuts off a schedule."""
    rows = []
    for fleet in read_fleets(model):
        ones, zeros = settled(fleet)
        rows += _tighter(model, fleet)
        rows += [fleet.rows([(-1, ones)], bound=-1.0), fleet.rows([(1, zeros)])]
        if (curves := convex_curves(model, fleet.component)) is not None:
            rows += segments(fleet, curves)
    return rows


def _tighter(model: NamedModel, fleet: Fleet) -> list[Rows]:
    rows = [part for family in FAMILIES for part in family(fleet)]
    for tier in read_tiers(model.study.tables) if fleet.component == "Generator" else ():
        cold = model.columns(f"Generator-{tier.attribute}", "Generator")[:, fleet.chosen]
        rows.append(hot_starts(fleet, tier, np.where(model.whole.upper[cold] > 0, cold, -1)))
    return rows


def _implied(model: NamedModel, fleet: Fleet) -> list[IntArray]:
    def rows(name: str) -> IntArray:
        return model.rows(name, fleet.component)[:, fleet.chosen]

    upper, rise, fall, starts, stops = (
        f"{fleet.component}-{name}"
        for name in (
            "com-p-upper",
            "p-ramp_limit_up",
            "p-ramp_limit_down",
            "com-transition-start-up",
            "com-transition-shut-down",
        )
    )
    # PyPSA's ramp rows also put a floor under the output next to a switch. Where that can bite, they stay.
    no_floor_before_a_stop = fleet.start[1:] <= fleet.least[:-1] + fleet.rise
    no_floor_after_a_start = fleet.stop <= fleet.least[1:] + fleet.fall
    exact = EXACT_SWITCHES if fleet.component == "Generator" else ()
    return [
        *map(rows, (upper, with_reserve(upper), starts, stops, *exact)),
        *(rows(name)[1:][no_floor_before_a_stop] for name in (rise, with_reserve(rise))),
        rows(fall)[1:][no_floor_after_a_start],
    ]


def _never_worse_on(model: NamedModel, fleet: Fleet) -> BoolArray:
    """Tell which units may as well run throughout, of those whose status enters only their own limits."""
    tables, component = model.study.tables, fleet.component
    involved = tables.piecewise(component)[fleet.chosen] | model.entangled[fleet.on].any(axis=0)
    if component == "Generator":
        for tier in read_tiers(tables):
            involved |= tier.surcharge[0, fleet.chosen] != 0
        for reserve in read_reserves(tables):
            involved |= ~np.isnan(reserve.offline_cost[:, fleet.chosen]).all(axis=0)
    return free_to_run(fleet, model.program) & ~involved
