import numpy as np
import pypsa
import pytest

from pypsa_ward import WardError, WardWarning, expand, optimize, summary, verify, ward_reduce
from tests.grids import both_routes, random_grid, solve, state, stock, triangle


def nan_in_a_series(n):
    n.loads_t.p_set.iloc[2, 0] = np.nan


def missing_bus(n):
    n.generators.loc["g1", "bus"] = "nowhere"


def singular_island(n):
    n.add("Bus", ["p", "q"])
    n.add("Line", ["plus", "minus"], bus0="p", bus1="q", x=[0.1, -0.1], s_nom=1)


def unknown_type(n):
    n.lines.loc["l3", "type"] = "wet string"


@pytest.mark.parametrize("call", [ward_reduce, optimize])
@pytest.mark.parametrize(
    "spoil, message",
    [
        (missing_bus, r"Generator 'g1': its bus 'nowhere' does not exist; add the bus"),
        (unknown_type, r"wet string.*add the type"),
    ],
)
def test_bad_data_is_named_with_its_cure_and_left_as_it_was(call, spoil, message):
    n = random_grid(0)
    spoil(n)
    before = state(n)
    with pytest.raises(WardError, match=message):
        call(n)
    assert state(n) == before


@pytest.mark.parametrize(
    "spoil, message",
    [
        (nan_in_a_series, r"Load 'b\d+': p_set is NaN at snapshot 2030-01-01 02:00:00; fill in"),
        (singular_island, r"Bus '[pq]': its island is singular.*correct the reactances"),
    ],
)
@pytest.mark.thorough
def test_odd_data_that_stock_pypsa_solves_are_named_and_solved_alike(spoil, message):
    n = random_grid(0, buses=12, tight=0)
    spoil(n)
    full = stock(n)
    with pytest.warns(WardWarning, match=message):
        reduced = ward_reduce(n)
    solve(reduced)
    solved = expand(reduced, n)
    assert "stays as it is" in str(summary(reduced))
    with pytest.warns(WardWarning, match=message):
        assert optimize(n) == ("ok", "optimal")
    assert [n.objective, solved.objective] == pytest.approx([full.objective] * 2)
    np.testing.assert_allclose(solved.lines_t.p0, full.lines_t.p0, atol=1e-6)


def test_a_missing_reactance_that_stock_pypsa_fails_on_is_named():
    n = triangle()
    n.lines.loc["ab", "x"] = np.nan
    before = state(n)
    with pytest.warns(WardWarning), pytest.raises(WardError, match="Line 'ab': its reactance x is missing"):
        optimize(n)
    assert state(n) == before


@pytest.mark.parametrize(
    "options, message",
    [
        ({"keep": ["b1", "atlantis"]}, "keep: .* 'atlantis'"),
        ({"active": ["b1"]}, "active: .* 'b1'"),
        ({"branch_outages": ["l99"]}, "branch_outages: .* 'l99'"),
        ({"screening": "magic"}, "choose from 'box'"),
        ({"screening": "box", "active": []}, "only one"),
        ({"schedule": pypsa.Network()}, "only used by"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(WardError, match=message):
        ward_reduce(random_grid(0), **options)


def test_what_is_not_a_network_is_refused():
    with pytest.raises(WardError, match="read_case"):
        ward_reduce("case.json")


def test_expand_and_verify_refuse_what_is_unsolved_or_not_theirs():
    n = random_grid(0)
    reduced = ward_reduce(n)
    with pytest.raises(WardError, match="not solved"):
        expand(reduced, n)
    with pytest.raises(WardError, match="solve it first"):
        verify(n)
    with pytest.raises(WardError, match="no reduction record"):
        expand(n, reduced)
    solve(reduced)
    with pytest.raises(WardError, match="not solved"):
        expand(ward_reduce(expand(reduced, n)), n)

    rewired, longer, richer = random_grid(1), n.copy(), n.copy()
    longer.lines.loc["l3", "x"] *= 1.0001
    richer.add("Generator", "new", bus="b0", p_nom=1)
    for wrong, cause in (
        (rewired, "buses or branches"),
        (longer, "reactances"),
        (richer, "'new'"),
        (random_grid(0, snapshots=2), "snapshots"),
    ):
        with pytest.raises(WardError, match=f"not the network that was reduced.*{cause}"):
            expand(reduced, wrong)

    reduced.meta["pypsa_ward"]["format"] += 1
    with pytest.raises(WardError, match="upgrade pypsa-ward"):
        expand(reduced, n)


def test_an_empty_network_comes_back_empty():
    reduced = ward_reduce(pypsa.Network())
    assert reduced.buses.empty
    assert "no lines or transformers" in str(summary(reduced))


def test_a_single_bus_comes_back_equivalent():
    n = pypsa.Network()
    n.add("Bus", "b")
    n.add("Generator", "g", bus="b", p_nom=9, marginal_cost=3)
    n.add("Load", "l", bus="b", p_set=5)
    assert "no lines or transformers" in str(summary(ward_reduce(n)))
    both_routes(n, prices=True)


def test_a_grid_where_nothing_can_go_says_why():
    n = random_grid(0, buses=12)
    n.lines[["s_nom_extendable", "capital_cost"]] = True, 1.0
    reduced = ward_reduce(n)
    assert reduced.lines.equals(n.lines)
    assert "Kept 12 buses: extendable branch" in str(summary(reduced))
    both_routes(n, prices=True)
