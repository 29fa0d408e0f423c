"""After ``network = ward_reduce(network)``, an unchanged script gets what it would get from stock PyPSA."""

import copy
import gc
import pickle
import weakref

import linopy
import numpy as np
import pandas as pd
import pypsa
import pytest
from pypsa.optimization.optimize import OptimizationAccessor

from pypsa_ward import (
    WardError,
    WardWarning,
    add_commitment_constraints,
    add_reserve,
    diagnose,
    expand,
    optimize,
    optimize_batch,
    read_case,
    summary,
    verify,
    ward_reduce,
)
from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.full_grid import full_grid_of
from tests.grids import (
    EXACT,
    assert_same_optimum,
    assert_same_series,
    note,
    random_grid,
    solve,
    state,
    stock,
    triangle,
)
from tests.support.callbacks import CALLBACKS
from tests.support.features import backup, round_trip

pytestmark = pytest.mark.filterwarnings("error::pypsa_ward.WardWarning")
QUIET = {"include_objective_constant": True, "log_to_console": False}


@pytest.fixture(scope="module")
def grid():
    n = random_grid(2, buses=24, snapshots=4, loops=5, tight=0.4, penalty=3000.0)
    backup(n, np.random.default_rng(0))
    n.add(
        "StorageUnit", "battery", bus="b9", p_nom=20, max_hours=2, state_of_charge_initial=25, marginal_cost=1
    )
    n.add("Link", "cable", bus0="b2", bus1="b18", p_nom=15, efficiency=0.95)
    n.lines["capital_cost"] = 2.0
    spread = np.random.default_rng(0).uniform(
        0.9, 1.1, (len(n.snapshots), len(n.generators))
    )  # so that the optimum is unique
    n.generators_t.marginal_cost = n.get_switchable_as_dense("Generator", "marginal_cost") * spread
    return n


@pytest.fixture(scope="module")
def full(grid):
    return stock(grid)


@pytest.fixture(scope="module")
def reductions(grid):
    return {shape: ward_reduce(grid, shape=shape) for shape in ("flat", "mesh")}


@pytest.fixture
def network(reductions):
    return reductions["flat"].copy()


@pytest.mark.parametrize("shape", ["flat", "mesh"])
@pytest.mark.slow_beyond_one
@pytest.mark.thorough
def test_the_three_lines_give_stock_pypsas_results(grid, full, reductions, shape):
    network = reductions[shape].copy()
    names = {c.name: c.static.index for c in network.components if c.name != "SubNetwork"}
    generators, loads = network.generators, network.loads_t.p_set
    assert network.optimize(**QUIET) == ("ok", "optimal")
    assert type(network) is pypsa.Network and note(network)["route"] == "ptdf"
    assert all(network.c[name].static.index.equals(index) for name, index in names.items())
    assert network.generators is generators and network.loads_t.p_set is loads
    assert_same_optimum(network, full)
    solved = expand(network)
    assert type(solved.optimize) is OptimizationAccessor and "pypsa_ward" not in solved.meta
    for whole in (solved, expand(network, grid)):
        assert_same_optimum(whole, full, prices=True)
        assert_same_series(whole, full, "Line", "p0")
    left = network.buses.index.intersection(grid.buses.index)
    np.testing.assert_allclose(
        network.buses_t.marginal_price[left], full.buses_t.marginal_price[left], atol=1e-5
    )


@pytest.mark.parametrize("shape", ["flat", "mesh"])
@pytest.mark.slow_beyond_one
@pytest.mark.thorough
def test_the_saved_file_is_plain_pypsa_with_results_that_fit_its_own_model(
    grid, full, reductions, shape, tmp_path
):
    network = reductions[shape].copy()
    network.optimize(**QUIET)
    loaded = round_trip(network, tmp_path / "solved.nc")
    with pytest.warns(WardWarning, match="has no full grid"):
        report = verify(loaded)
    assert report.ok and "no full grid" in str(report)
    assert_same_optimum(expand(loaded, grid), full, prices=True)
    again = stock(loaded)
    assert again.objective == pytest.approx(full.objective)
    assert_same_series(network, again, "Link", "p0")
    assert_same_series(network, again, "Line", "p0")


