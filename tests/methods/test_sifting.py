"""Sifting ends at the optimum of the whole program, with duals that prove it."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from pypsa_ward.methods.sifting import SiftingSession
from pypsa_ward.solvers import Goal
from pypsa_ward.solvers.matrix_program import Rows
from tests.solvers.programs import by_scipy, commitment, settings


def dual_value(program, duals):
    """The least of the Lagrangian within the columns' bounds."""
    rows, reduced = program.rows, program.cost - program.rows.matrix.T @ duals
    sides = [(duals, rows.lower, rows.upper), (reduced, program.lower, program.upper)]
    return sum(y[abs(y) > 1e-7] @ np.where(y > 0, lower, upper)[abs(y) > 1e-7] for y, lower, upper in sides)


@pytest.mark.parametrize("seed", range(8))
def test_the_optimum_and_its_proof_hold_as_rows_arrive(seed):
    whole = commitment(seed, units=25, periods=5)[0].relaxed()
    late = np.arange(len(whole.rows) - 3, len(whole.rows), 2)
    program = replace(whole, rows=whole.rows[np.setdiff1d(np.arange(len(whole.rows)), late)])
    session = SiftingSession(program, settings())
    for _ in range(2):
        outcome, expected = session.solve(Goal(60)), by_scipy(program).fun
        assert session.is_sifting
        assert [outcome.objective, dual_value(program, outcome.duals)] == pytest.approx(
            [expected] * 2, rel=1e-8
        )
        session.add(whole.rows[late])
        program = program.with_rows(whole.rows[late])


@pytest.mark.parametrize("seed", range(8))
def test_an_early_stop_gives_a_true_bound(seed):
    program = commitment(seed, units=25, periods=5)[0].relaxed()
    assert SiftingSession(program, settings()).solve(Goal(60, gap=0.5)).bound <= by_scipy(program).fun + 1e-6


def test_an_infeasible_program_is_called_so():
    program = commitment(0)[0].relaxed()
    both = sp.csr_array(([1.0, 1.0], [0, 1], [0, 2]), (1, program.n_columns))
    program = program.with_rows(Rows(both, np.array([1e4]), np.array([np.inf])))
    assert SiftingSession(program, settings()).solve(Goal(60)).condition == "infeasible"
