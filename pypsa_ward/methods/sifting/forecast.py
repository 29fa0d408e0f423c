"""The first duals, from a program in which offers stand for the units."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.methods.sifting.block_angular import BlockAngular
from pypsa_ward.solvers.matrix_program import Offers, Program, Rows


def with_offers(form: BlockAngular, offers: Offers) -> tuple[Program, IntArray, sp.csr_array]:
    """Return the program, the linking rows that it has, and the map from its columns to the form's.

    It lacks the rows, such as a reserve's, that only columns without offers could meet.
    """
    own, linking = form.own, form.linking
    offered, terms = np.isin(np.arange(own.n_columns), offers.column), abs(linking.matrix)
    rows = np.flatnonzero((terms @ offered > 0) | (terms @ (form.owner >= 0) == 0))
    free = np.flatnonzero(form.owner < 0)
    column = np.concatenate([free, offers.column])
    adds_to = sp.csr_array(
        (np.ones(len(column)), (column, np.arange(len(column)))), (own.n_columns, len(column))
    )

    def joined(ours: FloatArray, theirs: FloatArray) -> FloatArray:
        return np.concatenate([ours[free], theirs])

    kept: Rows = linking[rows]
    program = Program(
        joined(own.cost, offers.cost),
        joined(own.lower, offers.lower),
        joined(own.upper, offers.upper),
        np.zeros(len(column), dtype=bool),
        replace(kept, matrix=sp.csr_array(kept.matrix @ adds_to)),
    )
    return program, rows, adds_to
