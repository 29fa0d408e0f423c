import logging

import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_ward import ActiveLimits, WardError, WardWarning, expand, read_case, summary, verify
from tests.grids import (
    KINDS,
    add_pocket,
    add_shedding,
    assert_angles_of_the_flows,
    assert_same_optimum,
    assert_same_series,
    first_hours,
    random_grid,
    reduce_for_pypsa,
    solve,
    state,
    stock,
    through_optimize,
    through_reduction,
)
from tests.support.copies import empty_network


def susceptances(reduced):
    pairs = [frozenset(ends) for ends in zip(reduced.lines.bus0, reduced.lines.bus1, strict=True)]
    return (1 / reduced.lines.x).groupby(pd.Index(pairs).map(lambda pair: "-".join(sorted(pair)))).sum()


def test_the_14_node_example_gives_the_papers_equivalent(shared):
    n = read_case(shared / "cases" / "14nodes.json.gz")
    reduced = reduce_for_pypsa(n, active=["l4", "l13", "l14", "l16"], preset="paper", shedding="drop")
    split = summary(reduced).split_factors
    assert list(split.columns) == ["b2", "b4", "b6", "b7", "b9"]
    expected = [[5 / 7, 1 / 7, 1 / 7, 0, 0], [1 / 2, 1 / 2, 0, 0, 0], [0, 0, 0, 1, 0]]
    np.testing.assert_allclose(split.loc[["b1", "b3", "b8"]], expected, atol=1e-12)
    load = reduced.get_switchable_as_dense("Load", "p_set").iloc[0].groupby(reduced.loads.bus).sum()
    np.testing.assert_allclose(
        load.reindex(split.columns, fill_value=0), [192.857, 178.571, 528.571, 0, 200], atol=1e-3
    )
    per_unit = {
        "b2-b4": 19.286,
        "b2-b6": 4.286,
        "b4-b6": 2.857,
        "b6-b9": 3.333,
        "b4-b7": 10,
        "b4-b9": 10,
        "b7-b9": 10,
    }
    assert (susceptances(reduced) / 100).to_dict() == pytest.approx(per_unit, abs=1e-3)


def test_split_factors_and_lines_are_the_dense_schur_complement():
    n = random_grid(3, capacitors=2, loops=14)
    kept = ["b1", "b9", "b17", "b25"]
    reduced = reduce_for_pypsa(n, active=[], keep=kept, max_fill=99)
    incidence = pd.get_dummies(n.lines.bus0).reindex(columns=n.buses.index, fill_value=False).astype(float)
    incidence -= pd.get_dummies(n.lines.bus1).reindex(columns=n.buses.index, fill_value=False)
    matrix = incidence.T @ incidence.div(n.lines.x, axis=0)
    gone = n.buses.index.difference(kept)
    split = pd.DataFrame(-np.linalg.solve(matrix.loc[gone, gone], matrix.loc[gone, kept]), gone, kept)
    found = summary(reduced).split_factors
    np.testing.assert_allclose(found, split.loc[found.index], atol=1e-10)
    schur = matrix.loc[kept, kept] + matrix.loc[kept, gone] @ split
    for pair, value in susceptances(reduced).items():
        assert value == pytest.approx(-schur.loc[tuple(pair.split("-"))])


@pytest.mark.slow_beyond_one
@pytest.mark.parametrize("seed, kind", list(enumerate(KINDS)))
@pytest.mark.thorough
def test_the_linear_optimum_flows_angles_and_prices_are_the_full_networks(seed, kind):
    n = random_grid(seed, **KINDS[kind])
    full = stock(n)
    assert full.buses_t.marginal_price.std(axis=1).max() > 1, "the grid should be congested"
    for shape in ("mesh", "flat"):
        solved = through_reduction(n, {"shape": shape})
        assert_same_optimum(solved, full, prices=True)
        for component, attribute in (("Generator", "p"), ("Line", "p0"), ("Line", "p1"), ("Bus", "p")):
            assert_same_series(solved, full, component, attribute)
        assert_angles_of_the_flows(solved, full)


@pytest.mark.slow_beyond_one
@pytest.mark.parametrize("seed, kind", list(enumerate(KINDS)))
@pytest.mark.thorough
def test_the_integer_optimum_is_the_full_networks(seed, kind):
    n = random_grid(seed, buses=24, snapshots=5, committable=True, **KINDS[kind])
    assert_same_optimum(through_reduction(n, {"shape": ["mesh", "flat"][seed % 2]}), stock(n))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"preset": "paper"}, {"preset": "degree-one"}, {"screening": "box"}, {"max_degree": 3, "max_fill": -1}],
)
def test_every_preset_is_exact(options):
    n = random_grid(7, tight=0.4)
    assert_same_optimum(through_reduction(n, options), stock(n), prices=True)


