"""The rows that we write for plain components are PyPSA's."""

import numpy as np
import pytest

from pypsa_ward import WardWarning, optimize
from pypsa_ward.adapters.linopy.matrices import Matrices
from pypsa_ward.adapters.pypsa.study import read_study
from pypsa_ward.model.direct import PlainModel, is_plain
from pypsa_ward.model.from_linopy import ComponentModel
from pypsa_ward.solvers.bounds import RowsAsBounds
from pypsa_ward.solvers.certificates import duals_prove, is_feasible
from tests.grids import triangle
from tests.support.random_studies import Recipe

PLAIN = """
    renewables signs storage plain_links sector_coupling weightings investment emission_cap energy_limits
    quadratic"""


@pytest.fixture(scope="module")
def network():
    return Recipe(3, tuple(PLAIN.split())).network()


def test_columns_rows_and_injections_equal_stock_pypsas_and_so_does_the_model_afterwards(network):
    study = read_study(network, last_resort=False)
    assert is_plain(study)
    ours = PlainModel(study, constant=True)
    solved = network.copy()
    assert optimize(solved) == ("ok", "optimal")
    matrices = Matrices(solved.model)  # built by stock PyPSA, on first use
    theirs = ComponentModel(study, matrices)

    def positions(families, parts, position_of, count):
        found = np.full(count, -1)
        for name, family in families.items():
            labels = parts[name].labels
            if "name" in labels.dims:
                labels = labels.sel(name=family.names.to_numpy()).transpose(..., "name")
            found[family.positions] = position_of[labels.to_numpy()]
        return found

    program = ours.horizon.program
    column = positions(ours._variables, solved.model.variables, matrices.column_of, program.n_columns)
    row = positions(ours._constraints, solved.model.constraints, matrices.row_of, len(program.rows))
    real = column >= 0  # PyPSA has no spill where nothing flows in
    assert not program.upper[~real].any()
    stock, column = matrices.program, column[real]
    np.testing.assert_allclose(program.cost[real], stock.cost[column])
    np.testing.assert_allclose(program.hessian.diagonal()[real], stock.hessian.diagonal()[column])
    np.testing.assert_allclose(
        program.rows.matrix.toarray()[:, real], stock.rows.matrix[row].toarray()[:, column]
    )
    np.testing.assert_allclose(
        ours.horizon.injection.toarray()[:, real], theirs.injection.toarray()[:, column]
    )
    bounded, stock_bounded = RowsAsBounds(program).program, RowsAsBounds(theirs.program).program
    assert len(bounded.rows) == len(stock_bounded.rows)
    for side in ("lower", "upper"):
        np.testing.assert_allclose(getattr(program.rows, side), getattr(stock.rows, side)[row])
        np.testing.assert_allclose(getattr(bounded, side)[real], getattr(stock_bounded, side)[column])

    x, duals = solved.model.matrices.sol, solved.model.matrices.dual
    assert is_feasible(stock, x)
    assert duals_prove(stock, x, duals)
    assert stock.value(x) == pytest.approx(solved.objective)


@pytest.mark.parametrize(
    "attribute, value",
    [
        ("committable", True),
        ("ramp_limit_up", 0.5),
        ("p_set", 3.0),
        ("p_nom_mod", 5.0),
        ("active", False),
        ("fom_cost", 1.0),
    ],
)
def test_any_other_attribute_leaves_the_build_to_pypsa(attribute, value):
    n = triangle()
    n.generators.loc["cheap", attribute] = value
    assert not is_plain(read_study(n))


def test_a_limit_that_pypsa_drops_for_want_of_terms_gives_its_optimum_and_a_warning():
    n = triangle()
    n.snapshot_weightings["generators"] = 0.0
    n.generators.loc["dear", "e_sum_min"] = 500.0
    with pytest.warns(WardWarning, match="500 MWh outside its energy limits"):
        assert optimize(n) == ("ok", "optimal")
    assert n.objective == pytest.approx(9200)
