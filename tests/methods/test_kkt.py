"""Every KKT solver agrees with a dense solve, as network rows come and go."""

import numpy as np
import pytest

from pypsa_ward.methods.interior import StandardForm, find_bands, find_groups
from pypsa_ward.methods.interior.by_period import PeriodKKT
from pypsa_ward.methods.interior.by_unit import UnitKKT
from pypsa_ward.methods.interior.network_rows import NetworkRows
from pypsa_ward.network.constraints import SIDE
from tests.network.horizons import FEATURES, study

SOLVERS = {
    "by period": lambda form, network: PeriodKKT(form, find_bands(form), network),
    "by unit": lambda form, network: UnitKKT(form, find_groups(form, 300), network),
}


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
        (primal, dual), (h, r) = (
            [draw(size=size) for size in matrix.shape[::-1]] for draw in (rng.lognormal, rng.normal)
        )
        dense = np.block([[np.diag(primal), -matrix.T], [matrix, np.diag(dual)]])

        kkt.update(primal, dual)
        np.testing.assert_allclose(
            np.append(*kkt.solve(h, r)), np.linalg.solve(dense, np.append(h, r)), atol=1e-6
        )
