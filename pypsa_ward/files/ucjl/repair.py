"""The corrections that UnitCommitment.jl's ``repair!`` makes to each instance that it reads."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pypsa_ward.files.cost_curves import CostCurve
from pypsa_ward.files.omissions import warn_about
from pypsa_ward.files.ucjl.start_ups import StartUpTiers

_TOLERANCE = 1e-5  # its own for prices; smaller corrections are made without a word
_AS_THERE = ", as UnitCommitment.jl does"


def convex_curves(names: pd.Index, curves: list[CostCurve]) -> list[CostCurve]:
    """Raise the price of each segment to that of the one before it."""
    warn_about(
        names[[(curve.kinks < -_TOLERANCE).any() for curve in curves]],
        "the cost curves of {} are not convex; each cheaper segment got the price before it" + _AS_THERE,
    )
    return [_convex(curve) if (curve.kinks < 0).any() else curve for curve in curves]


def _convex(curve: CostCurve) -> CostCurve:
    rises = np.maximum.accumulate(curve.slopes, axis=1) * np.diff(curve.power)
    return CostCurve(curve.power, np.hstack([curve.cost[:, :1], rises]).cumsum(axis=1))


def rising_tiers(names: pd.Index, tiers: list[StartUpTiers]) -> list[StartUpTiers]:
    """Make each tier begin later than the one before it, and cost no less."""
    warn_about(
        names[[(np.diff(own.delays) <= 0).any() or (np.diff(own.costs) < 0).any() for own in tiers]],
        "the start-up delays or costs of {} do not rise, and were raised" + _AS_THERE,
    )
    repaired = []
    for own in tiers:
        steps = np.arange(len(own.delays), dtype=np.float64)
        delays = np.maximum.accumulate(own.delays - steps) + steps
        repaired.append(StartUpTiers(delays, np.maximum.accumulate(own.costs)))
    return repaired


def reachable_start(
    names: pd.Index, limit: NDArray[np.float64], minimum: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Raise each start-up limit to the unit's highest minimum output; both are in MW."""
    needed = minimum.max(axis=0)
    warn_about(
        names[limit < needed - _TOLERANCE],
        "the start-up limit of {} is below the minimum output, and was raised to it" + _AS_THERE,
    )
    return np.maximum(limit, needed)
