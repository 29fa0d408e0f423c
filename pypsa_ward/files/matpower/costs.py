"""The polynomial and piecewise-linear costs of generators and DC lines."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pypsa_ward.errors import WardError
from pypsa_ward.files.cost_curves import CostCurve
from pypsa_ward.files.matpower.tables import row_names

_PIECEWISE, _POLYNOMIAL = 1, 2
_MODEL, _COUNT, _FIRST_VALUE = 0, 3, 4  # columns


@dataclass(frozen=True)
class Costs:
    """Cost coefficients per component, and the curves of which they are the first segment."""

    constant: NDArray[np.float64]
    linear: NDArray[np.float64]
    quadratic: NDArray[np.float64]
    curves: dict[str, CostCurve]


def read_costs(matrix: NDArray[np.float64], table: pd.DataFrame) -> Costs:
    """Return the costs of the rows left in `table`; all are zero if `matrix` is empty."""
    coefficients, curves = np.zeros((len(table), 3)), {}
    if len(matrix):
        rows = zip(row_names(table), table.index, table.PMIN, table.PMAX, strict=True)
        for position, (name, row, low, high) in enumerate(rows):
            place = f"`{table.index.name}cost` row {row}"
            values = _values(matrix[row - 1], place)
            if matrix[row - 1, _MODEL] == _PIECEWISE:
                curve = curves[name] = _curve(values[::2], values[1::2], (low, high), place)
                coefficients[position, :2] = curve.intercept[0], curve.marginal_cost[0]
            elif values[:-3].any():
                raise WardError(f"{place}: PyPSA has no costs above degree two; make it piecewise linear")
            else:
                coefficients[position, : len(values)] = values[::-1][:3]
    constant, linear, quadratic = coefficients.T
    return Costs(constant, linear, quadratic, curves)


def _values(row: NDArray[np.float64], place: str) -> NDArray[np.float64]:
    if len(row) < _FIRST_VALUE or row[_MODEL] not in (_PIECEWISE, _POLYNOMIAL):
        raise WardError(f"{place}: expected MODEL (1 or 2), STARTUP, SHUTDOWN, NCOST and the costs")
    count = row[_COUNT] * (2 if row[_MODEL] == _PIECEWISE else 1)
    if not 0 <= count <= len(row) - _FIRST_VALUE or row[_COUNT] % 1:
        raise WardError(f"{place}: NCOST is {row[_COUNT]:g}, which does not fit the values that follow")
    values = row[_FIRST_VALUE : _FIRST_VALUE + int(count)]
    if not np.isfinite(values).all():
        raise WardError(f"{place}: a cost is not a finite number")
    return values


def _curve(
    power: NDArray[np.float64], cost: NDArray[np.float64], bounds: tuple[float, float], place: str
) -> CostCurve:
    """Cut the curve to the bounds, or prolong its end segments to them, as MATPOWER does."""
    if len(power) < 2 or (np.diff(power) <= 0).any():
        raise WardError(f"{place}: a piecewise cost needs two or more points of rising output")
    if not np.isfinite(bounds).all():
        raise WardError(f"{place}: a piecewise cost needs finite PMIN and PMAX")
    low, high = bounds
    inner = power[1:-1]
    points = np.unique(np.r_[low, inner[(inner > low) & (inner < high)], high])
    segment = np.searchsorted(inner, points)
    slopes = np.diff(cost) / np.diff(power)
    values = cost[segment] + slopes[segment] * (points - power[segment])
    return CostCurve(points[None], values[None])