def test_a_hub_with_more_ports_than_one_link_takes_is_exact(monkeypatch):
    monkeypatch.setattr("pypsa_ward.reduce.helper_components.MAX_PORTS", 2)
    n = random_grid(4, tight=0.6)
    assert reduce_for_pypsa(n, shape="flat").buses.index.str.contains("stage").any()
    assert_same_optimum(through_reduction(n, {"shape": "flat"}), stock(n), prices=True)


@pytest.mark.thorough
def test_line_duals_come_back_when_all_duals_are_assigned():
    n = random_grid(4, tight=0.6)
    n.snapshot_weightings *= 3.0
    full = stock(n, assign_all_duals=True)
    assert full.lines_t.mu_upper.abs().max().max() > 1
    for solved in (through_reduction(n, assign_all_duals=True), through_optimize(n, assign_all_duals=True)):
        for component in ("Line", "Generator"):
            assert_same_series(solved, full, component, "mu_upper")
            assert_same_series(solved, full, component, "mu_lower")


def chain(loads, ratings):
    """A ring: cheap power, a chain of load buses, dear power, and a long way round."""
    n = empty_network()
    n.set_snapshots(range(2))
    buses = ["cheap", *(f"m{k}" for k in range(len(loads))), "dear"]
    n.add("Bus", buses)
    n.add(
        "Line", [f"l{k}" for k in range(len(ratings))], bus0=buses[:-1], bus1=buses[1:], x=0.1, s_nom=ratings
    )
    n.add("Line", "round", bus0="cheap", bus1="dear", x=0.7, s_nom=1e4)
    n.add("Generator", ["cheap", "dear"], bus=["cheap", "dear"], p_nom=300, marginal_cost=[10, 50])
    n.add("Load", "town", bus="dear", p_set=150)
    for bus, load in zip(buses[1:], loads, strict=False):
        n.add("Load", bus, bus=bus, p_set=pd.Series([load, load / 2]))
    return n


def test_a_whole_chain_of_load_buses_needs_one_helper_bus():
    n = chain([20, 30, 10], [900, 60, 35, 900])
    options = {"keep": ["cheap", "dear"], "active": ["l1", "l2"]}
    sizes = summary(reduce_for_pypsa(n, **options)).to_frame()["after"]
    assert (sizes["buses"], sizes["helper buses"]) == (2, 1)
    assert_same_optimum(through_reduction(n, options), stock(n), prices=True)


def test_a_bus_whose_reactances_cancel_is_kept():
    n = chain([20], [70, 900])
    n.lines.loc["l1", "x"] = -0.1
    options = {"keep": ["cheap", "dear"]}
    assert "m0" in reduce_for_pypsa(n, **options).buses.index
    assert_same_optimum(through_reduction(n, options), stock(n))


def test_parallel_branches_that_cancel_are_kept():
    n = chain([20, 5], [900, 900, 900])
    n.add("Line", "twin", bus0="m0", bus1="m1", x=-0.1, s_nom=70)
    n.loads_t.p_set *= 0.1
    n.loads.loc["town", "p_set"] = 100
    assert {"l1", "twin"} <= set(reduce_for_pypsa(n).lines.index)
    assert_same_optimum(through_reduction(n), stock(n))


@pytest.mark.filterwarnings("error::pypsa_ward.WardWarning")
def test_the_input_is_unchanged_generators_keep_every_attribute_and_flows_are_the_linear_power_flows():
    n = random_grid(1, committable=True, capacitors=2)
    n.generators["owner"] = "Zoë"
    before = state(n)
    reduced = reduce_for_pypsa(n)
    assert type(reduced) is pypsa.Network
    pd.testing.assert_frame_equal(reduced.generators, n.generators)
    assert len(reduced.buses) < len(n.buses)
    assert solve(reduced) == ("ok", "optimal")
    solved = expand(reduced, n)
    dispatched = n.copy()
    dispatched.generators_t.p_set = solved.generators_t.p
    dispatched.lpf()
    assert_same_series(solved, dispatched, "Line", "p0")
    solved.loads_t.p_set.iloc[0, 0] = reduced.loads_t.p_set.iloc[0, 0] = 1e3
    assert state(n) == before


