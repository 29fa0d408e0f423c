import logging

import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_ward import (
    WardWarning,
    add_commitment_constraints,
    add_reserve,
    expand,
    optimize,
    summary,
    verify,
)
from pypsa_ward.adapters.pypsa.compat import OUTAGES_BY_PERIOD
from pypsa_ward.adapters.pypsa.study import read_study
from pypsa_ward.grid.outages import Outages
from tests.grids import (
    EXACT,
    assert_same_optimum,
    note,
    random_grid,
    reduce_for_pypsa,
    solve,
    stock,
    through_optimize,
    triangle,
)
from tests.support.comparison import forced
from tests.support.copies import built_once


@built_once
def grid(seed, **options):
    """Ratings with some room, and dear power everywhere, so that a secure dispatch exists."""
    n = random_grid(seed, buses=20, snapshots=2, loops=10, tight=0.4, **options)
    n.lines["s_nom"] *= 1.5
    sites = n.loads.bus[n.loads_t.p_set.max() > 0].to_numpy()
    n.add(
        "Generator", sites, suffix=" diesel", bus=sites, p_nom=70, marginal_cost=200 + np.arange(len(sites))
    )
    return n


def secure(n, outages):
    solved = n.copy()
    outcome = solved.optimize.optimize_security_constrained(
        branch_outages=outages, solver_options=EXACT, log_to_console=False, io_api="direct"
    )
    assert outcome == ("ok", "optimal")
    solved.model.solver_model = None
    return solved


def lines_in_a_mesh(n, among="all"):
    return [name for _, name in summary(reduce_for_pypsa(n, branch_outages=among)).branch_outages]


def loading_without(solved, line):
    """Really take the line out, and run PyPSA's power flow."""
    n = solved.copy()
    n.generators_t.p_set = solved.generators_t.p
    n.remove("Line", line)
    n.lpf()
    return n.lines_t.p0.abs() - n.lines.s_nom


@pytest.mark.parametrize(
    "seed, formulation, committable", [(0, "ptdf", False), (1, "btheta", False), (2, "ptdf", True)]
)
@pytest.mark.slow_beyond_one
@pytest.mark.thorough
def test_optimize_equals_pypsas_security_constrained_optimum(seed, formulation, committable):
    n = grid(seed, committable=committable)
    full = secure(n, lines_in_a_mesh(n))
    assert full.objective > stock(n).objective + 1
    solved = through_optimize(n, branch_outages="all", formulation=formulation)
    assert_same_optimum(solved, full, prices=not committable)
    skipped = solved.meta["pypsa_ward_solution"]["skipped_outages"]
    assert sorted(skipped + lines_in_a_mesh(n)) == sorted(n.lines.index)


@pytest.mark.slow
def test_the_schedule_survives_really_removing_each_branch():
    n = grid(0)
    solved = through_optimize(n, branch_outages="all")
    worst = max(loading_without(solved, line).max().max() for line in lines_in_a_mesh(n))
    assert worst == pytest.approx(0, abs=1e-5)


@pytest.mark.thorough
def test_verify_names_the_worst_pair():
    n = grid(0)
    solved, outages = stock(n), lines_in_a_mesh(n)[:8]
    excess = pd.concat({line: loading_without(solved, line).stack() for line in outages})
    report = verify(solved, branch_outages=outages)
    assert report.excess == pytest.approx(excess.max())
    assert excess[report.worst_outage, report.worst_snapshot, report.worst_branch] == pytest.approx(
        excess.max()
    )


def test_emergency_ratings_apply_after_an_outage_only():
    n = grid(0)
    n.lines["short_term"] = 1.2 * n.lines.s_nom
    costs = [
        through_optimize(n, branch_outages="all", emergency_ratings=r)
        for r in (1.2, "short_term", n.lines.short_term)
    ]
    assert [solved.objective for solved in costs] == pytest.approx([costs[0].objective] * 3)
    assert verify(costs[0], branch_outages="all", emergency_ratings=1.2).ok
    assert not verify(costs[0], branch_outages="all").ok
    n.lines["s_nom"] = n.lines.short_term
    assert costs[0].objective >= secure(n, lines_in_a_mesh(n)).objective - 1e-6


@pytest.mark.slow_beyond_one
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.thorough
def test_the_reduced_network_is_secure_under_stock_pypsa(seed):
    n = grid(seed)
    outages = verify(stock(n), branch_outages="all").violations["outage"].unique()[:2].tolist()
    reduced = reduce_for_pypsa(n, branch_outages=outages)
    assert len(reduced.lines) < len(n.lines)
    solved = expand(secure(reduced, summary(reduced).branch_outages), n)
    assert_same_optimum(solved, secure(n, outages), prices=True)
    assert verify(solved, branch_outages=outages).ok
    solve(reduced)
    with pytest.warns(WardWarning, match="optimize_security_constrained"):
        expand(reduced, n)


