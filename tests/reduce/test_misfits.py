"""A solve that means something else on the reduced network is never expanded in silence."""

import warnings

import numpy as np
import pytest

from pypsa_ward import WardWarning, expand, optimize, read_case, verify
from pypsa_ward.adapters.pypsa.compat import HAS_CURVES, SHIFTS_PHASE, clone
from pypsa_ward.files import write_network
from tests.grids import (
    assert_same_optimum,
    assert_same_series,
    random_grid,
    reduce_for_pypsa,
    solve,
    stock,
    through_reduction,
    triangle,
)
from tests.support.callbacks import CALLBACKS
from tests.support.features import backup, round_trip, voltage_levels

CONDUCTOR = "Al/St 240/40 4-bundle 380.0"


@pytest.fixture(scope="module")
def grid():
    n = random_grid(2, buses=20, snapshots=2, loops=5, tight=0.4, penalty=3000.0)
    backup(n, np.random.default_rng(0))
    n.add("Generator", "mothballed", bus="b0", p_nom=50, active=False)
    return n


@pytest.mark.parametrize(
    ("callback", "shape", "warning"),
    [
        ("margin_on_all_lines", "mesh", "The constraint 'margin' refers to a Line that keep= does not name"),
        ("margin_on_all_lines", "flat", "The constraint 'margin' refers to a Line"),
        ("fee_on_all_links", "flat", "The objective includes the helper links"),
        ("reserve_from_all_generators", "flat", "'Generator-spare' covers all generators, but not the shed"),
        ("ratings_removed", "flat", "The removal of 'Line-fix-s-upper'"),
        ("bounds_on_flows", "flat", "A bound on Line-s"),
    ],
)
@pytest.mark.slow_beyond_one
def test_a_callback_that_sweeps_over_all_of_a_kind_is_named(grid, callback, shape, warning):
    reduced = reduce_for_pypsa(grid, shape=shape)
    assert solve(reduced, extra_functionality=CALLBACKS[callback](reduced))[0] == "ok"
    with pytest.warns(WardWarning, match=warning):
        expand(reduced, grid)


@pytest.mark.thorough
def test_changed_limit_rows_and_costs_on_flows_are_named(grid):
    def derate(n, snapshots):
        n.model.constraints["Line-fix-s-upper"].rhs = 0.9 * n.model.constraints["Line-fix-s-upper"].rhs

    def charge(n, snapshots):
        n.model.objective = n.model.objective.expression + 0.01 * n.model["Line-s"].sum()

    for callback, warning in ((derate, "A change to 'Line-fix-s-upper'"), (charge, "The objective refers")):
        solve(reduced := reduce_for_pypsa(grid, shape="flat"), extra_functionality=callback)
        with pytest.warns(WardWarning, match=warning):
            expand(reduced, grid)


@pytest.mark.parametrize(
    ("callback", "cure"),
    [("wheeling_fee", {"keep": ["l20"]}), ("reserve_from_all_generators", {"shedding": "ordinary"})],
)
@pytest.mark.slow_beyond_one
def test_the_advice_gives_stock_pypsas_optimum_without_a_warning(grid, callback, cure):
    arguments = {"extra_functionality": CALLBACKS[callback](grid)}
    assert_same_optimum(through_reduction(grid, cure, **arguments), stock(grid, **arguments))


@pytest.mark.parametrize("again", [[0, 2], [0]])
@pytest.mark.slow_beyond_one
def test_older_results_that_follow_the_last_solve_are_named(again):
    n = triangle(rating=500)
    n.set_snapshots(range(3))
    n.generators.loc["cheap", "ramp_limit_up"] = 0.1
    solve(reduced := reduce_for_pypsa(n))
    reduced.generators_t.marginal_cost["cheap"] = [200.0, 10.0, 200.0]
    solve(reduced, snapshots=n.snapshots[again])
    with pytest.warns(WardWarning, match="ramps up 80 MW too far.*Older results follow"):
        expand(reduced, n)


@pytest.mark.parametrize("branch", ["phase shifter", "outside the voltage law"])
@pytest.mark.thorough
def test_older_results_keep_the_flows_that_their_solve_chose(branch):
    n = triangle()
    if branch == "phase shifter":
        if not SHIFTS_PHASE:
            pytest.skip("this PyPSA optimises no phase shift")
        n.remove("Line", "ca")
        shifts = {"phase_shift_min": -30.0, "phase_shift_max": 30.0}
        n.add("Transformer", "ca", bus0="c", bus1="a", x=0.03, s_nom=500, **shifts)
    else:
        n.add("Line", "free", bus0="a", bus1="b", x=np.inf, r=1.0, s_nom=100)
    n, window = stock(n), {"snapshots": n.snapshots[1:]}
    solved = through_reduction(n, {"shape": "mesh"}, **window)
    assert solved.objective == pytest.approx(1000)
    assert solved.lines_t.p0["ab"].iloc[0] == pytest.approx(n.lines_t.p0["ab"].iloc[0])


