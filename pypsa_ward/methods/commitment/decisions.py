"""What the search knows about the integer columns of the components' program."""

from dataclasses import dataclass

import numpy as np

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.methods.commitment.cuts.rounding import Switched


@dataclass(frozen=True)
class Decisions:
    status: IntArray  # (periods, units) the columns of the on/off decisions, or -1
    weight: FloatArray  # (columns,) the branching priority, roughly in money; zero if continuous
    switched: Switched

    def fractions(self, x: FloatArray) -> FloatArray:
        """Return (periods, units): how far each status in `x` is from a whole number."""
        values = np.where(self.status >= 0, x[self.status], 0.0)
        return np.asarray(abs(values - values.round()))
