"""A callback that reads loads by place gets other numbers on a reduced network, and `expand` says so."""

import warnings

import pandas as pd
import pytest

from pypsa_ward import WardWarning, expand
from tests.grids import assert_same_optimum, reduce_for_pypsa, solve, stock, triangle


@pytest.fixture(scope="module")
def countries():
    n = triangle(rating=500)
    n.add("Bus", "d", v_nom=380.0)
    n.buses["country"] = ["west", "east", "west", "east"]
    n.buses["people"], n.buses["tags"] = [5.5, 7.0, 3.0, 2.0], [["old"], [], ["new"], []]
    n.add("Line", "cd", bus0="c", bus1="d", x=7.0, r=1.0, s_nom=500)
    n.add("Generator", "wind", bus="b", p_nom=50, marginal_cost=70)
    n.add("Load", "far", bus="d", p_set=pd.Series([31.0, 47.0]) / 0.93)
    n.loads["carrier"] = "electricity"
    return n


def demand(n, key):
    return n.get_switchable_as_dense("Load", "p_set").T.groupby(key).sum().T


def in_the_east(n):
    return demand(n, n.loads.bus.map(n.buses.country)).get("east", pd.Series(0.0, n.snapshots))


def output(n, names):
    return n.model["Generator-p"].sel(name=names).sum("name")


RULES = {  # each takes the network that is solved, and the one whose loads it reads
    "equity": lambda n, read: output(n, ["dear", "wind"]).sum() >= 0.7 * in_the_east(read).sum(),
    "less inflow": lambda n, read: (
        output(n, ["dear", "wind"]).sum() >= 0.7 * in_the_east(read).sum() - 10 / 3
    ),
    "hourly share": lambda n, read: output(n, ["wind"]) >= 0.25 * in_the_east(read),
    "by carrier": lambda n, read: output(n, ["wind"]) >= demand(read, read.loads.carrier)["electricity"] / 5,
}


def adding(rule, read=None):
    return lambda n, snapshots: n.model.add_constraints(rule(n, n if read is None else read), name="rule")


@pytest.mark.parametrize(
    ("rule", "options"),
    [
        ("equity", {"keep": ["a", "b", "c"], "shape": "mesh"}),
        ("equity", {"keep": ["a"], "shape": "mesh"}),
        ("less inflow", {"keep": ["a", "b", "c"], "shape": "mesh"}),
        ("hourly share", {"keep": ["a", "d"], "shape": "mesh"}),
        ("by carrier", {"keep": ["a", "d"], "shape": "mesh"}),
    ],
)
@pytest.mark.slow_beyond_one
def test_a_bound_from_loads_that_have_moved_is_named(countries, rule, options):
    solve(reduced := reduce_for_pypsa(countries, **options), extra_functionality=adding(RULES[rule]))
    assert reduced.objective != pytest.approx(
        stock(countries, extra_functionality=adding(RULES[rule])).objective
    )
    with pytest.warns(
        WardWarning, match="'rule' may have its bound from the loads with the (country|carrier)"
    ):
        expand(reduced, countries)


@pytest.mark.parametrize(
    ("rule", "keep"),
    [
        (RULES["equity"], ["a", "b", "c"]),
        (RULES["less inflow"], ["b", "d"]),
        (lambda n, read: output(n, ["wind"]) >= 20, ["a", "b", "c"]),
        (lambda n, read: output(n, ["wind"]) >= 2**4.5, ["a", "b", "c"]),
        (lambda n, read: output(n, ["wind"]) - 0.3 * output(n, ["dear", "cheap"]) >= 0, ["a"]),
    ],
)
@pytest.mark.slow_beyond_one
def test_the_advice_and_rules_that_read_no_load_get_no_warning(countries, rule, keep):
    callback = adding(rule, read=countries)
    solve(reduced := reduce_for_pypsa(countries, keep=keep, shape="mesh"), extra_functionality=callback)
    with warnings.catch_warnings():
        warnings.simplefilter("error", WardWarning)
        assert_same_optimum(expand(reduced, countries), stock(countries, extra_functionality=callback))
