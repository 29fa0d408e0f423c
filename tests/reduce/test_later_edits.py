"""An edit after the line gives the edited full network's optimum, or a warning that says to move the line."""

import numpy as np
import pytest

from pypsa_ward import WardError, WardWarning, expand, verify, ward_plan, ward_reduce
from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.full_grid import full_network
from pypsa_ward.full_grid.rules import by_the_same_rule
from tests.grids import assert_same_optimum, random_grid, stock, triangle
from tests.support.features import backup, voltage_levels
from tests.support.later_edits import CLEAR, UNCLEAR

pytestmark = pytest.mark.filterwarnings("error::pypsa_ward.WardWarning")
QUIET = {"include_objective_constant": True}
DECISIVE = dict.fromkeys(("Line", "Transformer"), "s_nom s_max_pu x") | {
    "Generator": "p_nom p_max_pu marginal_cost active sign",
    "Link": "p_nom efficiency efficiency2",
    "Load": "p_set",
    "StorageUnit": "p_nom",
}


@pytest.fixture(scope="module")
def grid():
    n = random_grid(2, buses=24, snapshots=3, loops=5, tight=0.4, penalty=3000.0)
    backup(n, np.random.default_rng(0))
    voltage_levels(n, np.random.default_rng(0))
    n.buses["country"] = np.where(np.arange(len(n.buses)) % 3, "DE", "FR")
    n.loads["carrier"] = np.where(np.arange(len(n.loads)) % 2, "homes", "industry")
    return n


@pytest.fixture(scope="module")
def reduced(grid):
    return {shape: ward_reduce(grid, shape=shape) for shape in ("flat", "mesh")}


def edited(n, edit):
    edit(n)
    return n


def assert_optimum(network, full, **arguments):
    assert network.optimize(**QUIET, **arguments) == ("ok", "optimal")
    assert_same_optimum(network, full)
    assert_same_optimum(expand(network), full)


@pytest.mark.parametrize("name", CLEAR)
@pytest.mark.slow_beyond_one
def test_a_clear_edit_gives_the_full_networks_optimum(grid, reduced, name):
    full = stock(edited(clone(grid), CLEAR[name]))
    for network in reduced.values():
        assert_optimum(edited(network.copy(), CLEAR[name]), full)
        assert len(network.buses) != len(grid.buses)


@pytest.mark.parametrize("name", CLEAR)
def test_a_clear_edit_reaches_the_full_grid_as_it_would_have_without_the_line(grid, reduced, name):
    expected = Tables(edited(clone(grid), CLEAR[name]))
    found = Tables(full_network(edited(reduced["flat"].copy(), CLEAR[name])))
    for component, attributes in DECISIVE.items():
        assert set(found.names(component)) == set(expected.names(component))
        order = found.names(component).get_indexer(expected.names(component))
        for attribute in attributes.split():
            values = found.dense(component, attribute)[:, order]
            np.testing.assert_allclose(values, expected.dense(component, attribute), rtol=1e-12)


@pytest.mark.parametrize("name", UNCLEAR)
@pytest.mark.slow_beyond_one
@pytest.mark.thorough
def test_any_other_edit_is_right_or_named_with_the_cure(grid, reduced, name):
    full = stock(edited(clone(grid), UNCLEAR[name]))
    for network in reduced.values():
        try:
            assert_optimum(edited(network.copy(), UNCLEAR[name]), full)
        except (WardWarning, WardError) as said:
            assert "Move the line with ward_reduce down" in str(said)


def test_a_factor_for_each_load_is_not_taken_for_a_common_one_where_a_single_bus_is_left():
    n = random_grid(2, buses=12, snapshots=3, loops=3, tight=0.0)
    n.lines["s_nom"] = 1e4
    each, common = ward_reduce(n), ward_reduce(n)
    each.loads_t.p_set *= np.resize([1.2, 0.9], len(each.loads_t.p_set.columns))
    with pytest.warns(WardWarning, match="Move the line with ward_reduce down"):
        each.optimize(**QUIET)
    assert_optimum(edited(common, CLEAR["more_load"]), stock(edited(n, CLEAR["more_load"])))


@pytest.mark.parametrize("selected", ["carrier", "country"])
@pytest.mark.slow_beyond_one
def test_loads_that_are_selected_by_carrier_or_zone_are_scaled_where_they_were_removed(
    grid, reduced, selected
):
    def edit(n):
        chosen = (
            n.loads.carrier == "homes" if selected == "carrier" else n.loads.bus.map(n.buses.country) == "FR"
        )
        n.loads.loc[chosen, "p_set"] *= 1.4
        n.loads_t.p_set.loc[:, n.loads_t.p_set.columns.isin(n.loads.index[chosen])] *= 1.4

    full = stock(edited(clone(grid), edit))
    for network in reduced.values():
        assert_optimum(edited(network.copy(), edit), full)


def test_raised_loads_cost_what_they_do_on_the_full_grid():
    n = triangle(rating=70)
    n.set_snapshots([0])
    network = edited(ward_reduce(n), CLEAR["more_load"])
    network.optimize(**QUIET)
    assert network.objective == pytest.approx(3550)  # and 1,300 without the limit that screening dropped
    assert network.loads_t.p.sum(axis=1).item() == pytest.approx(130)


