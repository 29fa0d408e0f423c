"""``poly_cost`` and ``pwl_cost``, read as ``rundcopp`` reads them."""

import warnings
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from pypsa_ward.adapters.pandapower.naming import listed
from pypsa_ward.adapters.pandapower.optional import Net
from pypsa_ward.errors import WardError, WardWarning

CONSUMERS = ("load", "storage", "dcline")  # rundcopp negates their whole cost curve


@dataclass(frozen=True)
class Cost:
    """A convex cost of the power fed in. Its linear part passes through zero."""

    slopes: tuple[float, ...] = (0.0,)
    kinks: tuple[float, ...] = ()  # MW; one between each two slopes
    quadratic: float = 0.0
    constant: float = 0.0


def has_costs(net: Net) -> bool:
    """Say whether the net has any cost. Without one, ``rundcopp`` minimises the power generated."""
    return not (net.poly_cost.empty and net.pwl_cost.empty)


def read_costs(net: Net, table: str, index: list[int]) -> list[Cost]:
    """Return the cost of each of the given elements."""
    if not has_costs(net):
        return [Cost(slopes=(1.0,))] * len(index)
    sign = -1 if table in CONSUMERS else 1
    polynomials = net.poly_cost[(net.poly_cost.et == table) & net.poly_cost.element.isin(index)]
    curves = net.pwl_cost[(net.pwl_cost.et == table) & net.pwl_cost.element.isin(index)]

    if not net.pwl_cost.empty and polynomials.cp0_eur.any():
        message = f"cp0_eur of {table} is ignored, as in rundcopp, because the net has piecewise costs"
        warnings.warn(message, WardWarning, stacklevel=2)
        polynomials = polynomials.assign(cp0_eur=0.0)

    costs: dict[int, Cost] = {}
    for rows, read in ((polynomials, _polynomial), (curves[curves.power_type == "p"], _piecewise)):
        for row in rows.itertuples():
            name = f"{table}_{row.element}"
            if row.element in costs:
                raise WardError(f"{name} has more than one cost; keep one")
            costs[row.element] = _convex(name, read(name, row, sign), sign)

    surprising = [f"{table}_{i}" for i, cost in costs.items() if cost != Cost(slopes=cost.slopes[:1])]
    if sign < 0 and surprising:
        message = (
            f"{listed(surprising)}: as in rundcopp, the cost is negated and applied to the power fed in, "
            "which turns the sign of cp0_eur and cp2_eur_per_mw2 and of the bounds of pwl segments"
        )
        warnings.warn(message, WardWarning, stacklevel=2)
    return [costs.get(element, Cost()) for element in index]


def _polynomial(name: str, row: Any, sign: int) -> Cost:
    slope, quadratic, constant = sign * row.cp1_eur_per_mw, sign * row.cp2_eur_per_mw2, sign * row.cp0_eur
    if not abs(slope + quadratic + constant) < float("inf"):
        raise WardError(f"{name}: a coefficient in poly_cost is missing or not finite")
    return Cost(slopes=(slope,), quadratic=quadratic, constant=constant)


def _piecewise(name: str, row: Any, sign: int) -> Cost:
    if len(row.points) == 0 or not all(len(p) == 3 and abs(p[2]) < float("inf") for p in row.points):
        raise WardError(f"{name}: the points in pwl_cost must be a list of [from_mw, to_mw, eur_per_mw]")
    slopes, kinks = [sign * row.points[0][2]], []
    for (first, end, _), (start, last, slope) in pairwise(row.points):
        if not first <= end == start <= last:
            raise WardError(f"{name}: each segment in pwl_cost must start where the one before it ends")
        if sign * slope != slopes[-1]:
            slopes.append(sign * slope)
            kinks.append(start)
    return Cost(slopes=tuple(slopes), kinks=tuple(kinks))


def _convex(name: str, cost: Cost, sign: int) -> Cost:
    # Curves converted from points carry rounding in their slopes.
    falls = any(later < earlier - 1e-9 * abs(earlier) for earlier, later in pairwise(cost.slopes))
    if cost.quadratic < 0 or falls:
        note = " once negated, as rundcopp does for this table" if sign < 0 else ""
        raise WardError(f"{name}: the cost is not convex{note}; the marginal cost must not fall with power")
    return cost
