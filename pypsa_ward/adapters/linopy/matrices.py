"""A linopy model as a `Program`, and a solution back into the model."""

from __future__ import annotations

import copy

import linopy
import numpy as np
import scipy.sparse as sp
from linopy.constants import Result, Solution, Status

from pypsa_ward.adapters.linopy import compat
from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.solvers.certificates import require_regular
from pypsa_ward.solvers.matrix_program import Program, Rows
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError

_SETS = "special ordered sets"
_ZERO = 1e-9


class Matrices:
    """`model` as it is now. `column_of` and `row_of` turn linopy's labels into positions, or -1."""

    def __init__(self, model: linopy.Model) -> None:
        self.model = model
        matrices = model.matrices
        n_variables, n_constraints = compat.label_counts(model)
        self.column_of = _inverse(matrices.vlabels, n_variables)
        self.row_of = _inverse(matrices.clabels, n_constraints)
        matrix = sp.csr_array((0, len(matrices.vlabels)) if matrices.A is None else matrices.A)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        rows = Rows(
            matrix,
            np.where(matrices.sense != "<", matrices.b, -np.inf),
            np.where(matrices.sense != ">", matrices.b, np.inf),
        )
        hessian = None if matrices.Q is None else sp.csr_array(matrices.Q)
        integer = np.isin(matrices.vtypes, ["B", "I"])
        self.program = Program(matrices.c, matrices.lb, matrices.ub, integer, rows, hessian)
        self._beyond = {
            "a maximised objective": model.objective.sense != "min",
            _SETS: bool(len(model.variables.sos)),
            "semi-continuous variables": bool((matrices.vtypes == "S").any()),
            "indicator constraints": compat.has_indicators(matrices),
            "scaled variables or a scaled objective": compat.is_scaled(model, matrices),
        }
        compat.forget_row_positions(model)

    def of(self, model: linopy.Model | None) -> Matrices:
        """Return the same matrices as those of another model, or of none."""
        twin = copy.copy(self)
        twin.model = model
        return twin

    @property
    def is_plain(self) -> bool:
        """Whether `program` is all that the model says."""
        return not any(self._beyond.values())

    def require_plain(self) -> None:
        """Raise `UnsupportedError` unless `program` is the model, and one that every solver reads alike."""
        for what, present in self._beyond.items():
            if present:
                raise UnsupportedError(Reason.MODEL_FEATURE, what)
        require_regular(self.program)

    def with_decisions_of(self, x: FloatArray) -> Program:
        """Return the continuous program that is left when the solution `x` has made every discrete choice.

        Integers keep their values, and the idle members of special ordered sets stay at zero.
        """
        if beyond := [what for what, present in self._beyond.items() if present and what != _SETS]:
            raise UnsupportedError(Reason.MODEL_FEATURE, beyond[0])
        require_regular(self.program)
        in_a_set = np.zeros(self.program.n_columns + 1, dtype=bool)  # the last entry takes what is masked
        for _, variable in self.model.variables.sos.items():
            in_a_set[self.column_of[variable.labels.to_numpy()]] = True
        decided = np.flatnonzero(self.program.integer | (in_a_set[:-1] & (abs(x) <= _ZERO)))
        return self.program.fixing(decided, np.round(x[decided])).relaxed()

    def extends(self, earlier: Matrices) -> bool:
        """Whether all rows and columns of `earlier` are still there, unchanged. The costs may differ."""
        n_rows = len(earlier.program.rows)
        return (
            self.model is earlier.model
            and np.array_equal(self.row_of[: len(earlier.row_of) - 1], earlier.row_of[:-1])
            and self._holds(earlier, np.arange(n_rows), np.arange(n_rows))
        )

    def contains(self, other: Matrices) -> bool:
        """The same for another model, whose constraints are found by name."""
        names = list(other.model.constraints)
        if not all(name in self.model.constraints for name in names):
            return False
        ours, theirs = (
            np.concatenate([m.row_of[m.model.constraints[name].labels.to_numpy().ravel()] for name in names])
            for m in (self, other)
        )
        rows = other.program.rows  # a solve drops those without a bound
        needed = np.append(np.isfinite(rows.lower) | np.isfinite(rows.upper), False)[theirs]
        if len(ours) != len(theirs) or (ours[needed] < 0).any():
            return False
        return self._holds(other, ours[needed], theirs[needed])

    def _holds(self, other: Matrices, ours: IntArray, theirs: IntArray) -> bool:
        """Whether these rows of the two are equal, and the columns of `other` are the first ones here."""
        now, then = self.program, other.program
        rows, their_rows = now.rows[ours], then.rows[theirs]
        pairs = [
            (getattr(rows.matrix, a), getattr(their_rows.matrix, a)) for a in ("data", "indices", "indptr")
        ]
        pairs += [(rows.lower, their_rows.lower), (rows.upper, their_rows.upper)]
        pairs += [
            (getattr(now, a)[: then.n_columns], getattr(then, a)) for a in ("lower", "upper", "integer")
        ]
        pairs += [(self.column_of[: len(other.column_of) - 1], other.column_of[:-1])]
        return all(np.array_equal(first, second, equal_nan=True) for first, second in pairs)

    def same_costs(self, earlier: Matrices) -> bool:
        """Whether the objective is still that of `earlier`, which this one `extends`."""
        now = self.program
        extra = np.zeros(now.n_columns - earlier.program.n_columns)
        then = earlier.program.with_columns(extra, extra, extra)
        if now.hessian is None or then.hessian is None:
            same_curves = now.hessian is then.hessian
        else:
            same_curves = not (now.hessian != then.hessian).nnz
        return self.is_plain and same_curves and np.array_equal(now.cost, then.cost)

    def assign(self, x: FloatArray, duals: FloatArray, objective: float, condition: str) -> None:
        """Leave a solution in the model, as a solver would."""
        by_label = [
            np.append(values, np.nan)[position[:-1]]
            for values, position in ((x, self.column_of), (duals, self.row_of))
        ]
        status = Status.from_termination_condition(condition)
        self.model.assign_result(Result(status, Solution(*by_label, objective)))


def _inverse(labels: IntArray, count: int) -> IntArray:
    """The position of each label, and -1 for a masked one. The extra entry is where label -1 lands."""
    position = np.full(count + 1, -1)
    position[labels] = np.arange(len(labels))
    return position