def test_only_the_returned_network_changes(grid):
    before, methods = state(grid), dict(vars(pypsa.Network)) | dict(vars(OptimizationAccessor))
    for options in ({}, {"shape": "mesh"}):
        network = ward_reduce(grid, **options)
        assert (
            isinstance(network.optimize, OptimizationAccessor)
            and type(network.optimize) is not OptimizationAccessor
        )
        network.optimize(**QUIET)
    assert state(grid) == before and type(grid.optimize) is OptimizationAccessor
    assert dict(vars(pypsa.Network)) | dict(vars(OptimizationAccessor)) == methods


def test_copies_share_the_full_grid_and_nothing_else(full, network):
    twins = [network.copy(), copy.deepcopy(network), network.copy(snapshots=network.snapshots)]
    assert all(full_grid_of(twin).original is full_grid_of(network).original for twin in twins)
    network.generators.marginal_cost *= 2
    for twin in (twins[0], twins[2], pickle.loads(pickle.dumps(twins[1]))):
        twin.optimize(**QUIET)
        assert_same_optimum(twin, full)
    assert not network.is_solved and network.equals(clone(network)) and clone(network).equals(network)


@pytest.mark.slow
def test_a_network_that_keeps_all_its_buses_is_solved_by_our_methods_too():
    n = random_grid(1, buses=110, snapshots=2, loops=60, tight=0.9)
    n.add("Generator", n.buses.index, suffix=" local", bus=n.buses.index, p_nom=400, marginal_cost=99)
    network = ward_reduce(n).copy(snapshots=n.snapshots)
    assert "stays as it is" in summary(network).notes[0]
    network.optimize(**QUIET)
    network.meta = {"replaced": True}
    assert_same_optimum(expand(network), stock(n))
    assert note(expand(network))["route"] == "ptdf"


def test_without_acceleration_pypsa_solves_the_reduced_model_and_expand_still_needs_no_original(grid, full):
    network = ward_reduce(grid, accelerate=False)
    assert type(network.optimize) is OptimizationAccessor
    solve(network)
    network.meta = {}
    assert network.model.variables["Generator-p"].size < full.model.variables["Generator-p"].size
    assert_same_optimum(expand(network), full, prices=True)


def test_a_reduced_network_from_a_file_says_that_it_has_no_full_grid(network, tmp_path):
    loaded = round_trip(network, tmp_path / "reduced.nc")
    with pytest.raises(WardError, match=r"no full grid.*lossless"):
        optimize(loaded, transmission_losses=True)
    with pytest.warns(WardWarning, match=r"no full grid.*expand"):
        optimize(loaded, **QUIET)
    with pytest.raises(WardError, match=r"no full grid.*expand\(reduced, original\)"):
        expand(loaded)
    loaded.meta = {}
    with pytest.warns(WardWarning, match="no full grid"):
        verify(loaded)


def test_a_replaced_meta_loses_nothing(full, network):
    network.meta = {"before": 1}
    network.optimize(**QUIET)
    network.meta = {"after": 2}
    assert_same_optimum(solved := expand(network), full)
    assert solved.meta["after"] == 2 and summary(network).headline and not verify(network).unchecked


@pytest.mark.parametrize("name", ["margin_on_all_lines", *sorted(CALLBACKS.keys() - {"margin_on_all_lines"})])
@pytest.mark.slow_beyond_one
@pytest.mark.thorough
def test_any_callback_gives_the_full_networks_optimum(grid, network, name):
    full = clone(grid)
    outcome = solve(full, extra_functionality=CALLBACKS[name](full))
    assert (
        network.optimize(extra_functionality=CALLBACKS[name](network), solver_options=EXACT, **QUIET)
        == outcome
    )
    if outcome[0] == "ok":
        assert expand(network).objective == pytest.approx(full.objective, rel=1e-7)


@pytest.mark.slow
def test_a_callback_sees_the_full_grid_under_every_name_and_its_notes_stay(grid, network):
    def quota_of(own):
        def add(n, snapshots):
            assert n is own and own.lines.index.equals(grid.lines.index)
            demand = own.loads_t.p_set.loc[:, own.loads.bus < "b2"].sum().sum()
            output = own.model["Generator-p"].sel(name=["b0 backup", "b12 backup"]).sum()
            own.model.add_constraints(output >= 0.5 * demand, name="GlobalConstraint-quota")
            own.add("GlobalConstraint", "quota", type="", sense=">=")
            own.generators["seen"] = 1.0

        return add

    full = clone(grid)
    solve(full, extra_functionality=quota_of(full))
    network.optimize(extra_functionality=quota_of(network), **QUIET)
    assert network.objective == pytest.approx(full.objective) and network.generators.seen["g0"] == 1
    for solved in (network, expand(network), expand(network, grid)):
        assert solved.global_constraints.mu["quota"] == pytest.approx(full.global_constraints.mu["quota"])