@pytest.mark.thorough
def test_extendable_branches_are_secured_by_stock_pypsa():
    n = grid(0)
    n.lines.loc["l22", ["s_nom_extendable", "capital_cost"]] = True, 2.0
    assert_same_optimum(through_optimize(n, branch_outages="all"), secure(n, lines_in_a_mesh(n)))


@pytest.mark.slow
def test_scigrid_equals_pypsas_security_constrained_optimum(shared):
    n = pypsa.Network(shared / "pypsa" / "scigrid-de.nc")
    n.set_snapshots(n.snapshots[:1])
    n.lines["s_nom"] *= 2
    outages = lines_in_a_mesh(n, among=n.lines.index[:25])[:15]
    assert len(outages) == 15
    assert_same_optimum(through_optimize(n, branch_outages=outages), secure(n, outages))


@pytest.mark.parametrize("length", [1, 4, 100])
def test_the_shortlist_finds_the_worst_outage_that_pypsas_factors_give(length, monkeypatch):
    monkeypatch.setattr("pypsa_ward.grid.shortlist._LENGTH", length)
    n = random_grid(5, buses=40, loops=25, capacitors=2)
    n.determine_network_topology()
    island = n.sub_networks.obj.iloc[0]
    island.calculate_BODF()
    study, rng = read_study(n), np.random.default_rng(0)
    flows = rng.normal(0, 30, study.grid.upper.shape)
    rating = np.where(rng.random(flows.shape) < 0.2, np.inf, rng.uniform(20, 90, flows.shape))
    outages = Outages(study.power_flow, np.arange(len(n.lines)), rating)
    after = flows[:, :, None] + island.BODF[:, outages.branches] * flows[:, None, outages.branches]
    expected = abs(after).max(axis=2) - rating
    found = outages.worst_by_shortlist(flows, rating, -5.0)
    near = expected > -5
    assert 20 < near.sum() < near.size and (found.excess[~near] <= -5).all()
    np.testing.assert_allclose(found.excess[near], expected[near], atol=1e-7)
    blamed = after[near][np.arange(near.sum()), np.searchsorted(outages.branches, found.cause[near])]
    np.testing.assert_allclose(found.sign[near] * blamed - rating[near], expected[near], atol=1e-7)


@pytest.mark.parametrize("linearised", [True, False])
@pytest.mark.slow_beyond_one
@pytest.mark.thorough
def test_the_interior_point_by_unit_takes_outages_soft_limits_and_reserves(linearised, caplog):
    n = grid(2, committable=True)
    n.lines["s_nom"] /= 1.4
    n.lines["overload_penalty"] = np.where(np.arange(len(n.lines)) % 4, 60.0, 900.0)
    add_reserve(n, "spin", 200.0, generators=n.generators.index[1:6], cost=2.0, shortfall_penalty=90)
    full, lost = n.copy(), lines_in_a_mesh(n)
    full.optimize.optimize_security_constrained(
        branch_outages=lost,
        extra_functionality=add_commitment_constraints,
        model_kwargs={"linearized_unit_commitment": linearised},
        solver_options=EXACT,
        log_to_console=False,
    )
    with (
        forced(interior=True, blocks=False, sifted=True, by_unit=True),
        caplog.at_level(logging.INFO, "pypsa_ward"),
    ):
        solved = through_optimize(n, branch_outages=lost, linearized_unit_commitment=linearised)
    assert "Interior point: optimal" in caplog.text
    assert len(verify(solved, branch_outages=lost).overloads)
    assert solved.objective == pytest.approx(full.objective, rel=1e-7)
    if linearised:
        np.testing.assert_allclose(solved.buses_t.marginal_price, full.buses_t.marginal_price, atol=1e-2)


def test_outages_in_an_island_of_another_carrier_mean_what_they_do_in_stock_pypsa():
    """Its flows follow the resistances there, and its outage factors the reactances."""
    n = triangle()
    n.buses["carrier"] = "low voltage"
    n.add("Line", "twin", bus0="a", bus1="b", x=40.0, r=1.0, s_nom=40)
    n.add("Line", "ca2", bus0="c", bus1="a", x=10.0, r=1.0, s_nom=500)
    solved = through_optimize(n, branch_outages=["bc"])
    assert solved.objective == pytest.approx(secure(n, ["bc"]).objective)
    assert note(solved)["reason"] == "branch"


def test_a_line_that_is_built_later_does_not_secure_the_periods_before():
    n = triangle()
    n.investment_periods = [2030, 2040]
    n.add("Line", "twin", bus0="a", bus1="b", x=10.0, s_nom=40.0, build_year=2035, lifetime=40)
    arguments = {"multi_investment_periods": True, "branch_outages": ["ca"]}
    if OUTAGES_BY_PERIOD:
        cheap = through_optimize(n, **arguments).generators_t.p["cheap"]
        assert cheap.tolist() == pytest.approx([40, 40, 80, 80])
        return
    with pytest.warns(WardWarning, match="ignores build years"):
        reduce_for_pypsa(n, branch_outages=["ca"])
    with pytest.warns(WardWarning) as said:
        optimize(n, **arguments)
    assert "ignores build years" in str(said.pop(WardWarning).message)
