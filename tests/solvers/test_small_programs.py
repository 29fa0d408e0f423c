"""Presolve keeps the optimum of what is left, and a dive with no end to its budget finds it."""

from dataclasses import replace

import numpy as np
import pytest

from pypsa_ward.methods.commitment.diving import Dive
from pypsa_ward.solvers import Goal
from pypsa_ward.solvers.certificates import duals_prove, is_feasible
from pypsa_ward.solvers.presolve import Presolve, PresolvedSession
from tests.solvers.programs import by_scipy, commitment, settings


@pytest.mark.parametrize("seed", range(10))
def test_presolve_keeps_the_optimum(seed):
    program, rng = commitment(seed, units=8, periods=3)[0], np.random.default_rng(seed)
    fixed = rng.choice(np.flatnonzero(program.integer), 12, replace=False)
    program = program.fixing(fixed, by_scipy(program).x[fixed].round())
    small = Presolve(program, primal_only=True)
    found = by_scipy(small.program)
    assert small.feasible
    assert small.program.n_columns <= program.n_columns - 12
    assert [found.fun + small.offset, program.value(small.primal(found.x))] == pytest.approx(
        [by_scipy(program).fun] * 2
    )


def test_presolve_notices_fixings_that_clash():
    program, switched = commitment(0)
    assert not Presolve(
        program.fixing(np.array([0, switched.status[0]]), np.array([10.0, 0.0])), primal_only=True
    ).feasible


@pytest.mark.parametrize("seed", range(10))
def test_an_exhaustive_dive_ends_at_the_optimum(seed):
    program = commitment(seed)[0]
    dive = Dive(program, 1.0 * program.integer, np.arange(program.n_columns), settings(), lambda: False)
    assert program.value(dive.best(np.inf, 1e-6, 10**5)) == pytest.approx(by_scipy(program).fun)


@pytest.mark.parametrize("seed", range(5))
def test_a_dive_that_rounds_many_at_once_ends_at_a_schedule(seed):
    program = commitment(seed, units=12, periods=8)[0]
    dive = Dive(program, 1.0 * program.integer, np.arange(program.n_columns), settings(), lambda: False)
    x = dive.best(np.inf, 1e9, 100)
    np.testing.assert_allclose(x[program.integer], x[program.integer].round(), atol=1e-6)
    whole = np.flatnonzero(program.integer)
    assert program.value(x) == pytest.approx(by_scipy(program.fixing(whole, x[whole].round())).fun)


@pytest.mark.parametrize("seed", range(10))
def test_a_presolved_session_gives_duals_that_prove_the_optimum_as_rows_arrive(seed):
    whole = commitment(seed, units=8, periods=3)[0]
    fixed = np.flatnonzero(whole.integer)
    whole = whole.fixing(fixed, by_scipy(whole).x[fixed].round()).relaxed()
    early, late = np.split(np.arange(len(whole.rows)), [-2])
    session = PresolvedSession(replace(whole, rows=whole.rows[early]), settings())
    session.solve(Goal(60))
    session.add(whole.rows[late])
    outcome = session.solve(Goal(60))
    assert outcome.objective == pytest.approx(by_scipy(whole).fun)
    assert is_feasible(whole, outcome.x) and duals_prove(whole, outcome.x, outcome.duals)
