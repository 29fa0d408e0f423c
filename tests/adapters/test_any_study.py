"""Everything that users put in a network is reduced exactly, or kept."""

import warnings

import numpy as np
import pandas as pd
import pypsa
import pytest
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st
from shapely import Point

from pypsa_ward import WardError, WardWarning, expand, summary, verify, ward_plan
from pypsa_ward.adapters.pypsa.coverage import KNOWN, unknown_inputs
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.methods.options import Thresholds
from tests.grids import (
    assert_same_optimum,
    assert_same_series,
    both_routes,
    random_grid,
    reduce_for_pypsa,
    solve,
    stock,
    through_optimize,
    through_reduction,
    triangle,
)
from tests.support.features import FEATURES, backup, investment_periods, round_trip, scenarios


def study(seed, features):
    n, rng = random_grid(seed, buses=20, snapshots=3, loops=5, tight=0.4), np.random.default_rng(seed)
    backup(n, rng)
    for name in features:
        FEATURES[name](n, rng)
    return n


def assert_unique_prices_agree(solved, full, n):
    """A price is unique if a little more load and a little less cost the same, so test where they differ."""
    expected = full.buses_t.marginal_price
    difference = (solved.buses_t.marginal_price[expected.columns] - expected).abs().fillna(np.inf)
    if difference.max().max() < 1e-4:
        return
    snapshot, bus = difference.stack().idxmax()
    slopes = []
    for step in (0.01, -0.01):
        nudged = n.copy()
        nudged.add("Load", "nudge", bus=bus, p_set=pd.Series(step * (n.snapshots == snapshot), n.snapshots))
        feasible = solve(nudged, linearized_unit_commitment=True)[0] == "ok"
        slopes.append((nudged.objective - full.objective) / step if feasible else np.inf * step)
    price = solved.buses_t.marginal_price.at[snapshot, bus] * n.snapshot_weightings.objective[snapshot]
    assert slopes[1] - 1e-2 <= price <= slopes[0] + 1e-2


