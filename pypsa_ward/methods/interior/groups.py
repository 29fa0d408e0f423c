"""Sort the columns of a program into the units that they belong to, as its rows tie them."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import IntArray
from pypsa_ward.methods.interior.standard_form import StandardForm
from pypsa_ward.solvers.matrix_program import joined_columns, used_columns

_TOGETHER = 20_000  # columns, whose solves stay in the processor's cache


@dataclass(frozen=True)
class Groups:
    """Groups of columns that each inject at one bus at most, and that only a few `linking` rows join."""

    inner: IntArray  # the rows that lie within one group
    linking: IntArray  # the other rows, such as a reserve's
    batches: list[IntArray]  # the columns of some whole groups each
    alone: IntArray  # the columns that are in no inner row


def find_groups(form: StandardForm, most_linking: int) -> Groups | None:
    """Return None if the program does not fall into groups with at most so many linking rows."""
    rows, units = form.program.rows, form.horizon.program.units
    assert units is not None
    first, last = rows.spans(np.append(units.owner, -1).take(form.presolve.columns, mode="clip"))
    linking = (first != last) | (abs(rows.matrix) @ form.in_constraints > 0)
    linking &= linking.sum() <= most_linking  # or else they join their units into larger groups
    matrix = rows.matrix[np.flatnonzero(~linking)]
    in_rows = used_columns(matrix)
    if not matrix.nnz or (in_rows & form.in_constraints).any():
        return None
    group = joined_columns(matrix)
    ports, home = sp.coo_array(form.injection), np.zeros(len(group), dtype=np.intp)
    home[group[ports.col]] = site = ports.row % len(form.sites)
    if (in_rows[ports.col] & (home[group[ports.col]] != site)).any():
        return None
    tied = np.flatnonzero(in_rows)
    tied = tied[np.argsort(group[tied], kind="stable")]
    batch = np.searchsorted(group[tied], group[tied]) // _TOGETHER
    batches = np.split(tied, np.flatnonzero(np.diff(batch)) + 1)
    return Groups(np.flatnonzero(~linking), np.flatnonzero(linking), batches, np.flatnonzero(~in_rows))
