"""Which columns belong to which committable unit, and roughly what each unit asks for its output."""

import numpy as np

from pypsa_ward.adapters.pypsa.tables import times
from pypsa_ward.grid import BoolArray
from pypsa_ward.methods.commitment import Decisions
from pypsa_ward.methods.commitment.cuts.rounding import Switched
from pypsa_ward.model.named import NamedModel
from pypsa_ward.model.units.curves import Curves
from pypsa_ward.model.units.fleet import COMMITTABLE, Fleet, reach
from pypsa_ward.solvers.bounds import rows_as_bounds
from pypsa_ward.solvers.matrix_program import Offers, Program, UnitColumns

_LAST = 1e-9  # the priority of an integer that is no status, such as a start-up, which follows from those


def unit_columns(model: NamedModel, program: Program, curves: dict[str, Curves]) -> UnitColumns | None:
    tables = model.study.tables
    committable = {c: tables.flag(c, "committable") for c in COMMITTABLE}
    if not any(chosen.any() for chosen in committable.values()):
        return None
    bounded = rows_as_bounds(program)[0]
    owner, first, offers = np.full(program.n_columns, -1), 0, []
    for component, chosen in committable.items():
        if not chosen.any():
            continue
        number = np.append(np.where(chosen, first + np.cumsum(chosen) - 1, -1), -1)
        first += int(chosen.sum())
        owner = np.maximum(owner, number[model.owners(component)])
        offers.append(_offers(model, bounded, component, chosen, curves.get(component)))
    return UnitColumns(owner, Offers(*map(np.concatenate, zip(*offers, strict=True))))


def decisions_of(model: NamedModel, program: Program, fleets: list[Fleet]) -> Decisions:
    """Describe the integers of `program`, which has the columns of `model`, for the search."""
    tables, offered = model.study.tables, abs(program.units.offers.cost) if program.units else np.zeros(0)
    price = float(np.median(offered[offered > 0])) if offered.any() else 1.0
    weight, statuses, sizes, stored = np.where(program.integer, _LAST, 0.0), [], [], []
    switched = Switched(np.full(program.n_columns, -1), *np.zeros((2, program.n_columns)))
    for fleet in fleets:
        for values, own in zip(switched, (fleet.on, fleet.least, fleet.cap), strict=True):
            values[fleet.p] = own
    for component in COMMITTABLE:
        status, start = (model.columns(f"{component}-{name}", component) for name in ("status", "start_up"))
        real = (status >= 0) & program.integer[status]
        least = abs(times(tables.dense(component, "p_min_pu"), tables.dense(component, "p_nom")))
        stake = (
            price * np.nan_to_num(least, posinf=0.0) + abs(program.cost[status]) + abs(program.cost[start])
        )
        weight[status[real]] = stake[real] + 1e-3 * price
        chosen = real.any(axis=0)
        statuses.append(np.where(real, status, -1)[:, chosen])
        sizes.append(np.column_stack([tables.dense(component, "p_nom")[0], least.min(axis=0)])[chosen])
        stored.append(tables.dense(component, "status", 1.0)[:, chosen])
    kind = np.unique(np.vstack(sizes).round(1), axis=0, return_inverse=True)[1].ravel()
    return Decisions(np.hstack(statuses), weight, switched, kind, np.hstack(stored))


def _offers(
    model: NamedModel, bounded: Program, component: str, chosen: BoolArray, curves: Curves | None
) -> Offers:
    """Return the units' supply curves, in which no MWh costs less than the unit's best average."""
    p, on = (model.columns(f"{component}-{name}", component) for name in ("p", "status"))
    tables, (lower, upper) = model.study.tables, reach(model.study, component)
    least = times(tables.dense(component, "p_min_pu"), tables.dense(component, "p_nom"))
    lower, upper = (
        np.where(bounded.lower[on] > 0, np.fmax(lower, least), lower),
        np.where(bounded.upper[on] > 0, upper, 0.0),
    )
    width, cost = upper[None], np.zeros((1, *p.shape))
    if curves is not None:
        curved = curves.total >= 0
        width = np.where(curved, curves.width, upper * (np.arange(curves.n_segments) == 0)[:, None, None])
        cost = np.where(curves.filled >= 0, bounded.cost[curves.filled], 0.0)
    usable = chosen & (p >= 0) & (on >= 0) & np.isfinite(upper) & (width > 0)
    width = np.where(usable, width, 1.0)
    top = np.cumsum(width, axis=0)
    average = np.where(usable, (np.cumsum(cost, axis=0) + bounded.cost[on]) / top, np.inf).min(axis=0)
    ends = [(end - top + width).clip(0, width)[usable] for end in (lower, upper)]
    price = bounded.cost[p] + np.maximum(cost / width, average)
    return Offers(np.broadcast_to(p, usable.shape)[usable], ends[0], ends[1], price[usable])
