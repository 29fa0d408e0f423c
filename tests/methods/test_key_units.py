"""The bounds from branching and from key units never exceed what SciPy finds with the same integers."""

from dataclasses import replace

import numpy as np
import pytest

from pypsa_ward.methods.commitment.branching import bound_by_branching
from pypsa_ward.methods.commitment.key_units import KeyUnitBound
from tests.solvers.programs import by_scipy, commitment, settings

UNITS, PERIODS = 4, 6


def never():
    return False


@pytest.mark.parametrize("seed", range(5))
def test_branching_finds_the_optimum_and_stays_below_it_when_cut_short(seed):
    program, _ = commitment(seed)
    optimum = by_scipy(program).fun
    assert bound_by_branching(program, np.inf, 10**4, settings(), never) == pytest.approx(optimum)
    assert bound_by_branching(program, optimum - 5, 10**4, settings(), never) == optimum - 5
    assert -np.inf < bound_by_branching(program, np.inf, 2, settings(), never) <= optimum + 1e-6
    assert (
        bound_by_branching(program, np.inf, 10**4, replace(settings(), time_limit=0), never) <= optimum + 1e-6
    )


@pytest.mark.parametrize("schedule", ["best", "poor"])
def test_key_units_give_a_true_bound_from_any_schedule(schedule):
    period = np.append(np.tile(np.repeat(range(PERIODS), UNITS), 3), np.tile(range(PERIODS), 2))
    lifted = 0
    for seed in range(15):
        program, switched = commitment(seed, UNITS, PERIODS)
        keys = switched.status[: UNITS * PERIODS].reshape(PERIODS, UNITS)[:, :2].ravel()
        partly = by_scipy(replace(program, integer=np.isin(np.arange(len(period)), keys)))
        x = partly.x if schedule == "best" else np.zeros(len(period))
        bound = KeyUnitBound(program, period, x, settings(), never).prove(keys, -np.inf)
        assert bound <= partly.fun + 1e-6
        lifted += bound > by_scipy(program.relaxed()).fun + 1
    assert lifted >= (8 if schedule == "best" else 1)
