"""The power flow of many injections at once."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pypsa_ward.grid.many_solves import ManySolves


@pytest.mark.parametrize("seed", range(3))
def test_solving_by_levels_solves_the_system_whatever_the_pivots(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(60, 60)) * (rng.random((60, 60)) < 0.05) + np.eye(60)[rng.permutation(60)]
    values = rng.normal(size=(60, 7))
    found = ManySolves(splu(sp.csc_array(matrix))).solve(values)
    np.testing.assert_allclose(matrix @ found, values, atol=1e-8)
