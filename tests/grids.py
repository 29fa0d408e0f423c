"""Seeded random networks, and stock PyPSA as the judge."""

import pickle
import warnings

import numpy as np
import pytest

from pypsa_ward import WardWarning, expand, optimize, verify, ward_reduce
from pypsa_ward.adapters.pypsa.compat import PICKLES_SUB_NETWORKS, clone
from tests.support import random_grids
from tests.support.copies import built_once, empty_network
from tests.support.random_grids import add_pocket as add_pocket
from tests.support.random_grids import add_shedding as add_shedding

EXACT = {"mip_rel_gap": 0.0, "mip_abs_gap": 0.0}
KINDS = {
    "mesh": {},
    "tree": {"loops": 0},
    "parallels": {"parallels": 8},
    "capacitors": {"capacitors": 3},
    "congested": {"tight": 0.6},
}
_SOLVED = {}  # by stock PyPSA in this process: the pickled answer to each pickled question

random_grid = built_once(random_grids.random_grid)


@built_once
def triangle(rating=40.0):
    """Two thirds of the cheap power take the line `ab`, so the optimum is 9,200 at the default rating."""
    n = empty_network()
    n.set_snapshots(range(2))
    n.add("Bus", ["a", "b", "c"], v_nom=380.0)
    ends = {"bus0": ["a", "b", "c"], "bus1": ["b", "c", "a"]}
    n.add("Line", ["ab", "bc", "ca"], x=10.0, r=1.0, s_nom=[rating, 500, 500], **ends)
    n.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=200, marginal_cost=[10, 100])
    n.add("Load", "d", bus="b", p_set=100.0)
    return n


def note(n):
    return n.meta["pypsa_ward_solution"]


def solve(n, **arguments):
    """Stock PyPSA, in place. The solver and its report stay on the model, as they do for a user."""
    arguments = {"solver_options": EXACT, "include_objective_constant": True, "io_api": "direct"} | arguments
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return n.optimize(log_to_console=False, **arguments)


def stock(n, **arguments):
    """A copy of `n` solved by stock PyPSA. A process solves the same data with the same arguments once."""
    full = clone(n)
    question = _question(full, arguments)
    if question in _SOLVED:
        return pickle.loads(_SOLVED[question])
    assert solve(full, **arguments) == ("ok", "optimal")
    full.model.solver_model = None  # so that it can be copied
    if question:
        _SOLVED[question] = pickle.dumps(full)
    return full


def _question(n, arguments):
    """None where more than the data may decide the answer: a callback, or a reduction's full grid."""
    if not PICKLES_SUB_NETWORKS or "extra_functionality" in arguments or n.meta:
        return None
    return pickle.dumps((n, arguments))


def reduce_for_pypsa(n, **options):
    """The paper's route, on which stock PyPSA solves the reduced model and so judges the reduction itself."""
    return ward_reduce(n, **options, accelerate=False)


def through_reduction(n, options=None, **arguments):
    reduced = reduce_for_pypsa(n, **(options or {}))
    assert solve(reduced, **arguments) == ("ok", "optimal")
    with warnings.catch_warnings():
        warnings.simplefilter("error", WardWarning)
        return expand(reduced, n)


def through_optimize(n, **arguments):
    solved = clone(n)
    assert optimize(solved, **({"solver_options": EXACT} | arguments)) == ("ok", "optimal")
    return solved


def assert_same_optimum(solved, full, prices=False):
    assert solved.objective == pytest.approx(full.objective, rel=1e-7, abs=1e-6)
    report = verify(solved)
    assert report.ok, report
    if prices:
        assert_same_series(solved, full, "Bus", "marginal_price")


def assert_same_series(solved, full, component, attribute):
    expected = full.c[component].dynamic[attribute]
    assert expected.size
    np.testing.assert_allclose(
        solved.c[component].dynamic[attribute][expected.columns], expected, rtol=1e-6, atol=1e-5
    )


def assert_angles_of_the_flows(solved, full):
    """For one island. PyPSA's own angles are off wherever its dense inverse misses the singularity."""
    angles, lines = solved.buses_t.v_ang, full.lines
    across = angles[lines.bus0].to_numpy() - angles[lines.bus1].to_numpy()
    np.testing.assert_allclose(across, full.lines_t.p0[lines.index] * lines.x_pu_eff, atol=1e-7)
    np.testing.assert_allclose(angles.mean(axis=1), 0.0, atol=1e-9)  # PyPSA's reference


def both_routes(n, prices=False, options=None, **arguments):
    """Check `ward_reduce` and `optimize` against stock PyPSA, and return the three solved networks."""
    full = stock(n, **arguments)
    ours = through_reduction(n, options, **arguments), through_optimize(n, **arguments)
    for solved in ours:
        assert_same_optimum(solved, full, prices)
    return full, *ours


def state(n):
    """Everything in a network that a call could change."""
    tables = {
        (c.name, "static"): c.static.drop(columns="obj", errors="ignore").to_csv() for c in n.components
    }
    tables |= {(c.name, name): frame.to_csv() for c in n.components for name, frame in c.dynamic.items()}
    return tables, repr(n.meta), n._objective


def first_hours(n, hours):
    n.set_snapshots(n.snapshots[:hours])
    return n
