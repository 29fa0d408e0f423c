"""A restriction keeps the optimum of what is left, and a dive with no end to its budget finds it."""

import numpy as np
import pytest

from pypsa_ward.methods.commitment.diving import Dive
from pypsa_ward.solvers.restriction import Restriction
from tests.solvers.programs import by_scipy, commitment, settings


@pytest.mark.parametrize("seed", range(10))
def test_a_restriction_keeps_the_optimum(seed):
    program, rng = commitment(seed, units=8, periods=3)[0], np.random.default_rng(seed)
    fixed = rng.choice(np.flatnonzero(program.integer), 12, replace=False)
    program = program.fixing(fixed, by_scipy(program).x[fixed].round())
    small = Restriction(program)
    found = by_scipy(small.program)
    assert small.feasible
    assert small.program.n_columns <= program.n_columns - 12
    assert [found.fun + small.offset, program.value(small.whole(found.x))] == pytest.approx(
        [by_scipy(program).fun] * 2
    )


def test_a_restriction_notices_fixings_that_clash():
    program, switched = commitment(0)
    assert not Restriction(program.fixing(np.array([0, switched.status[0]]), np.array([10.0, 0.0]))).feasible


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
