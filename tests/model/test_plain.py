"""The rows that we write for plain components are PyPSA's."""

import numpy as np
import pytest

from pypsa_ward import WardWarning, optimize
from pypsa_ward.adapters.linopy.matrices import Matrices
from pypsa_ward.adapters.pypsa.compat import OLD_PYPSA
from pypsa_ward.adapters.pypsa.study import read_study
from pypsa_ward.model.direct import DirectModel, is_plain
from pypsa_ward.model.from_linopy import ComponentModel
from pypsa_ward.solvers.bounds import rows_as_bounds
from pypsa_ward.solvers.certificates import duals_prove, is_feasible
from tests.grids import assert_same_optimum, random_grid, stock, through_optimize, triangle
from tests.support.random_studies import Recipe

PLAIN = """
    renewables signs storage plain_links sector_coupling weightings investment emission_cap energy_limits
    quadratic"""


@pytest.fixture(scope="module")
def network():
    return Recipe(3, tuple(PLAIN.split())).network()


@pytest.mark.slow
def test_columns_rows_and_injections_equal_stock_pypsas_and_so_does_the_model_afterwards(network):
    study = read_study(network, last_resort=False)
    assert is_plain(study)
    ours = DirectModel(study, None, constant=True)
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
    built, column = matrices.program, column[real]
    np.testing.assert_allclose(program.cost[real], built.cost[column])
    np.testing.assert_allclose(program.hessian.diagonal()[real], built.hessian.diagonal()[column])
    np.testing.assert_allclose(
        program.rows.matrix.toarray()[:, real], built.rows.matrix[row].toarray()[:, column]
    )
    np.testing.assert_allclose(
        ours.horizon.injection.toarray()[:, real], theirs.injection.toarray()[:, column]
    )
    bounded, built_bounded = rows_as_bounds(program)[0], rows_as_bounds(theirs.program)[0]
    assert len(bounded.rows) == len(built_bounded.rows)
    for side in ("lower", "upper"):
        np.testing.assert_allclose(getattr(program.rows, side), getattr(built.rows, side)[row])
        np.testing.assert_allclose(getattr(bounded, side)[real], getattr(built_bounded, side)[column])

    x, duals = solved.model.matrices.sol, solved.model.matrices.dual
    assert is_feasible(built, x)
    assert duals_prove(built, x, duals)
    assert built.value(x) == pytest.approx(solved.objective)


@pytest.mark.skipif(OLD_PYPSA, reason="PyPSA builds the units before 1.4")
@pytest.mark.parametrize("seed, first", [(0, 0), (1, 1), (2, 3), (3, 2)])
@pytest.mark.slow_beyond_one
def test_the_rows_of_committable_units_equal_stock_pypsas_also_after_earlier_snapshots(seed, first):
    n, rng = random_grid(seed, buses=24, snapshots=7, committable=True), np.random.default_rng(seed)
    units, n.generators["shut_down_cost"] = n.generators, 30.0
    units.loc["g0", "committable"] = False
    for attribute in ("p_init", *units.filter(like="ramp_limit")):
        units.loc[rng.random(len(units)) < 0.3, attribute] = np.nan
    if first:
        n = stock(n, snapshots=n.snapshots[:first])
    study = read_study(n, n.snapshots[first:], last_resort=False)
    assert is_plain(study)
    ours, model = DirectModel(study, None, constant=True), n.copy().optimize.create_model(n.snapshots[first:])
    theirs = ComponentModel(study, Matrices(model))
    variables = [f"Generator-{name}" for name in ("p", "status", "start_up", "shut_down")]
    names = [name for name in model.constraints if name.startswith(("Generator-com", "Generator-p-ramp"))]
    assert len(names) >= 8

    def dense(built, name):
        """A row for each period and unit, with its terms and its bounds."""
        columns = np.concatenate([built.columns(variable, "Generator").ravel() for variable in variables])
        rows, whole = built.rows(name, "Generator").ravel(), built.whole.rows
        terms = whole.matrix.toarray()[rows][:, columns] * (columns >= 0)
        return np.where(rows[:, None] >= 0, np.c_[terms, whole.lower[rows], whole.upper[rows]], np.nan)

    for name in names:
        np.testing.assert_allclose(dense(ours, name), dense(theirs, name), atol=1e-9, err_msg=name)
    assert_same_optimum(
        through_optimize(n, snapshots=n.snapshots[first:]), stock(n, snapshots=n.snapshots[first:])
    )


@pytest.mark.parametrize(
    "attribute, value",
    [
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


@pytest.mark.parametrize(
    ("kind", "constant"),
    [("transmission_volume_expansion_limit", 1500.0), ("transmission_expansion_cost_limit", 700.0)],
)
@pytest.mark.thorough
@pytest.mark.slow_beyond_one
def test_extendable_branches_and_their_limits_are_written_as_pypsa_does(kind, constant):
    n = triangle(rating=20.0)
    n.lines.loc["ab", ["s_nom_extendable", "s_nom_min", "capital_cost", "length"]] = True, 20.0, 12.0, 30.0
    n.lines["carrier"], n.lines_t.s_max_pu["ab"] = "AC", [0.7, 0.9]
    n.add("Bus", "d", v_nom=220.0)
    n.add("Transformer", "t", bus0="d", bus1="b", x=0.1, s_nom=5.0, s_nom_extendable=True, capital_cost=3.0)
    n.add("Generator", "far", bus="d", p_nom=10, marginal_cost=50)
    n.add(
        "Link", "dc", bus0="a", bus1="b", carrier="DC", p_nom_extendable=True, capital_cost=20.0, length=70.0
    )
    n.add("GlobalConstraint", "grid", type=kind, carrier_attribute="[AC, DC]", sense="<=", constant=constant)
    assert is_plain(read_study(n))
    full, solved = stock(n), through_optimize(n)
    assert_same_optimum(solved, full, prices=True)
    assert solved.objective_constant == pytest.approx(full.objective_constant) != 0
    assert solved.global_constraints.mu["grid"] == pytest.approx(full.global_constraints.mu["grid"]) != 0
    for component, size in (("Line", "s_nom_opt"), ("Transformer", "s_nom_opt"), ("Link", "p_nom_opt")):
        np.testing.assert_allclose(
            solved.c[component].static[size], full.c[component].static[size], atol=1e-6
        )
    matrices = solved.model.matrices
    assert duals_prove(Matrices(solved.model).program, matrices.sol, matrices.dual)
