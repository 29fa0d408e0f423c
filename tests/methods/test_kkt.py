"""Every KKT solver agrees with a dense solve, as network rows come and go."""

import numpy as np
import pytest
import scipy.sparse as sp

from pypsa_ward.methods.interior import StandardForm, find_bands, find_groups
from pypsa_ward.methods.interior.by_period import PeriodKKT
from pypsa_ward.methods.interior.by_unit import UnitKKT
from pypsa_ward.methods.interior.ldl import Factors, ordering
from pypsa_ward.methods.interior.network_rows import NetworkRows
from pypsa_ward.methods.interior.sparse import SparseKKT
from pypsa_ward.network.constraints import SIDE
from pypsa_ward.network.kirchhoff import KirchhoffForm
from tests.network.horizons import FEATURES, study

SOLVERS = {
    "by period": lambda form, network: PeriodKKT(form, find_bands(form), network),
    "by unit": lambda form, network: UnitKKT(form, find_groups(form, 300), network, 0.0, np.inf),
}


def assert_agrees_with_a_dense_solve(kkt, matrix, rng, tolerance):
    primal, dual = (rng.lognormal(size=size) for size in matrix.shape[::-1])
    h, r = (rng.normal(size=size) for size in matrix.shape[::-1])
    expected = np.linalg.solve(
        np.block([[np.diag(primal), -matrix.T], [matrix, np.diag(dual)]]), np.append(h, r)
    )
    kkt.update(primal, dual)
    np.testing.assert_allclose(np.append(*kkt.solve(h, r)), expected, atol=tolerance)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("features", [(), FEATURES])
@pytest.mark.parametrize("seed", range(3))
def test_a_kkt_solver_agrees_with_a_dense_solve(solver, features, seed):
    form, rng = StandardForm.of(study(seed, features).horizon), np.random.default_rng(seed)
    network, n = NetworkRows(form), form.program.n_columns
    kkt, monitor = SOLVERS[solver](form, network), network.monitor
    for _ in range(3):
        limits = monitor.near(network.read(rng.uniform(0, 60, n)), 0.5)
        stays = (network.limits[:, SIDE] == 0) | (rng.random(len(network)) < 0.5)
        network.change(
            stays, limits[monitor.is_new(limits, network.limits[stays & (network.limits[:, SIDE] != 0)])]
        )
        matrix = np.vstack(
            [form.program.rows.matrix.toarray(), np.transpose([network.times(x) for x in np.eye(n)])]
        )
        assert_agrees_with_a_dense_solve(kkt, matrix, rng, 1e-6)


@pytest.mark.parametrize("metis", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_the_sparse_kkt_solver_agrees_with_a_dense_solve(metis, seed, monkeypatch):
    monkeypatch.setattr(ordering, "HAS_METIS", metis and ordering.HAS_METIS)
    form, rng = KirchhoffForm(study(seed, set(FEATURES) - {"outages"}).horizon), np.random.default_rng(seed)
    kkt, matrix = SparseKKT(form.program.rows, form.period), form.program.rows.matrix.toarray()
    for _ in range(2):
        assert_agrees_with_a_dense_solve(kkt, matrix, rng, 1e-9)


@pytest.mark.parametrize(("size", "density"), [(1, 0.0), (40, 0.0), (60, 0.05), (300, 0.01), (700, 0.02)])
def test_the_factors_solve_a_quasi_definite_system_in_any_order(size, density):
    """The largest has panels that are wider than one may be, and taller than a chunk."""
    rng = np.random.default_rng(size)
    signs = rng.choice([-1.0, 1.0], size)
    below = np.tril(rng.normal(size=(size, size)) * (rng.random((size, size)) < 2 * density), -1)
    below *= signs[:, None] != signs
    diagonal, right = signs * rng.uniform(0.1, 2, size), rng.normal(size=size)
    factors = Factors(sp.coo_array(below), rng.permutation(size), np.inf)
    factors.update(diagonal)
    np.testing.assert_allclose(
        factors.solve(right), np.linalg.solve(below + below.T + np.diag(diagonal), right), atol=1e-8
    )


def test_a_factor_that_would_be_too_large_is_refused():
    with pytest.raises(MemoryError):
        Factors(sp.coo_array(np.tril(np.ones((20, 20)), -1)), np.arange(20), 100)
