"""The polynomial and piecewise-linear costs of generators and DC lines."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pypsa_ward.errors import WardError
from pypsa_ward.files.cost_curves import CostCurve
from pypsa_ward.files.matpower.tables import row_names
from pypsa_ward.files.omissions import warn_about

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
    not_convex = []
    if len(matrix):
        rows = zip(row_names(table), table.index, table.PMIN, table.PMAX, strict=True)
        for position, (name, row, low, high) in enumerate(rows):
            place = f"`{table.index.name}cost` row {row}"
            values = _values(matrix[row - 1], place)
            if matrix[row - 1, _MODEL] == _PIECEWISE:
                curve = curves[name] = _curve(values[::2], values[1::2], (low, high), place)
                if _dips(values[::2], values[1::2]):
                    not_convex.append(name)
                coefficients[position, :2] = curve.intercept[0], curve.marginal_cost[0]
            elif values[:-3].any():
                raise WardError(f"{place}: PyPSA has no costs above degree two; make it piecewise linear")
            else:
                coefficients[position, : len(values)] = values[::-1][:3]
    warn_about(
        not_convex,
        "the cost curves of {} are not convex; as in MATPOWER, "
        "the cost is the highest of the lines through their segments",
    )
    warn_about(
        row_names(table)[coefficients[:, 2] < 0],
        "the quadratic costs of {} are not convex, which most solvers refuse",
    )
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
    """Return the highest of the segments' lines between the bounds, which is what MATPOWER charges."""
    if len(power) < 2 or (np.diff(power) <= 0).any():
        raise WardError(f"{place}: a piecewise cost needs two or more points of rising output")
    if not np.isfinite(bounds).all():
        raise WardError(f"{place}: a piecewise cost needs finite PMIN and PMAX")
    low, high = bounds
    if _dips(power, cost, tolerance=0):
        slopes, offsets, inner = _upper_envelope(power, cost)
    else:
        slopes, inner = np.diff(cost) / np.diff(power), power[1:-1]
        offsets = cost[:-1] - slopes * power[:-1]
    points = np.unique(np.r_[low, inner[(inner > low) & (inner < high)], high])
    segment = np.searchsorted(inner, points)
    return CostCurve(points[None], (offsets[segment] + slopes[segment] * points)[None])


def _dips(power: NDArray[np.float64], cost: NDArray[np.float64], tolerance: float = 1e-4) -> bool:
    """Say whether the price ever falls, by more than the share that printing few digits explains."""
    slopes = np.diff(cost) / np.diff(power)
    return bool((np.diff(slopes) < -tolerance * abs(slopes[1:])).any())


def _upper_envelope(power: NDArray[np.float64], cost: NDArray[np.float64]) -> tuple[NDArray[np.float64], ...]:
    """Return the slopes and offsets of the lines that are highest somewhere, and where they cross."""
    slopes = np.diff(cost) / np.diff(power)
    lines: list[tuple[float, float, float]] = []  # slope, offset, and the output from which it is highest
    for slope, offset in sorted(zip(slopes, cost[:-1] - slopes * power[:-1], strict=True)):
        start = -np.inf
        while lines:
            before, its_offset, its_start = lines[-1]
            if np.isclose(slope, before, rtol=1e-10, atol=0):
                offset = max(offset, its_offset)
            elif (crossing := (its_offset - offset) / (slope - before)) > its_start:
                start = crossing
                break
            lines.pop()
        lines.append((slope, offset, start))
    slopes, offsets, starts = np.array(lines).T
    return slopes, offsets, starts[1:]