def test_keep_protects_buses_and_branches():
    n = random_grid(0)
    reduced = reduce_for_pypsa(n, keep=["b29", ("Line", "l20")])
    assert "b29" in summary(reduced).split_factors.columns
    columns = ["bus0", "bus1", "x", "s_nom", "s_max_pu"]
    pd.testing.assert_series_equal(reduced.lines.loc["l20", columns], n.lines.loc["l20", columns])


def test_a_users_own_screener_decides_which_limits_stay():
    class Nothing:
        def screen(self, grid):
            return ActiveLimits(np.zeros(grid.upper.shape, bool), np.zeros(grid.upper.shape, bool))

    n = random_grid(4, tight=0.6)
    reduced = reduce_for_pypsa(n, screening=Nothing())
    assert summary(reduced).to_frame().loc["buses", "after"] == 1
    solve(reduced)
    with pytest.warns(WardWarning, match="keep="):
        report = verify(expand(reduced, n))
    assert not report.ok
    assert report.keep


@pytest.mark.slow_beyond_one
@pytest.mark.parametrize("suffix", [".nc", ""])
@pytest.mark.parametrize("shape", ["mesh", "flat"])
@pytest.mark.thorough
def test_expand_works_after_saving_loading_and_solving_elsewhere(tmp_path, suffix, shape):
    n = random_grid(4, tight=0.6, penalty=3000.0)
    reduced, path = reduce_for_pypsa(n, shape=shape), tmp_path / f"small{suffix}"
    (reduced.export_to_netcdf if suffix else reduced.export_to_csv_folder)(path)
    elsewhere = pypsa.Network(path)
    solve(elsewhere, io_api="lp")
    (elsewhere.export_to_netcdf if suffix else elsewhere.export_to_csv_folder)(path)
    assert_same_optimum(expand(pypsa.Network(path), n), stock(n), prices=True)


@pytest.mark.thorough
def test_a_limit_of_zero_survives_saving(tmp_path):
    n = chain([20], [900, 900])
    n.add("Bus", "island")
    n.add("Line", "open", bus0="m0", bus1="island", x=0.1, s_nom=0.0)
    n.add("Generator", "sink", bus="island", p_nom=50, p_min_pu=-1, marginal_cost=99)
    reduce_for_pypsa(n).export_to_netcdf(tmp_path / "small.nc")
    loaded = pypsa.Network(tmp_path / "small.nc")
    solve(loaded)
    assert loaded.objective == pytest.approx(stock(n).objective)


@pytest.mark.parametrize("where", ["original", "reduced"])
@pytest.mark.slow_beyond_one
def test_expand_warns_when_the_load_was_raised_after_reducing(where):
    n = random_grid(0)
    reduced = reduce_for_pypsa(n)
    (n if where == "original" else reduced).loads_t.p_set *= 1.01
    solve(reduced)
    with pytest.warns(WardWarning, match="out of balance"):
        assert not verify(expand(reduced, n)).ok


def test_expand_warns_when_capacity_was_raised_after_reducing():
    n = random_grid(0, tight=0)
    reduced = reduce_for_pypsa(n)
    for network in (n, reduced):
        network.generators["p_nom"] *= 2
    solve(reduced)
    with pytest.warns(WardWarning, match="more capacity"):
        expand(reduced, n)


@pytest.mark.parametrize("shape", ["mesh", "flat"])
@pytest.mark.slow_beyond_one
def test_shed_load_behind_a_weak_line_survives_reduction(shape):
    n = random_grid(2)
    add_pocket(n)
    add_shedding(n, 3000.0)
    assert len(reduce_for_pypsa(n, shape=shape).generators) < len(n.generators)
    solved = through_reduction(n, {"shape": shape})
    assert_same_optimum(solved, stock(n), prices=True)
    assert (solved.generators_t.p["pocket shedding"] >= 4.0 - 1e-9).all()


def test_shedding_that_is_cheaper_than_generation_survives_reduction():
    n = random_grid(4, tight=0.6, penalty=55.0)
    full = stock(n)
    assert full.generators_t.p.filter(like="shedding").sum().sum() > 1
    assert_same_optimum(through_reduction(n), full)


def test_shedding_is_recognised_by_its_price_alone_and_can_be_treated_as_ordinary():
    n = random_grid(0, penalty=5000.0)
    n.generators["carrier"] = "thermal"
    assert len(reduce_for_pypsa(n).generators) < len(n.generators)
    assert len(reduce_for_pypsa(n, shedding="ordinary").generators) == len(n.generators)