def test_a_bound_that_was_computed_from_the_moved_loads_is_named(grid):
    n = clone(grid)
    n.buses["country"] = np.where(np.arange(len(n.buses)) < 12, "DE", "FR")
    network = ward_reduce(n, shape="mesh")
    demand = network.loads_t.p_set.loc[:, network.loads.bus.map(network.buses.country) == "DE"].sum().sum()

    def quota(n, snapshots):
        home = n.generators.index[n.generators.bus.map(n.buses.country) == "DE"]
        n.model.add_constraints(n.model["Generator-p"].sel(name=home).sum() >= 0.7 * demand, name="quota")

    with pytest.warns(WardWarning, match="'quota' may have its bound from the loads with the country 'DE'"):
        network.optimize(extra_functionality=quota, **QUIET)


def test_expand_says_so_if_the_last_solve_failed(network):
    network.optimize(**QUIET)
    network.add("Load", "too much", bus="b0", p_set=1e6)
    assert network.optimize(**QUIET) == ("warning", "infeasible")
    with pytest.warns(WardWarning, match="ended as 'infeasible', so these are the results of an earlier one"):
        expand(network)


def test_a_failing_callback_leaves_the_reduced_network_as_it_was(network):
    before = {name: network.c[name].static.index for name in ("Bus", "Line", "Load", "Generator", "Link")}
    with pytest.raises(ZeroDivisionError):
        network.optimize(extra_functionality=lambda n, snapshots: 1 / 0, **QUIET)
    assert all(network.c[name].static.index.equals(index) for name, index in before.items())


@pytest.mark.slow
def test_constraints_between_create_model_and_solve_model_see_the_full_grid(grid, network):
    def script(n):
        model = n.optimize.create_model(include_objective_constant=True)
        model.add_constraints(model["Line-s"] <= 0.9 * n.lines.s_nom.rename_axis("name"), name="margin")
        assert n.optimize.solve_model(log_to_console=False) == ("ok", "optimal")
        first = n.objective
        model.add_constraints(model["Generator-p"].sel(name="g0").sum() <= 40, name="later")
        assert n.optimize.solve_model(log_to_console=False) == ("ok", "optimal") and n.model is model
        return first, n.objective

    buses = network.buses.index
    assert script(network) == pytest.approx(script(clone(grid)))
    assert note(network)["route"] == "ptdf" and network.buses.index.equals(buses) and verify(network).ok


@pytest.mark.slow
def test_the_model_of_an_earlier_solve_can_be_extended_and_solved_fast(grid, reductions):
    def script(n, lines):
        n.optimize(**QUIET)
        n.model.add_constraints(n.model["Generator-p"].sel(name="g0").sum() <= 40, name="later")
        n.optimize.solve_model(log_to_console=False)
        cost = n.objective
        n.model.add_constraints(n.model["Line-s"].sel(name=lines) <= 1e4, name="all lines")
        return cost

    network = reductions["mesh"].copy()
    lines = network.lines.index.intersection(grid.lines.index)
    assert script(network, lines) == pytest.approx(script(clone(grid), lines))
    assert note(network)["route"] == "ptdf"
    with pytest.warns(WardWarning, match="'all lines' refers to a Line, and to none of those"):
        network.optimize.solve_model()


@pytest.mark.slow
def test_a_model_that_the_user_solves_can_be_written_back(full, network):
    network.optimize.create_model(include_objective_constant=True).solve(log_to_console=False)
    for step in ("assign_solution", "assign_duals", "post_processing"):
        getattr(network.optimize, step)()
    assert_same_optimum(expand(network), full, prices=True)


def test_a_series_of_the_reduced_network_is_refused_while_the_full_grid_is_in_place(network):
    reduced_loads = network.loads_t.p_set
    network.optimize.create_model(include_objective_constant=True)
    network.loads_t.p_set = reduced_loads * 1.1
    with pytest.raises(WardError, match="p_set of Load is that of the reduced network"):
        network.optimize.create_model(include_objective_constant=True)