@pytest.mark.slow
@settings(
    max_examples=8,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(
    seed=st.integers(0, 999),
    features=st.sets(st.sampled_from(sorted(FEATURES)), min_size=3, max_size=8),
    shape=st.sampled_from(["mesh", "flat"]),
    suffix=st.sampled_from([".nc", ""]),
)
def test_any_mix_of_features_keeps_the_stock_solution(tmp_path_factory, seed, features, shape, suffix):
    n, relaxed = study(seed, sorted(features)), {"linearized_unit_commitment": True}
    full = n.copy()
    assume(solve(full, **relaxed) == ("ok", "optimal"))
    reduced = round_trip(reduce_for_pypsa(n, shape=shape), tmp_path_factory.mktemp("trip") / f"small{suffix}")
    assert solve(reduced, **relaxed) == ("ok", "optimal")
    for solved in (expand(reduced, n), through_optimize(n, **relaxed)):
        assert_same_optimum(solved, full)
        assert_unique_prices_agree(solved, full, n)


@pytest.mark.parametrize("part", range(3))
@pytest.mark.thorough
def test_every_feature_keeps_the_stock_optimum(part):
    both_routes(study(part, list(FEATURES)[part::3]))


def test_quadratic_costs_keep_the_stock_solution(monkeypatch):
    monkeypatch.setattr("pypsa_ward.methods.options.THRESHOLDS", Thresholds(quadratic_part_columns=2))
    n = random_grid(4, buses=20, snapshots=2, tight=0.5)
    n.generators["marginal_cost_quadratic"] = 0.05
    full, *ours = both_routes(n)
    for solved in ours:
        np.testing.assert_allclose(
            solved.buses_t.marginal_price, full.buses_t.marginal_price[n.buses.index], atol=1e-2
        )


@pytest.mark.slow_beyond_one
@pytest.mark.parametrize("lines_change", [True, False])
@pytest.mark.thorough
def test_several_investment_periods_keep_the_stock_solution(lines_change):
    n = study(1, ["renewables"])
    n.add("Generator", "grows", bus="b9", p_nom=5, p_nom_extendable=True, capital_cost=45, marginal_cost=2)
    investment_periods(n)
    if not lines_change:
        n.remove("Line", "built later")
    full, reduced, _ = both_routes(n, prices=True, multi_investment_periods=True)
    assert reduced.objective_constant == pytest.approx(full.objective_constant)
    assert ("not in service in every period" in str(summary(reduce_for_pypsa(n)))) == lines_change


@pytest.mark.slow_beyond_one
@pytest.mark.parametrize("shape", ["mesh", "flat"])
@pytest.mark.thorough
def test_stochastic_scenarios_keep_the_stock_solution(tmp_path, shape):
    n = study(2, ["investment", "renewables", "shedding_as_in_pypsa_eur"])
    scenarios(n)
    full = stock(n)
    reduced = round_trip(reduce_for_pypsa(n, shape=shape), tmp_path / "small.nc")
    assert len(reduced.lines) < len(n.lines)
    solve(reduced)
    for solved in (expand(reduced, n), through_optimize(n)):
        assert_same_optimum(solved, full, prices=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["ac-dc-meshed", "model-energy", "scigrid-de", "stochastic-network", "storage-hvdc"]
)
def test_pypsas_examples_keep_their_objective(shared, name):
    n = pypsa.Network(shared / "pypsa" / f"{name}.nc")
    if name == "scigrid-de":
        for solved in (through_reduction(n, {"shape": "mesh"}), through_optimize(n)):
            assert solved.objective == pytest.approx(6_684_817.32, rel=1e-7)
        return
    n.set_snapshots(n.snapshots[:120])
    both_routes(n)


@pytest.mark.slow
def test_statistics_of_the_expanded_network_are_the_full_solves():
    full, *ours = both_routes(study(3, ["investment", "links", "emission_cap", "line_expansion"]))
    for solved in ours:
        pd.testing.assert_frame_equal(solved.statistics(), full.statistics(), atol=1e-3)
        pd.testing.assert_series_equal(solved.global_constraints.mu, full.global_constraints.mu, atol=1e-6)


@pytest.mark.slow
def test_a_users_constraints_on_units_and_kept_branches_work_unchanged():
    def extra(n, snapshots):
        m = n.model
        m.add_constraints(m["Generator-p"].sel(name=["b4 backup", "b8 backup"]).sum() >= 2, name="reserve")
        m.add_constraints(m["StorageUnit-p_dispatch"].sum() >= 3, name="release")
        m.add_constraints(m["Line-s"].sel(name="l20").sum() == usual, name="schedule")

    n = study(0, ["storage"])
    other = n.copy()
    other.generators["marginal_cost"] = other.generators.marginal_cost.to_numpy()[::-1]
    usual = (stock(other).lines_t.p0["l20"].sum() + stock(n).lines_t.p0["l20"].sum()) / 2
    both_routes(n, prices=True, options={"keep": ["l20"]}, extra_functionality=extra)


def test_custom_columns_meta_coordinates_shapes_and_crs_survive():
    n = random_grid(0)
    n.meta["study"] = {"year": 2030}
    n.buses["country"], n.lines["owner"] = "DE", "TSO"
    n.generators_t["forecast"] = pd.DataFrame(1.5, n.snapshots, n.generators.index[:2])
    n.add("Shape", "site", geometry=Point(1, 2), component="Bus", idx="b29")
    n.to_crs(3035)
    reduced = reduce_for_pypsa(n)
    for network in (reduced, through_reduction(n), through_optimize(n)):
        assert network.meta["study"] == {"year": 2030}
        assert network.crs == n.crs
        assert network.shapes.geometry["site"] == n.shapes.geometry["site"]
        sites = network.generators.bus
        pd.testing.assert_frame_equal(
            network.buses.loc[sites, ["x", "y", "country"]],
            n.buses.loc[sites, ["x", "y", "country"]],
            check_dtype=False,
        )
        pd.testing.assert_frame_equal(network.generators_t["forecast"], n.generators_t["forecast"])


@pytest.mark.slow
def test_rolling_horizon_solving_works():
    n = random_grid(1, snapshots=4, committable=True)
    n.add("StorageUnit", "dam", bus="b7", p_nom=30, max_hours=4, state_of_charge_initial=70, marginal_cost=1)
    full, reduced = n.copy(), reduce_for_pypsa(n)
    for network in (full, reduced):
        network.optimize.optimize_with_rolling_horizon(
            horizon=2, log_to_console=False, mip_rel_gap=0, io_api="direct"
        )
    with warnings.catch_warnings():
        warnings.simplefilter("error", WardWarning)
        solved = expand(reduced, n)
    assert_same_optimum(solved, full)
    assert_same_series(solved, full, "Generator", "status")


@pytest.mark.slow_beyond_one
@pytest.mark.parametrize(
    "first", [{"preset": "degree-one"}, {"shape": "mesh", "screening": "box"}, {"shape": "flat"}]
)
def test_reducing_a_reduced_network_works(first):
    n = random_grid(4, tight=0.5, penalty=3000.0)
    once = reduce_for_pypsa(n, **first)
    assert_same_optimum(expand(through_reduction(once), n), stock(n), prices=True)


def test_the_table_knows_every_component_and_input_of_the_installed_pypsa():
    tables = Tables(pypsa.Network())
    assert tables.network.all_components <= set(KNOWN)
    assert {c: unknown_inputs(tables, c) for c in KNOWN if unknown_inputs(tables, c)} == {}


@pytest.mark.parametrize("forget", ["component", "attribute"])
@pytest.mark.thorough
def test_what_the_table_does_not_know_protects_its_buses(monkeypatch, forget):
    n = random_grid(0)
    n.add("Store", "cell", bus="b29", e_nom=50, e_initial=35)
    if forget == "component":
        monkeypatch.delitem(KNOWN, "Store")
    else:
        monkeypatch.setitem(KNOWN, "Store", KNOWN["Store"] - {"e_initial"})
    report = summary(reduce_for_pypsa(n))
    assert "b29" in report.split_factors.columns
    assert "does not know" in str(report)
    assert_same_optimum(through_reduction(n), stock(n))


@pytest.mark.parametrize(
    ("component", "name", "attribute", "values", "optimum"),
    [("Generator", "cheap", "p_nom", [20.0, 200.0], 12800), ("Load", "d", "active", [True, False], 16400)],
)
@pytest.mark.thorough
def test_a_series_of_a_static_attribute_means_what_it_does_in_stock_pypsa(
    component, name, attribute, values, optimum
):
    n = triangle()
    n.generators.loc["cheap", "p_nom"] = 20.0
    n.c[component].dynamic[attribute] = pd.DataFrame({name: values}, n.snapshots).rename_axis(columns="name")
    full = stock(n)
    assert verify(full).ok
    assert full.objective == pytest.approx(optimum)
    for route in (through_optimize, through_reduction):
        with pytest.warns(WardWarning, match=f"{name!r}: {attribute} has a time series"):
            assert_same_optimum(route(n), full)


@pytest.mark.slow
def test_undeclared_columns_that_pypsa_acts_on_are_never_ignored():
    n = triangle()
    n.lines["s_set"] = np.nan
    n.lines_t["s_set"] = pd.DataFrame({"ca": [-10.0, -12.0]}, n.snapshots).rename_axis(columns="name")
    assert both_routes(n)[0].objective == pytest.approx(14060)

    n = triangle()
    n.lines["sign"] = [0.5, 1.0, 1.0]
    with pytest.warns(WardWarning) as said:
        assert through_optimize(n).objective == pytest.approx(stock(n).objective) != 9200
    assert "reads its column 'sign', though a Line has no such" in str(said.pop(WardWarning).message)

    n = triangle()
    n.add("StorageUnit", "dam", bus="b", p_nom=40, ramp_limit_up=0.1)
    with pytest.warns(WardWarning, match="'dam': PyPSA reads its column 'ramp_limit_up'.*left unreduced"):
        reduce_for_pypsa(n)


@pytest.mark.parametrize("wraps", [True, False])
@pytest.mark.slow_beyond_one
def test_a_delayed_port_has_the_efficiency_at_arrival(wraps):
    n = triangle()
    n.add("Link", "slow", bus0="a", bus1="b", p_nom=20, delay=1, cyclic_delay=wraps, efficiency=[0.9, 0.6])
    full, *ours = both_routes(n)
    assert verify(full).ok
    for solved in ours:
        assert_same_series(solved, full, "Line", "p0")


def test_a_delayed_port_with_a_varying_efficiency_raises_no_alarm_across_windows():
    n = triangle()
    n.set_snapshots(range(4))
    n.add("Link", "slow", bus0="a", bus1="b", p_nom=20, delay=1, efficiency=[0.9, 0.6, 0.7, 0.8])
    n.links_t.p_max_pu["slow"] = [1.0, 0.5, 0.8, 0.3]
    n.optimize.optimize_with_rolling_horizon(horizon=2, log_to_console=False, io_api="direct")
    report = verify(n)
    assert report.ok
    assert "the grid in earlier windows" in str(report)
    n.lines_t.p0.loc[3, "ab"] += 1
    assert not verify(n).ok


@pytest.mark.parametrize("linearised", [True, False])
@pytest.mark.slow_beyond_one
@pytest.mark.thorough
def test_the_big_m_that_pypsa_infers_from_loads_and_shedding_is_kept(linearised):
    n = triangle(rating=500)
    grows = {"committable": True, "p_nom_extendable": True, "capital_cost": 1.0, "stand_by_cost": 50.0}
    n.add("Link", "new", bus0="b", bus1="c", p_nom=1.0, efficiency=0.5, **grows)
    n.add("Generator", "new", bus="a", marginal_cost=1.0, **grows)
    n.add("Generator", "shedding", bus="c", carrier="load", p_nom=1e4, marginal_cost=3000.0)
    n.generators.loc["dear", "bus"] = "a"
    n.add("Generator", "paid to run", bus="b", p_nom=150, marginal_cost=-5.0)
    n.links.loc["new", ["bus0", "bus1"]] = "b", "a"
    both_routes(n, options={"shape": "flat"}, linearized_unit_commitment=linearised)
    n.generators.loc["new", "p_nom_max"] = 200.0
    n.links.loc["new", "p_nom_max"] = 100.0
    n.add("Load", "closed", bus="c", p_set=500.0, active=False)  # it counts towards PyPSA's peak load
    assert "closed" not in ward_plan(n, shape="flat").apply(n).loads.index
    n.links.loc["new", "p_nom_max"] = np.inf
    with pytest.raises(WardError, match="another big M"):
        ward_plan(n, shape="flat").apply(n)


@pytest.mark.thorough
def test_an_island_of_mixed_carriers_keeps_the_law_of_its_first_bus():
    n = study(0, [])
    n.lines["r"] = n.lines.r.to_numpy()[::-1]
    n.buses.loc["b1", "carrier"] = "DC"
    assert "b0" in reduce_for_pypsa(n, shape="mesh").buses.index
    both_routes(n, options={"shape": "mesh"})


@pytest.mark.slow
def test_a_snapshot_without_weight_has_no_prices_and_no_warning():
    n = study(0, ["storage"])
    n.snapshot_weightings.loc[n.snapshots[1], "objective"] = 0.0
    prices, expected = (solved.buses_t.marginal_price for solved in (through_reduction(n), stock(n)))
    assert prices.iloc[1].isna().all()
    assert not np.isfinite(expected.iloc[1]).any()
    np.testing.assert_allclose(prices.iloc[0][expected.columns], expected.iloc[0], atol=1e-5)
