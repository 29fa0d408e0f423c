"""Every method takes every kind of network constraint, and gives the optimum and the prices of the whole."""

from dataclasses import replace

import numpy as np
import pytest

from pypsa_ward.methods.options import Options, Thresholds
from pypsa_ward.methods.run import solve_horizon
from pypsa_ward.network.cycles import short_cycles
from pypsa_ward.solvers.matrix_program import Rows
from tests.network.horizons import FEATURES, by_scipy, study
from tests.solvers.programs import settings

INTACT = tuple(feature for feature in FEATURES if feature != "outages")
METHODS = {
    "lazy_lp": Thresholds(stated_share=9),
    "sifting": Thresholds(sifting_columns=0, unit_columns_per_period=0, stated_share=9),
    "interior_by_period": Thresholds(interior_columns=0, stated_share=9),
    "interior_by_unit": Thresholds(interior_columns=0, by_unit_columns=0, stated_share=9),
}


def check(case, options):
    (optimum, prices), answer = by_scipy(case), solve_horizon(case.horizon, options, settings())
    assert [answer.schedule.objective, answer.bound] == pytest.approx([optimum] * 2, rel=1e-7)
    np.testing.assert_allclose(answer.schedule.prices, prices, atol=1e-3)
    assert not answer.schedule.flows[~case.in_service].any()
    return answer


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("features", [*zip(FEATURES), FEATURES], ids=[*FEATURES, "all"])
def test_each_method_gives_the_optimum_and_the_prices(method, features):
    for seed in range(2):
        assert check(study(seed, features), Options(thresholds=METHODS[method])).method == method


@pytest.mark.parametrize(("method", "columns"), [("interior_sparse", 0), ("whole_lp", 10**9)])
@pytest.mark.parametrize("features", [*zip(INTACT), INTACT], ids=[*INTACT, "all"])
def test_kirchhoffs_form_gives_the_optimum_and_the_prices(method, columns, features):
    sizes = Thresholds(interior_columns=columns, stated_share=-1)
    for seed in range(2):
        assert check(study(seed, features), Options(thresholds=sizes)).method == method


@pytest.mark.parametrize("seed", range(5))
def test_short_cycles_are_a_basis_even_with_islands_parallel_branches_and_loops(seed):
    bus0, bus1 = np.random.default_rng(seed).integers(0, 25, (2, 35))
    grid = replace(study(0, ()).horizon.grid, bus0=bus0, bus1=bus1, fixed=np.zeros((1, 25)))
    cycles = short_cycles(grid).toarray()
    assert not (cycles @ grid.incidence).any()
    assert np.linalg.matrix_rank(cycles) == len(cycles) == 35 - 25 + grid.n_islands


@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_changes_the_optimum(feature):
    assert by_scipy(study(0, (feature,)))[0] != pytest.approx(by_scipy(study(0, ()))[0])


@pytest.mark.parametrize("reduce", [False, True])
def test_the_angles_of_a_ward_equivalent_give_the_same(reduce):
    check(study(0, FEATURES[1:]), Options("btheta", reduce))


def test_parts_keep_their_own_topologies_and_constraints():
    case = study(0, ("switched", "outages", "soft", "interface", "schedule"))
    program, whole = case.horizon.program, case.whole
    on_flows = whole.rows[np.flatnonzero(abs(whole.rows.matrix[:, case.flows.ravel()]).sum(axis=1))]
    case.horizon = replace(case.horizon, program=replace(program, rows=Rows.stack([], program.n_columns)))
    case.whole = replace(whole, rows=on_flows)
    assert len(check(case, Options(thresholds=Thresholds(part_columns=10))).parts) == 4


def test_a_column_that_only_a_network_constraint_bounds_is_not_taken_for_unbounded():
    case = study(0, ("extendable",))
    capacity = case.horizon.stated.own.matrix.indices[0]
    case.whole.lower[capacity] = case.horizon.program.lower[capacity] = -np.inf
    check(case, Options())
