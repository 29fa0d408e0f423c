"""What a rule yields, and how much of an excess is let pass."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.grid import FloatArray

TOLERANCE = 1e-4  # in the rule's own unit, mostly MW
ROUNDING = 5e-6  # the largest relative error of a number with six significant digits


@dataclass(frozen=True)
class Finding:
    """How far some components are from obeying one rule."""

    kind: str
    component: str
    names: Any  # (names,)
    excess: FloatArray  # (scenarios, snapshots, names) or (periods, names); NaN fails
    slack: Callable[[], Any] = float  # allowed on top of the tolerance; computed only if that is exceeded
    timed: bool = True  # if not, `excess` has one row per scenario
    outage: Callable[[int, int], str] | None = None  # the lost branch, by period and column

    def rows(self, tables: Tables, tolerance: float) -> Iterator[tuple[Any, ...]]:
        """The worst period of each component that fails."""
        if self.excess.max(initial=0.0) <= tolerance:
            return
        slack = np.nan_to_num(self.slack(), posinf=0.0)
        failing = np.where(self.excess <= tolerance + slack, 0.0, self.excess).reshape(-1, len(self.names))
        failing[np.isnan(failing)] = np.inf
        for column in np.flatnonzero(failing.any(axis=0)).tolist():
            row = int(failing[:, column].argmax())
            when = tables.period(row) if self.timed else [*tables.scenarios, None][row]
            outage = self.outage and self.outage(row, column)
            yield self.kind, self.component, self.names[column], when, outage, failing[row, column]


Findings: TypeAlias = Iterator[Finding | str]  # a text says what could not be checked


def outside(value: Any, lower: Any = -np.inf, upper: Any = np.inf) -> FloatArray:
    """The distance to a range. A missing bound is no bound, as in PyPSA; a missing value stays missing."""
    return np.asarray(np.fmax(np.fmax(value - upper, lower - value), 0.0 * value))


def apart(value: Any, expected: Any) -> FloatArray:
    return outside(value, expected, expected)


def rounding_of(terms: Sequence[Any]) -> Callable[[], Any]:
    """The slack of a sum of `terms`."""
    return lambda: ROUNDING * sum(np.nan_to_num(abs(term), posinf=0.0) for term in terms)


def fraction(value: FloatArray) -> FloatArray:
    """The distance to the nearest whole number."""
    return np.asarray(abs(value - value.round()))