def test_a_model_is_freed_with_its_network():
    network = ward_reduce(triangle())
    model = weakref.ref(network.optimize.create_model(include_objective_constant=True))
    network.optimize.solve_model()
    del network
    gc.collect()
    assert model() is None


@pytest.mark.parametrize("study", ["rolling", "secure", "losses"])
@pytest.mark.thorough
@pytest.mark.slow_beyond_one
def test_windows_unannounced_outages_and_losses_run_on_the_full_grid(grid, network, study):
    def script(n):
        if study == "rolling":
            assert n.optimize.optimize_with_rolling_horizon(None, 3, 1, **QUIET) is n
        elif study == "secure":
            n.optimize.optimize_security_constrained(None, ["l24", "l26"], log_to_console=False)
        else:
            n.optimize(transmission_losses={"mode": "tangents", "segments": 2}, **QUIET)
        return n

    full, solved = script(clone(grid)), expand(script(network))
    assert solved.objective == pytest.approx(full.objective)
    assert_same_series(solved, full, "Generator", "p")
    assert_same_series(solved, full, "Line", "p0")


def test_a_plain_solve_of_a_network_that_was_reduced_for_outages_is_named_by_expand(grid):
    network = ward_reduce(grid, branch_outages=["l24", "l26"])
    network.optimize(**QUIET)
    with pytest.warns(WardWarning, match="optimize_security_constrained"):
        expand(network)


@pytest.mark.parametrize("how", ["accessor", "pf"])
@pytest.mark.slow_beyond_one
def test_an_ac_power_flow_runs_on_the_full_grid(grid, network, how):
    def script(n):
        if how == "accessor":
            return n.optimize.optimize_and_run_non_linear_powerflow(**QUIET)
        n.optimize(**QUIET)
        for c in (n.c.generators, n.c.storage_units, n.c.links):
            c.dynamic.p_set = c.dynamic.p0 if c.name == "Link" else c.dynamic.p
        return n.pf()

    full = clone(grid)
    assert script(full)["converged"].all().all() and script(network)["converged"].all().all()
    assert_same_series(expand(network), full, "Bus", "v_mag_pu")
    assert_same_series(expand(network), full, "Line", "q0")