@pytest.mark.thorough
def test_a_loop_over_load_levels_may_reuse_its_table_while_shedding_comes_back():
    full = triangle()
    full.add("Bus", "d", v_nom=380.0)
    full.add("Line", "cd", bus0="c", bus1="d", x=10.0, r=1.0, s_nom=50)
    full.add("Generator", "shedding", bus="d", carrier="load", p_nom=100, marginal_cost=3000)
    full.add("Load", "far", bus="d", p_set=[30.0, 40.0])
    network = ward_reduce(full)
    assert "shedding" not in network.generators.index
    given = [(n, n.loads_t.p_set.copy(), n.loads.p_set.copy()) for n in (network, full)]
    for factor, shed in ((1.5, 10.0), (0.9, 0.0)):
        for n, series, static in given:
            n.loads_t.p_set, n.loads["p_set"] = series * factor, static * factor
        assert_optimum(network, stock(full))
        assert network.generators_t.p["shedding"].sum() == pytest.approx(shed)
        assert network.loads_t.p.sum().sum() == pytest.approx(270 * factor)


def test_removed_components_can_be_edited_by_name(grid, reduced):
    network = reduced["flat"].copy()
    line, load = (grid.c[c].names.difference(network.c[c].names)[3] for c in ("Line", "Load"))
    shedding = grid.c.generators.names.difference(network.c.generators.names)[0]

    def edit(n):
        CLEAR["lower_ratings"](n)
        CLEAR["more_load"](n)
        n.lines.loc[line, "s_nom"] = 25.0
        n.loads_t.p_set[load] = 60.0
        n.generators.loc[shedding, "marginal_cost"] = 1.0

    assert_optimum(edited(network, edit), stock(edited(clone(grid), edit)))
    assert line not in network.lines.index and network.lines.active.dtype == bool


@pytest.mark.slow
def test_a_branch_that_is_left_can_be_derated_restored_and_removed(grid):
    network, full = ward_reduce(grid, keep=["l21", "l24"], shape="mesh"), clone(grid)
    for n in (network, full):
        n.lines.loc[["l21", "l24"], "s_max_pu"] *= 0.02
    assert_optimum(network, stock(full))
    for n in (network, full):
        n.lines.loc[["l21", "l24"], "s_max_pu"] = 1.0
        n.remove("Line", "l21")
    assert_optimum(network, stock(full))


def test_an_unclear_edit_is_named_at_every_later_solve_and_check(reduced):
    network = edited(reduced["mesh"].copy(), UNCLEAR["noise_on_loads"])
    for use in (
        lambda: network.optimize(**QUIET),
        lambda: network.optimize(**QUIET),
        lambda: verify(network),
    ):
        with pytest.warns(WardWarning, match=r"p_set of Load .* Move the line with ward_reduce down"):
            use()


@pytest.mark.parametrize(
    "change", ["fewer snapshots", "copy of some", "periods", "scenarios", "one scenario"]
)
@pytest.mark.slow_beyond_one
def test_snapshots_and_scenarios_may_change_after_the_line(grid, reduced, change):
    def edit(n):
        if change == "fewer snapshots":
            n.set_snapshots(n.snapshots[1:])
        elif change == "copy of some":
            return n.copy(snapshots=n.snapshots[1:])
        elif change == "periods":
            n.set_investment_periods([2030, 2040])
        else:
            n.set_scenarios({"mild": 0.5, "high": 0.5})
            n.loads_t.p_set.loc[:, n.loads_t.p_set.columns.isin(["high"], level=0)] *= 1.3
            n.loads.loc[n.loads.index.isin(["high"], level=0), "p_set"] *= 1.3
        return n.get_scenario("high") if change == "one scenario" else n

    arguments = {"multi_investment_periods": change == "periods"}
    assert_optimum(edit(reduced["mesh"].copy()), stock(edit(clone(grid)), **arguments), **arguments)


@pytest.mark.slow
def test_a_scenario_of_a_plan_may_leave_the_plans_range_afterwards(grid):
    network = edited(ward_plan(grid, margin=0.01).apply(grid), CLEAR["more_load"])
    assert_optimum(network, stock(edited(clone(grid), CLEAR["more_load"])))


@pytest.mark.slow
def test_the_original_may_change_without_reaching_the_reduced_network(grid):
    n = clone(grid)
    network = ward_reduce(n)
    CLEAR["more_load"](n)
    assert_optimum(network, stock(grid))


@pytest.mark.parametrize(
    ("old", "new", "others", "expected"),
    [
        ([2.0, 4.0, np.inf], [3.0, 6.0, np.inf], [10.0], [15.0]),
        ([1.0, 1.0], [0.7, 0.7], [1.0], [0.7]),
        ([1.0, 1.0], [0.7, 0.7], [0.9], None),  # set to 0.7, or scaled by it
        ([100.0, 200.0], [500.0, 500.0], [800.0], None),  # set to 500, or raised to at least that
        ([100.0, 900.0], [500.0, 500.0], [800.0], [500.0]),
        ([np.pi], [0.8 * np.pi], [10.0], [8.0]),
        ([np.pi], [np.pi + 5], [10.0], None),
        ([2.0, 4.0], [7.0, 9.0], [10.0], None),
        ([False, False], [True, True], [False], [True]),
        ([2.0, 4.0], [0.0, 0.0], [9.0], [0.0]),
    ],
)
def test_a_rule_is_followed_only_where_the_values_tell_which(old, new, others, expected):
    found = by_the_same_rule(*(np.array([values]) for values in (old, new, others)))
    assert found is None if expected is None else found[0].tolist() == pytest.approx(expected)


def test_a_single_series_that_rises_and_falls_was_scaled_and_not_set():
    old, others = np.pi * np.array([[100.0], [200.0]]), np.array([[7.0, 8.0], [9.0, 10.0]])
    profile = np.array([[0.9], [1.2]])
    np.testing.assert_allclose(by_the_same_rule(old, old * profile, others), others * profile)
    assert by_the_same_rule(old, old * profile * np.e / 3, others) is None
