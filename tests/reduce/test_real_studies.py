"""What real networks hold, and what users do between `ward_reduce` and `expand`."""

import logging
import runpy
import warnings

import numpy as np
import pandas as pd
import pytest

from pypsa_ward import WardWarning, expand, optimize, verify
from tests.grids import note, random_grid, reduce_for_pypsa, solve, through_optimize, triangle
from tests.support.comparison import compare
from tests.support.random_studies import Recipe


@pytest.mark.parametrize(
    "parts",
    [
        ("empty_lines", "shorted bridge", "shedding", "flat", "all duals"),
        ("lawless", "shorted loop"),
        ("scenarios", "risk", "shedding"),
    ],
    ids=" ".join,
)
@pytest.mark.slow_beyond_one
@pytest.mark.thorough
def test_odd_lines_and_risk_mean_what_they_mean_in_stock_pypsa(parts):
    row = compare(Recipe(0, parts))
    assert (row["stock"], row["differs"]) == ("optimal", [])
    assert row["route"] == ("pypsa" if "lawless" in parts else "ptdf")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.thorough
@pytest.mark.slow_beyond_one
def test_a_slice_of_the_differential_run_finds_nothing(seed):
    assert compare(Recipe.draw(seed))["differs"] == []


def test_a_line_without_reactance_opens_no_angle():
    n = triangle()
    n.add("Bus", "d", v_nom=380.0)
    n.add("Line", "cd", bus0="c", bus1="d", s_nom=50)
    n.add("Load", "far", bus="d", p_set=5.0)
    optimize(n)
    assert (note(n)["route"], n.objective) == ("ptdf", pytest.approx(9750))
    np.testing.assert_allclose(n.buses_t.v_ang["c"], n.buses_t.v_ang["d"], atol=1e-12)


@pytest.mark.thorough
def test_pypsa_eurs_network_has_stock_pypsas_objective(shared):
    n = runpy.run_path(shared / "studies" / "recipes.py")["saved"]("eur-640")
    solved = through_optimize(n)
    assert (note(solved)["route"], solved.objective) == ("ptdf", pytest.approx(82_746_124.163, rel=1e-7))
    assert verify(solved).ok


def test_users_columns_keep_their_type_on_what_is_added():
    n = triangle()
    n.add("Link", "dc", bus0="a", bus1="c", p_nom=5)
    n.links["reversed"], n.links["circuits"], n.links["project"] = False, 2, "north"
    links = reduce_for_pypsa(n, shape="flat").links
    assert len(links.query("~reversed")) == len(links) > 1
    assert links.dtypes[n.links.columns].equals(n.links.dtypes)
    assert links.project.str.contains("north").sum() == 1


def test_costs_edited_on_the_reduced_network_carry_over_and_other_edits_are_named():
    n = triangle()
    reduced = reduce_for_pypsa(n)
    reduced.generators.loc["cheap", "marginal_cost"] = 60.0
    reduced.generators_t.marginal_cost["dear"] = [100.0, 120.0]
    solve(reduced)
    with warnings.catch_warnings():
        warnings.simplefilter("error", WardWarning)
        assert expand(reduced, n).statistics.opex().sum() == pytest.approx(2 * 60 * 60 + 40 * 220)
    assert n.generators.marginal_cost["cheap"] == 10
    reduced.generators.loc["cheap", "p_max_pu"] = 0.1
    solve(reduced)
    with pytest.warns(WardWarning, match="p_max_pu of Generator 'cheap'"):
        expand(reduced, n)


def test_a_grid_on_which_reducing_does_not_pay_comes_back_as_it_is(caplog):
    n = random_grid(0, buses=100, snapshots=1, loops=30, tight=0.9)
    n.add("Generator", n.buses.index, suffix=" roof", bus=n.buses.index, p_nom=60, marginal_cost=95)
    with caplog.at_level(logging.INFO, "pypsa_ward"):
        reduced = reduce_for_pypsa(n)
    assert "would solve no faster: 100 of 100 buses have a unit" in caplog.text
    assert reduced.lines.equals(n.lines)
    solve(reduced)
    solved = expand(reduced, n)
    assert verify(solved).ok
    pd.testing.assert_frame_equal(
        solved.buses_t.marginal_price, reduced.buses_t.marginal_price, check_like=True
    )
    n.lines["s_nom"] = 1e5
    assert len(reduce_for_pypsa(n).lines) < 10


def test_outages_beside_a_branch_that_must_stay_leave_the_network_unreduced_and_checked():
    n = triangle()
    n.add("Line", "lawless", bus0="a", bus1="b", x=np.inf, s_nom=5)
    reduced = reduce_for_pypsa(n, branch_outages=["bc"])
    assert reduced.lines.equals(n.lines)
    solve(reduced)
    with pytest.warns(WardWarning, match="optimize_security_constrained"):
        expand(reduced, n)
