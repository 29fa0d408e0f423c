"""What the search knows about the integer columns of the components' program."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.methods.commitment.cuts.rounding import Switched

_FEW = 5_000  # statuses
_BEFORE_ITS_UNITS = 3.0  # a count's priority over that of its units


class Sums(NamedTuple):
    """Sums of statuses, which are whole in every schedule. They come in series with a row for each period."""

    matrix: sp.csr_array  # (series * periods, columns)
    weight: FloatArray  # (series * periods,) the branching priority


@dataclass(frozen=True)
class Decisions:
    status: IntArray  # (periods, units) the columns of the on/off decisions, or -1
    weight: FloatArray  # (columns,) the branching priority, roughly in money; zero if continuous
    switched: Switched
    kind: IntArray  # (units,) equal for units of the same size
    guess: FloatArray  # (first periods, units) the statuses of an earlier solve, for as long as it reached

    @property
    def is_small(self) -> bool:
        """Whether the units are so few that one start-up can be much of the gap."""
        return self.status.size <= _FEW

    def fractions(self, x: FloatArray) -> FloatArray:
        """Return (periods, units): how far each status in `x` is from a whole number."""
        values = np.where(self.status >= 0, x[self.status], 0.0)
        return np.asarray(abs(values - values.round()))

    @cached_property
    def sums(self) -> Sums:
        """Each unit's status, then the number of running units of each kind that has several.

        Rounding one of several similar units only hands its fraction to the next. Rounding their count
        decides something. In a large system, units of one kind are seldom near enough to stand in.
        """
        (n_periods, n_units), (period, unit) = self.status.shape, np.nonzero(self.status >= 0)
        is_shared = (np.bincount(self.kind) > 1) & self.is_small
        counted = is_shared[self.kind[unit]]
        series = np.append(unit, n_units + (np.cumsum(is_shared) - 1)[self.kind[unit[counted]]])
        rows = series * n_periods + np.append(period, period[counted])
        columns = np.append(self.status[period, unit], self.status[period, unit][counted])
        weight = np.zeros((n_units + is_shared.sum()) * n_periods)
        np.maximum.at(weight, rows, self.weight[columns] * np.where(series < n_units, 1, _BEFORE_ITS_UNITS))
        return Sums(
            sp.csr_array((np.ones(len(rows)), (rows, columns)), (len(weight), len(self.weight))), weight
        )