@pytest.mark.slow
def test_alternatives_near_the_optimum_are_those_of_the_full_network(grid):
    n = clone(grid)
    n.generators.loc[["g0", "g1"], ["p_nom_extendable", "capital_cost", "p_nom_max"]] = True, 30.0, 900.0

    def script(n):
        n.optimize(**QUIET)
        second, constant = (
            clone(n) if type(n.optimize) is OptimizationAccessor else n.copy(),
            {"include_objective_constant": True},
        )
        weights = {"Generator": {"p_nom": {"g0": 1.0}}}
        n.optimize.optimize_mga(weights=weights, sense="max", model_kwargs=constant, log_to_console=False)
        point = second.optimize.optimize_mga_in_direction({"g0": -1}, {"g0": weights}, model_kwargs=constant)[
            2
        ]
        return (
            n.generators.p_nom_opt["g0"],
            point["g0"],
            second.optimize.project_solved({"g0": weights})["g0"],
        )

    assert script(ward_reduce(n, shape="flat")) == pytest.approx(script(clone(n)), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("reserve", [False, True])
def test_several_directions_are_explored_on_the_full_grid(grid, reserve):
    n = clone(grid)
    n.generators.loc["g0", ["p_nom_extendable", "capital_cost", "p_nom_max"]] = True, 30.0, 900.0
    if reserve:
        add_reserve(n, "spinning", 900.0)
    dimensions = {"g0": {"Generator": {"p_nom": {"g0": 1.0}}}}
    full = stock(n, extra_functionality=add_commitment_constraints)
    expected = full.optimize.optimize_mga_in_direction(
        {"g0": -1}, dimensions, extra_functionality=add_commitment_constraints
    )
    (network := ward_reduce(n, shape="flat")).optimize(**QUIET)
    points = network.optimize.optimize_mga_in_multiple_directions([{"g0": -1}], dimensions, max_parallel=1)[1]
    assert points["g0"].item() == pytest.approx(expected[2]["g0"], abs=1e-4)


@pytest.mark.thorough
def test_statistics_count_the_removed_components_and_no_helper(full, network):
    network.optimize(**QUIET)
    pd.testing.assert_frame_equal(network.statistics(), full.statistics(), atol=1e-3)
    pd.testing.assert_series_equal(
        network.statistics.energy_balance(), full.statistics.energy_balance(), atol=1e-3
    )
    total = network.optimize.expressions.supply(components="Generator").sum().solution
    assert float(total) == pytest.approx(full.statistics.supply(components="Generator").sum())


@pytest.mark.slow
def test_a_fixed_dispatch_holds_on_the_full_grid(full, network):
    network.optimize(**QUIET)
    network.optimize.fix_optimal_capacities()
    network.optimize.fix_optimal_dispatch()
    network.generators_t.marginal_cost["g0"] += 500
    network.optimize(**QUIET)
    assert_same_series(expand(network), full, "Generator", "p")


@pytest.mark.slow
def test_reserves_and_soft_limits_apply_without_a_callback_and_the_callback_builds_no_model(monkeypatch):
    n = random_grid(4, buses=20, snapshots=3, committable=True, tight=0.6)
    network = ward_reduce(n)
    for each in (n, network):
        add_reserve(each, "spinning", 40.0)
        each.lines["overload_penalty"] = 5.0
    full = stock(n, extra_functionality=add_commitment_constraints)
    for callback in (None, add_commitment_constraints, lambda n, snapshots: add_commitment_constraints(n)):
        network.optimize(extra_functionality=callback, solver_options=EXACT, **QUIET)
        assert_same_optimum(network, full)
        assert note(network)["route"] == "ptdf" and np.isfinite(network.buses_t.marginal_price).all().all()
        assert (type(network.model) is linopy.Model) == (callback not in (None, add_commitment_constraints))


@pytest.mark.slow
def test_our_own_functions_see_the_full_grid(grid, full, network, tmp_path):
    assert optimize(network, **QUIET) == ("ok", "optimal")
    assert_same_optimum(
        expand(ward_reduce(network, shape="mesh").optimize.optimize_with_rolling_horizon(**QUIET)), full
    )
    network.generators_t.p.loc[:, "g0"] += 300
    assert not verify(network).ok
    network.remove("Generator", network.generators.index[network.generators.carrier == "load"])
    network.lines.s_nom *= 0.01
    assert diagnose(network).causes["name"].isin(grid.lines.index).all() and len(diagnose(network).causes)


@pytest.mark.slow
def test_a_batch_solves_an_edited_reduced_network_on_its_full_grid(tmp_path):
    network = ward_reduce(triangle(rating=70))
    network.loads.p_set *= 1.3
    table = optimize_batch({"grown": network}, tmp_path, workers=1, **QUIET)
    assert table.objective["grown"] == read_case(table.file["grown"]).objective == pytest.approx(7100)


@pytest.mark.slow
def test_the_callback_still_tightens_a_commitment_that_goes_to_stock_pypsa():
    n = random_grid(4, buses=12, snapshots=3, committable=True)
    n.lines["s_nom_min"], n.lines["s_nom_max"], n.lines["s_nom_extendable"] = (
        n.lines.s_nom,
        2 * n.lines.s_nom,
        True,
    )
    network = ward_reduce(n)
    network.optimize(extra_functionality=add_commitment_constraints, solver_options=EXACT, **QUIET)
    assert note(network)["route"] == "pypsa" and any(
        "tightening" in name for name in network.model.constraints
    )
    assert_same_optimum(network, stock(n))


@pytest.mark.slow
def test_sentinels_change_nothing_in_a_saved_network(tmp_path):
    n = triangle()
    n.add("Bus", "low", v_nom=110.0)
    n.add("Transformer", "down", bus0="c", bus1="low", x=0.1, s_nom=100)
    n.add("Load", "town", bus="low", carrier="homes", p_set=20.0)
    n.add("Generator", "shedding", bus="low", carrier="load", p_nom=20, marginal_cost=3000)
    network = ward_reduce(n, shape="flat")
    assert all(
        network.c[c].names.str.contains("sentinel").any() for c in ("Transformer", "Load", "Generator")
    )
    solve(loaded := round_trip(network, tmp_path / "reduced.nc"))
    assert_same_optimum(expand(loaded, n), stock(n), prices=True)
