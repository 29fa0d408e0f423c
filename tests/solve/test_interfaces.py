"""Interfaces, against stock PyPSA with plain rows."""

import numpy as np
import pandas as pd
import pytest

import pypsa_ward as pw
from pypsa_ward.adapters.pypsa.compat import clone
from tests.grids import note, reduce_for_pypsa, solve, state, stock, through_optimize, triangle
from tests.support.operating import WAYS, assert_rents_add_up, grid, take_out


@pytest.fixture(scope="module")
def judged():
    """A hard interface with a series and a link, and a soft one with a lower limit. Both bind."""
    plain = grid(0, buses=20)
    plain.snapshot_weightings.loc[:, :] = 2.0
    plain.add("Link", "dc", bus0="b2", bus1="b9", p_nom=15, p_min_pu=-1)
    free = through_optimize(plain)
    first, second, third = abs(free.lines_t.p0).min().nlargest(3).index
    sign = np.sign(free.lines_t.p0.iloc[0])
    weights = {first: sign[first], second: 0.5 * sign[second]}
    upper = 0.8 * (free.lines_t.p0[list(weights)] @ pd.Series(weights) + free.links_t.p0["dc"])
    lower = -0.5 * abs(free.lines_t.p0[third]).min()
    n = clone(plain)
    pw.add_interface(n, "north-south", weights | {"dc": 1}, upper=upper)
    pw.add_interface(n, "soft", {third: -sign[third]}, lower=lower, overload_penalty=7.0)

    def rows(network, snapshots):
        m = network.model

        def flow(name):
            return m["Link-p" if name == "dc" else "Line-s"].sel(name=name, drop=True)

        over = m.add_variables(0, coords=[snapshots], name="over")
        m.add_constraints(sum(weight * flow(name) for name, weight in weights.items()) + flow("dc") <= upper)
        m.add_constraints(-sign[third] * flow(third) + over >= lower)
        m.add_objective(m.objective.expression + 2 * 7.0 * over.sum(), overwrite=True)

    return n, stock(plain, extra_functionality=rows), upper


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.thorough
def test_each_way_gives_the_cost_and_the_prices_of_plain_rows(judged, way, tmp_path):
    n, expected, upper = judged
    solved = through_optimize(n, model_kwargs={"solver_dir": tmp_path}, **WAYS[way])
    assert (note(solved)["route"] == "pypsa") == (way == "stock")
    assert solved.objective == pytest.approx(expected.objective)
    np.testing.assert_allclose(solved.buses_t.marginal_price, expected.buses_t.marginal_price, atol=1e-5)
    np.testing.assert_allclose(solved.global_constraints_t.flow["north-south"], upper, atol=1e-5)
    report, binding = pw.verify(solved), pw.binding_constraints(solved)
    assert report.ok and not report.unchecked and set(report.overloads["name"]) == {"soft"}
    assert binding.loc[binding["name"] == "soft", "shadow_price"].max() == pytest.approx(7)
    assert "north-south" in set(binding.loc[binding["component"] == "Interface", "name"])


@pytest.mark.thorough
def test_a_reduced_model_keeps_them_and_says_who_forgets_the_rows(judged):
    n, expected, _ = judged
    reduced = reduce_for_pypsa(n, shedding="ordinary")
    assert len(reduced.lines) < len(n.lines)
    solve(reduced, extra_functionality=pw.add_commitment_constraints)
    expanded = pw.expand(reduced, n)
    assert expanded.objective == pytest.approx(expected.objective) and pw.verify(expanded).ok
    solve(reduced)
    with pytest.warns(pw.WardWarning, match="left out the interfaces.*interface '.*' is .* beyond its limit"):
        pw.expand(reduced, n)


def test_one_that_is_added_after_the_line_may_name_removed_branches():
    full = grid(0, buses=30, tight=0.1)
    n = pw.ward_reduce(full)
    flows = through_optimize(full).lines_t.p0[full.lines.index.difference(n.lines.index)]
    name = flows.min().idxmax()
    for network in (n, full):
        pw.add_interface(network, "cut", [name], upper=0.9 * flows[name].min())
    n.optimize(log_to_console=False)
    assert n.objective == pytest.approx(through_optimize(full).objective)
    assert "cut" in set(assert_rents_add_up(pw.expand(n))["name"]) & set(pw.binding_constraints(n)["name"])


def all_new_data():
    n = take_out(triangle(rating=500.0), {"ab": [1]})
    n.generators["committable"], n.generators["p_min_pu"], n.generators["ramp_limit_up"] = True, 0.05, 0.6
    n.generators_t["status_set"] = pd.DataFrame({"dear": [np.nan, 1.0]})
    pw.add_interface(n, "a to b", {"ab": 1, "ca": -1}, upper=[100, 70], lower=-5, overload_penalty=500)
    pw.add_reserve(n, "slow", 40, offline="dear", limit={"cheap": 25})
    pw.add_reserve(n, "fast", 15, response_time=10, counts_towards="slow")
    return n


@pytest.mark.parametrize("way", ["copy", ".nc", "csv", "read_case", "line"])
@pytest.mark.filterwarnings("error::pypsa_ward.WardWarning")
@pytest.mark.thorough
def test_all_new_data_and_results_survive(way, tmp_path):
    def travelled(n):
        if way in ("copy", "line"):
            return n.copy() if way == "copy" else pw.ward_reduce(n)
        path = tmp_path / ("n.nc" if way == ".nc" else "n")
        (n.export_to_netcdf if way == ".nc" else n.export_to_csv_folder)(path)
        return pw.read_case(path) if way == "read_case" else type(n)(path)

    n = travelled(all_new_data())
    assert pw.optimize(n) == ("ok", "optimal")
    assert n.objective == pytest.approx(100 * 10 + 70 * 10 + 30 * 100)
    n = n if way == "line" else travelled(n)
    assert pw.verify(n).ok
    assert assert_rents_add_up(n)[["name", "shadow_price"]].to_numpy().tolist() == [["a to b", 90]]


def test_an_interface_that_cannot_hold_is_the_diagnosis():
    n = triangle()
    pw.add_interface(n, "out of a", {"ab": 1, "ca": -1}, upper=20)
    n.generators.loc["dear", "p_nom"] = 70.0
    assert "interface 'out of a' needs 10 MW more" in str(pw.diagnose(n))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"branches": {"xy": 1}}, "no Line or Transformer or Link 'xy'"),
        ({"branches": {"ab": np.nan}}, "weight of 'ab'"),
        ({"branches": {}}, "give it a branch"),
        ({"upper": pd.Series([5.0])}, "upper has no number for snapshot 1"),
        ({"upper": [1, 2, 3]}, "one for each snapshot"),
        ({"upper": None}, "upper=, lower= or both"),
        ({"lower": 10}, "no flow is within its limits"),
        ({"overload_penalty": -1}, "overload_penalty"),
        ({"name": "a/b"}, "use letters"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(arguments, words):
    n = triangle()
    before = state(n)
    with pytest.raises(pw.WardError, match=words):
        pw.add_interface(n, **{"name": "cut", "branches": ["ab"], "upper": 5} | arguments)
    assert state(n) == before
