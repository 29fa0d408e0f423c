"""No cut removes an integer solution: the least that any of them gives its left side is found exactly."""

from dataclasses import replace

import numpy as np
import pytest

from pypsa_ward.methods.commitment.cuts.gomory import Gomory
from pypsa_ward.methods.commitment.cuts.rounding import rounding_cuts
from pypsa_ward.methods.sifting import SiftingSession
from pypsa_ward.solvers import Goal
from tests.solvers.programs import by_scipy, commitment, settings


def gomory(program, switched, basis):
    return Gomory(basis, program.integer).cuts(basis.columns[program.integer[basis.columns]], 10**6)


def rounding(program, switched, basis):
    return rounding_cuts(program.rows[np.arange(len(program.rows))[-4:]], basis.program, switched, basis.x)


@pytest.mark.parametrize("separate", [gomory, rounding])
def test_rounds_of_cuts_lift_the_bound_and_keep_every_schedule(separate):
    lifted = 0
    for seed in range(10):
        program, switched = commitment(seed)
        session = SiftingSession(program.relaxed(), settings())
        first = last = session.solve(Goal(60))
        for _ in range(3):
            cuts = separate(program, switched, session.basis())
            assert (cuts.matrix @ last.x < cuts.lower).all()
            for terms, least in zip(cuts.matrix.toarray(), cuts.lower, strict=True):
                assert by_scipy(replace(program, cost=terms)).fun >= least - 1e-6
            session.add(cuts)
            last = session.solve(Goal(60))
        assert last.bound <= by_scipy(program).fun + 1e-6
        lifted += last.bound > first.bound + 1
    assert lifted >= 5