@pytest.mark.slow
def test_shedding_that_only_a_ramp_forces_is_reported_and_keep_cures_it():
    n = chain([20, 30, 10], [900, 70, 900, 900])
    n.generators.loc["dear", ["p_init", "ramp_limit_up"]] = 0.0
    n.add("Carrier", "load")
    add_shedding(n, 1000.0)
    reduced = reduce_for_pypsa(n)
    solve(reduced)
    with pytest.warns(WardWarning, match="above the shedding penalty"):
        report = verify(expand(reduced, n))
    assert_same_optimum(through_reduction(n, {"keep": report.keep}), stock(n))


@pytest.mark.slow
def test_where_a_users_row_forces_shedding_that_was_left_out_expand_names_the_cure():
    def ration(n, snapshots):
        n.model.add_constraints(
            n.model["Generator-p"].sel(name=["cheap", "dear"]).sum("name") <= 1, name="fuel"
        )

    n = chain([20, 30, 10], [900, 900, 900, 900])
    n.add("Carrier", "load")
    add_shedding(n, 1000.0)
    reduced = reduce_for_pypsa(n)
    assert solve(reduced, extra_functionality=ration)[1] == "infeasible"
    with pytest.raises(WardError, match='shedding="ordinary"'):
        expand(reduced, n)
    cured = through_reduction(n, {"shedding": "ordinary"}, extra_functionality=ration)
    assert_same_optimum(cured, stock(n, extra_functionality=ration))


@pytest.mark.thorough
def test_shedding_that_an_empty_reservoir_forces_survives_reduction():
    n = chain([20, 30, 10], [900, 70, 900, 900])
    n.remove("Generator", "dear")
    n.add("StorageUnit", "dam", bus="dear", p_nom=300, state_of_charge_initial=5)
    add_shedding(n, 1000.0)
    assert_same_optimum(through_reduction(n), stock(n))


def test_dear_peaking_plants_are_not_taken_for_shedding():
    n = random_grid(0)
    n.add("Generator", "wind", bus="b2", p_nom=50, marginal_cost=0.1)
    sites = n.loads.bus.to_numpy()[::2]
    n.add("Generator", sites, suffix=" peaker", bus=sites, p_nom=10, marginal_cost=950)
    assert len(reduce_for_pypsa(n).generators) == len(n.generators)


@pytest.mark.slow
def test_an_infeasible_network_stays_infeasible():
    n = random_grid(2)
    add_pocket(n)
    assert solve(n.copy())[1] == "infeasible"
    for shape in ("mesh", "flat"):
        assert solve(reduce_for_pypsa(n, shape=shape))[1] == "infeasible"


def test_the_summary_prints_logs_one_line_and_escapes_names(caplog):
    n = random_grid(0)
    n.add("Bus", "end", v_nom=220.0)
    n.add("Line", "<b>", bus0="b0", bus1="end", x=1.0, s_nom=1.0)
    with caplog.at_level(logging.INFO, "pypsa_ward"):
        reduced = reduce_for_pypsa(n, branch_outages=["<b>"])
    report = summary(reduced)
    assert [record.message for record in caplog.records if record.name == "pypsa_ward"] == [report.headline]
    sizes = report.to_frame()
    assert sizes.loc["buses", "before"] - report.removed.sum() == sizes.loc["buses", "after"]
    assert sizes.loc[["buses", "hubs", "helper buses"], "after"].sum() == len(reduced.buses)
    assert "<b>" in str(report)
    assert "&lt;b&gt;" in report._repr_html_()


@pytest.mark.parametrize(
    "snapshots, watched, shape", [(8, 2, "flat"), (8, 400, "mesh"), (36, 40, "flat"), (1, 40, "mesh")]
)
def test_the_shape_is_flat_only_where_its_link_ports_cost_less(monkeypatch, snapshots, watched, shape):
    monkeypatch.setattr("pypsa_ward.elimination.shape._SMALL_MESH", 0)
    n = random_grid(0, buses=300, loops=150, snapshots=snapshots)
    reduced = reduce_for_pypsa(n, active=n.lines.index[-watched:])
    assert reduced.meta["pypsa_ward"]["shape"] == shape


@pytest.mark.slow
@pytest.mark.parametrize("case, sheds", [("1354pegase", False), ("2746wp", True)])
def test_a_real_instance_keeps_its_optimum(shared, case, sheds):
    n = first_hours(read_case(shared / "cases" / f"{case}.json.gz"), 2)
    full = stock(n, linearized_unit_commitment=True)
    assert (full.generators_t.p.loc[:, n.generators.carrier == "load"].sum().sum() > 1) == sheds
    assert_same_optimum(through_reduction(n, linearized_unit_commitment=True), full)
    assert_same_optimum(through_optimize(n, linearized_unit_commitment=True), full)
