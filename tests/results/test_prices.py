"""Prices at removed buses are stock PyPSA's, or NaN with a warning."""

import numpy as np
import pytest

from pypsa_ward import WardWarning, expand
from tests.grids import assert_same_series, reduce_for_pypsa, solve, stock, through_reduction, triangle
from tests.support.price_check import saving_at_the_prices


def with_a_detour():
    """The limit that binds is at the bus `c`, which has no unit and so can go."""
    n = triangle(rating=500)
    n.lines.loc["ca", "s_nom"] = 20.0
    return n


def test_a_line_outside_the_voltage_law_hides_no_price():
    n = with_a_detour()
    n.add("Line", "free", bus0="a", bus1="b", x=np.inf, r=1.0, s_nom=5)
    solved, full = through_reduction(n, {"preset": "paper"}), stock(n)
    assert "c" not in reduce_for_pypsa(n, preset="paper").buses.index
    assert_same_series(solved, full, "Bus", "marginal_price")
    assert saving_at_the_prices(solved, full) == pytest.approx(0, abs=1e-6)
    solved.buses_t.marginal_price["c"] = 55.0
    assert saving_at_the_prices(solved, full) > 1


@pytest.mark.thorough
def test_a_price_that_a_kept_branch_may_hide_is_not_guessed():
    n = with_a_detour()
    full = stock(n)
    solve(reduced := reduce_for_pypsa(n, keep=["ab"], preset="paper"))
    with pytest.warns(WardWarning, match="NaN at removed buses. Pass in keep= each bus"):
        prices = expand(reduced, n).buses_t.marginal_price
    assert prices["c"].isna().all()
    np.testing.assert_allclose(prices[["a", "b"]], full.buses_t.marginal_price[["a", "b"]])
    assert_same_series(
        through_reduction(n, {"keep": ["ab", "c"], "preset": "paper"}), full, "Bus", "marginal_price"
    )


@pytest.mark.thorough
def test_a_dual_that_a_kept_branch_may_hide_is_not_guessed():
    n, duals = triangle(rating=500), {"assign_all_duals": True}
    n.add("Line", "twin", bus0="a", bus1="b", x=10.0, r=1.0, s_nom=20)
    solve(reduced := reduce_for_pypsa(n, keep=["ab"], shape="mesh"), **duals)
    with pytest.warns(WardWarning, match="dual of 'twin'"):
        assert expand(reduced, n).lines_t.mu_upper["twin"].isna().all()
    solved = through_reduction(n, {"keep": ["ab", "twin"], "shape": "mesh"}, **duals)
    assert_same_series(solved, stock(n, **duals), "Line", "mu_upper")


def test_prices_are_found_where_scipys_first_method_fails(monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("Matrix is singular.")

    monkeypatch.setattr("pypsa_ward.elimination.prices.nnls", fail)
    n = with_a_detour()
    n.add("Line", "twin", bus0="c", bus1="a", x=10.0, r=1.0, s_nom=20)
    n.loads["p_set"] = 150.0
    assert "c" not in reduce_for_pypsa(n, preset="paper").buses.index
    assert_same_series(through_reduction(n, {"preset": "paper"}), stock(n), "Bus", "marginal_price")