def test_older_results_keep_their_prices():
    n = stock(triangle(), assign_all_duals=True)
    n.generators.loc["dear", "marginal_cost"] = 70.0
    arguments = {"snapshots": n.snapshots[1:], "assign_all_duals": True}
    solved, full = through_reduction(n, **arguments), stock(n, **arguments)
    assert full.buses_t.marginal_price["b"].tolist() == pytest.approx([100, 70])
    assert_same_series(solved, full, "Bus", "marginal_price")
    assert_same_series(solved, full, "Line", "mu_upper")


def test_a_value_that_a_series_overrides_may_be_lost_in_a_file(tmp_path):
    n = triangle()
    n.lines.loc["ab", "s_max_pu"], n.lines_t.s_max_pu["ab"] = 0.3, 1.0
    write_network(reduce_for_pypsa(n, keep=["a", "b", "c"]), tmp_path / "reduced.nc")
    solve(reduced := read_case(tmp_path / "reduced.nc"))
    with warnings.catch_warnings():
        warnings.simplefilter("error", WardWarning)
        assert expand(reduced, n).objective == pytest.approx(9200)


def test_a_file_may_fill_in_the_efficiency_of_an_unused_port(tmp_path):
    n = triangle()
    n.add("Link", "spare", bus0="a", bus1="b")
    n.add("Link", "forked", bus0="a", bus1="b", bus2="c", efficiency2=0.5)
    n.links.loc["spare", "efficiency2"] = np.nan
    solve(reduced := round_trip(reduce_for_pypsa(n), tmp_path / "reduced.nc"))
    with warnings.catch_warnings():
        warnings.simplefilter("error", WardWarning)
        assert expand(reduced, n).objective == pytest.approx(9200)
    reduced.links.loc["forked", "efficiency2"] = 0.4
    with pytest.warns(WardWarning, match="efficiency2 of Link 'forked'\\."):
        expand(reduced, n)


def test_losses_are_named_even_where_no_line_is_left_to_lose_power(grid):
    solve(
        reduced := reduce_for_pypsa(grid, shape="flat"),
        transmission_losses={"mode": "tangents", "segments": 1},
    )
    with pytest.warns(WardWarning, match="lossless equivalent"):
        expand(reduced, grid)


@pytest.mark.thorough
def test_an_outage_that_the_reduction_did_not_foresee_is_named(grid):
    reduced = reduce_for_pypsa(grid, keep=["l21"], shape="mesh")
    reduced.optimize.optimize_security_constrained(branch_outages=["l21"], log_to_console=False)
    with pytest.warns(WardWarning, match="outage of 'l21' and the reduction does not"):
        expand(reduced, grid)
    with pytest.warns(WardWarning, match="not reduced for these outages"):
        optimize(reduce_for_pypsa(grid, keep=["l21"], shape="mesh"), branch_outages=["l21"])


@pytest.mark.parametrize(
    ("shape", "component", "attribute", "varying"),
    [
        ("mesh", "Line", "s_nom", False),
        ("mesh", "Line", "s_max_pu", True),
        ("mesh", "Line", "x", False),
        ("flat", "Line", "s_nom", False),
        ("flat", "Line", "s_max_pu", False),
        ("flat", "Link", "p_max_pu", True),
        ("flat", "Load", "p_set", True),
    ],
)
@pytest.mark.slow_beyond_one
def test_ratings_and_loads_edited_after_the_reduction_are_named(grid, shape, component, attribute, varying):
    reduced = reduce_for_pypsa(grid, shape=shape)
    table = reduced.c[component].dynamic if varying else reduced.c[component].static
    table[attribute] = table[attribute] * 0.99
    solve(reduced)
    with pytest.warns(WardWarning, match=f"{attribute} of a (helper )?{component}"):
        expand(reduced, grid)


@pytest.mark.parametrize(("attribute", "value"), [("bus", "b8"), ("carrier", "load")])
@pytest.mark.slow_beyond_one
def test_a_unit_that_was_moved_after_the_reduction_is_named(grid, attribute, value):
    reduced = reduce_for_pypsa(grid, shape="flat")
    reduced.generators.loc["g0", attribute] = value
    solve(reduced)
    with pytest.warns(WardWarning, match=f"{attribute} of Generator 'g0'"):
        expand(reduced, grid)


