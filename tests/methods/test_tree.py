"""The bound from branching never exceeds SciPy's optimum, and ends there."""

import numpy as np
import pytest

from pypsa_ward.methods.commitment.decisions import Decisions
from pypsa_ward.methods.commitment.nodes import Node, SiftingNodes, SimplexNodes
from pypsa_ward.methods.commitment.tree import Tree
from pypsa_ward.methods.sifting import SiftingSession
from pypsa_ward.solvers import Goal
from tests.solvers.programs import by_scipy, commitment, settings

UNITS, PERIODS = 4, 3


def planted(seed, method):
    program, switched = commitment(seed, UNITS, PERIODS)
    status = switched.status[: UNITS * PERIODS].reshape(PERIODS, UNITS)
    decisions = Decisions(
        status, 1.0 * program.integer, switched, np.arange(UNITS) // 2, np.zeros((0, UNITS))
    )
    session = SiftingSession(program.relaxed(), settings())
    root = session.solve(Goal(np.inf))
    if method is SiftingNodes:
        nodes, state = SiftingNodes(session, decisions.sums, settings()), session.saved
    else:
        nodes, state = SimplexNodes(program, decisions.sums, settings()), None
    return Tree(nodes, Node(root.objective, root.x, state), decisions), session, by_scipy(program).fun


@pytest.fixture(params=[SiftingNodes, SimplexNodes])
def method(request):
    return request.param


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_rises_to_the_optimum_and_the_relaxation_is_left_as_it_was(seed, method):
    tree, session, optimum = planted(seed, method)
    while tree.can_grow:
        tree.grow(2 * optimum, lambda: False)
    assert tree.bounds == sorted(tree.bounds)
    assert tree.bounds[0] < optimum * (1 - 1e-5) < tree.bounds[-1] <= optimum + 1e-6
    assert session.solve(Goal(np.inf)).objective == pytest.approx(tree.bounds[0])


def test_it_ends_at_a_bound_that_is_enough(method):
    tree, _, optimum = planted(0, method)
    enough = (tree.bounds[0] + optimum) / 2
    while tree.can_grow:
        tree.grow(enough, lambda: False)
    assert tree.bounds[-2] < enough <= tree.bounds[-1] <= optimum + 1e-6


def test_a_branch_that_was_not_solved_proves_nothing(method):
    tree, _, _ = planted(0, method)
    answers = iter([False])
    tree.grow(np.inf, lambda: next(answers, True))
    assert (tree.bounds[-1], tree.can_grow) == (tree.bounds[0], False)
