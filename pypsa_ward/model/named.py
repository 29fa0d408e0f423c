"""What the tighter rows for units need to know of a model, whether PyPSA built it or we did."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from functools import cached_property

import numpy as np

from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.grid import BoolArray, IntArray
from pypsa_ward.solvers.matrix_program import Program
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError

BEYOND_THE_RANGE = 0.01  # MW: a bound so far beyond a unit's range guides the solver, yet never takes a dual


class NamedModel(ABC):
    """A model of `study` whose columns and rows can be found under PyPSA's names.

    Attributes
    ----------
    whole : the model as it was built. Its first `n_stock_rows` rows are PyPSA's, the others a user's.
    program : the components' rows and the user's, without those on flows. They are `row_source` of `whole`.
    """

    study: Study
    whole: Program
    n_stock_rows: int
    program: Program
    row_source: IntArray

    @property
    @abstractmethod
    def variable_names(self) -> Collection[str]: ...

    @abstractmethod
    def columns(self, name: str, component: str, layers: str | None = None) -> IntArray:
        """(periods, names of `component` in the study): a variable's columns, -1 where it has none.

        `layers` names a further dimension, which comes first.
        """

    @abstractmethod
    def rows(self, name: str, component: str, layers: str | None = None) -> IntArray:
        """Return a constraint's rows in `whole`, as `columns` does for a variable."""

    @abstractmethod
    def owners(self, component: str) -> IntArray:
        """(columns,): the position of the `component` that each belongs to, or -1."""

    @cached_property
    def entangled(self) -> BoolArray:
        """(columns,): those in a user's rows or in a quadratic cost, where they may mean anything."""
        entangled = np.zeros(self.whole.n_columns, dtype=bool)
        entangled[self.whole.rows.matrix[self.n_stock_rows :].indices] = True
        if self.whole.hessian is not None:
            entangled[self.whole.hessian.indices] = True
        return entangled

    def require(self, positions: IntArray, expected: BoolArray | bool, what: str) -> IntArray:
        """Return `positions` if the `expected` ones exist. Index -1 would quietly mean another row."""
        if ((positions < 0) & expected).any():
            raise UnsupportedError(Reason.UNFAMILIAR_MODEL, f"a model in which {what} cannot be found")
        return positions