@pytest.fixture(scope="module")
def with_a_spur():
    """A network, and its solved reduction."""
    n = triangle()
    n.add("Bus", "d", v_nom=380.0)
    n.add("Line", "bd", bus0="b", bus1="d", x=10.0, r=1.0, s_nom=500)
    n.add("Load", ["near", "far"], bus=["c", "d"], p_set=[0.0, 30.0])
    solve(reduced := reduce_for_pypsa(n, shape="flat", keep=["b"]))
    return n, reduced


@pytest.mark.parametrize("what", ["ratings", "loads"])
@pytest.mark.thorough
def test_an_original_that_changed_after_the_reduction_is_named_though_the_schedule_fits_it(with_a_spur, what):
    n, reduced = with_a_spur[0].copy(), with_a_spur[1]
    if what == "ratings":
        n.lines.loc["ab", "s_nom"] = 60.0
    else:
        n.loads.loc[["near", "far"], "p_set"] = 30.0, 0.0
    assert stock(n).objective < reduced.objective - 1
    with pytest.warns(WardWarning, match=f"other data than the original has: the original's {what}"):
        assert verify(expand(reduced, n)).ok


@pytest.mark.parametrize(
    ("component", "name", "column"), [("Carrier", "coal", "nox"), ("Bus", "a", "nom_max_coal")]
)
@pytest.mark.slow_beyond_one
def test_an_edit_to_a_users_own_column_that_pypsa_reads_is_named(component, name, column):
    n = triangle()
    n.add("Carrier", "coal", nox=1.0)
    n.generators.loc["cheap", ["carrier", "p_nom_extendable", "capital_cost"]] = "coal", True, 1.0
    n.add("GlobalConstraint", "air", carrier_attribute="nox", sense="<=", constant=100)
    n.buses.loc["a", "nom_max_coal"] = 55.0
    reduced = reduce_for_pypsa(n)
    reduced.c[component].static.loc[name, column] = 2.0
    solve(reduced)
    with pytest.warns(WardWarning, match=f"{column} of {component} {name!r}"):
        expand(reduced, n)


@pytest.mark.slow
def test_a_file_that_puts_a_scenario_with_other_reactances_first_is_named(tmp_path):
    n = triangle()
    n.set_scenarios({"wet": 0.5, "dry": 0.5})
    n.lines.loc[("dry", "ab"), "x"] = 5.0
    reduced = round_trip(reduce_for_pypsa(n, keep=["ab"], shape="mesh"), tmp_path / "reduced.nc")
    solve(reduced)
    assert reduced.objective > stock(n).objective + 1
    with pytest.warns(WardWarning, match="impedances, which come from scenario 'dry'"):
        expand(reduced, n)


def test_results_that_a_failed_solve_left_standing_are_named():
    def impossible(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].sum() <= 1, name="impossible")

    solve(reduced := reduce_for_pypsa(n := triangle()))
    assert solve(reduced, extra_functionality=impossible)[1] == "infeasible"
    with pytest.warns(WardWarning, match="last solve of the reduced network ended as 'infeasible'"):
        expand(reduced, n)


def test_a_named_rating_or_a_kept_load_may_be_edited_on_both_networks(grid):
    n = grid.copy()
    load = n.loads.index[1]
    reduced = reduce_for_pypsa(n, keep=["l20", n.loads.bus[load]])
    for network in (reduced, n):
        network.lines.loc["l20", "s_nom"] *= 0.99
        network.loads_t.p_set[load] *= 0.99
    solve(reduced)
    with warnings.catch_warnings():
        warnings.simplefilter("error", WardWarning)
        assert_same_optimum(expand(reduced, n), stock(n))
    with pytest.warns(WardWarning, match=f"s_nom of Line 'l20'; p_set of Load '{load}'"):
        expand(reduced, grid)


@pytest.mark.slow
def test_types_single_precision_and_fewer_snapshots_are_no_edit(grid, tmp_path):
    n = grid.copy()
    voltage_levels(n, np.random.default_rng(0))
    reduced = reduce_for_pypsa(n, keep=[("Transformer", "typed")], shape="mesh")
    reduced.lines_t.s_max_pu = reduced.lines_t.s_max_pu.astype("float32").astype(float)
    shorter = round_trip(reduced, tmp_path / "reduced")
    shorter.set_snapshots(n.snapshots[:1])
    for network in (reduced, shorter):
        solve(network)
        with warnings.catch_warnings():
            warnings.simplefilter("error", WardWarning)
            expand(network, n)


@pytest.fixture(scope="module")
def typed():
    """A network with standard types and a hub, and its solved reduction."""
    n = triangle()
    n.add("Bus", ["low", "far"], v_nom=[110.0, 380.0])
    n.add("Transformer", "t", bus0="a", bus1="low", type="160 MVA 380/110 kV", s_nom=160)
    n.add("Line", "spur", bus0="c", bus1="far", type=CONDUCTOR, length=30, s_nom=500)
    n.lines.loc["ca", ["type", "length"]] = CONDUCTOR, 40.0
    n.add("Generator", "hydro", bus="far", carrier="water", p_nom=5, marginal_cost=5)
    n.add("Carrier", "coal", co2_emissions=1.0)
    n.generators.loc["cheap", "carrier"] = "coal"
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=1e3)
    return n, stock(reduce_for_pypsa(n, keep=["a", "b", "c", "low"], shape="mesh"))


@pytest.mark.parametrize(
    ("component", "name", "attribute", "value"),
    [
        ("Bus", "a", "v_nom", 220.0),
        ("Bus", "a", "carrier", "DC"),
        ("Line", "ab", "bus1", "c"),
        ("Line", "ab", "lifetime", 10.0),
        ("Line", "ca", "type", "Al/St 240/40 2-bundle 220.0"),
        ("LineType", CONDUCTOR, "x_per_length", 0.5),
        ("Transformer", "t", "tap_position", 3),
        ("Link", "ward link 0", "p_set", 0.0),
        ("Link", "ward link 0", "ramp_limit_up", 0.1),
        ("Link", "ward link 0", "committable", True),
    ],
)
@pytest.mark.thorough
def test_any_input_that_shapes_the_reduced_grid_is_watched(typed, component, name, attribute, value):
    reduced = clone(typed[1])
    reduced.c[component].static.loc[name, attribute] = value
    with pytest.warns(WardWarning, match=f"{attribute} of {component} {name!r}"):
        expand(reduced, typed[0])


@pytest.mark.parametrize(
    ("component", "name", "given"),
    [
        ("Generator", "idle", {"bus": "a", "p_nom_extendable": True, "p_nom_min": 5, "capital_cost": 9}),
        ("Link", "toll", {"bus0": "a", "bus1": "c", "p_nom": 5, "p_min_pu": 1, "marginal_cost": 9}),
        ("Carrier", "water", {"co2_emissions": 500.0}),
    ],
)
def test_a_component_that_only_the_reduced_network_has_is_named(typed, component, name, given):
    reduced = clone(typed[1])
    reduced.add(component, name, **given)
    with pytest.warns(WardWarning, match=f"the added {component} {name!r}"):
        expand(reduced, typed[0])


def test_a_declared_carrier_and_costs_of_fixed_capacity_are_no_edit(typed):
    reduced = clone(typed[1])
    reduced.add("Carrier", "water")
    reduced.links["capital_cost"] = reduced.lines["capital_cost"] = 7.0
    with warnings.catch_warnings():
        warnings.simplefilter("error", WardWarning)
        assert_same_optimum(expand(reduced, typed[0]), stock(typed[0]))


@pytest.mark.skipif(not HAS_CURVES, reason="this PyPSA has no piecewise costs")
def test_a_curve_that_was_taken_off_the_reduced_network_is_named():
    n = triangle()
    n.add("Generator", "stepped", bus="b", p_nom=20, marginal_cost={0.0: 8.0, 0.5: 8.0, 1.0: 60.0})
    reduced = reduce_for_pypsa(n)
    curves = reduced.c.generators.piecewise
    curves["marginal_cost"] = curves["marginal_cost"].iloc[:0, :0]
    solve(reduced)
    with pytest.warns(WardWarning, match="the piecewise marginal_cost of a Generator"):
        expand(reduced, n)


@pytest.mark.skipif(not SHIFTS_PHASE, reason="this PyPSA optimises no phase shift")
def test_a_phase_shifter_that_the_original_gained_after_the_reduction_is_named():
    n = triangle()
    n.remove("Line", "ca")
    n.add("Transformer", "ca", bus0="c", bus1="a", x=0.03, s_nom=500)
    solve(reduced := reduce_for_pypsa(n, shape="flat"))
    n.transformers[["phase_shift_min", "phase_shift_max"]] = -30.0, 30.0
    assert stock(n).objective < reduced.objective - 1
    with pytest.warns(WardWarning, match="the original's kinds of branch"):
        expand(reduced, n)


@pytest.mark.slow
def test_a_callbacks_series_for_one_scenario_gains_no_other():
    n = triangle()
    n.add("Generator", "g0", bus="a", p_nom=5)
    n.set_scenarios({"wet": 0.5, "dry": 0.5})
    arguments = {"extra_functionality": CALLBACKS["bookkeeping"](n)}
    solved, full = through_reduction(n, **arguments), stock(n, **arguments)
    assert solved.generators_t["marked"].to_dict() == full.generators_t["marked"].to_dict()
