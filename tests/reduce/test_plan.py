import numpy as np
import pytest

from pypsa_ward import Plan, WardError, expand, ward_plan
from tests.grids import add_pocket, add_shedding, assert_same_optimum, random_grid, solve, stock
from tests.support.copies import built_once


@built_once
def base():
    n = random_grid(4, tight=0.4)
    add_pocket(n)
    add_shedding(n, 3000.0)
    return n


def varied(n, seed, share):
    rng, scenario = np.random.default_rng(seed), n.copy()
    scenario.loads_t.p_set *= rng.uniform(1 - share, 1 + share, n.loads_t.p_set.shape)
    scenario.generators["p_nom"] *= rng.uniform(1 - share, 1 + share, len(n.generators))
    scenario.generators.loc[n.generators.carrier != "load", "marginal_cost"] *= rng.uniform(
        0.3, 2, (n.generators.carrier != "load").sum()
    )
    return scenario


def assert_exact(plan, scenario):
    reduced = plan.apply(scenario, accelerate=False)
    assert len(reduced.lines) < len(scenario.lines)
    solve(reduced)
    assert_same_optimum(expand(reduced, scenario), stock(scenario), prices=True)


@pytest.mark.slow_beyond_one
@pytest.mark.parametrize("shape", ["mesh", "flat"])
def test_a_stored_plan_is_exact_within_its_margin_without_screening_again(tmp_path, monkeypatch, shape):
    n = base()
    ward_plan(n, margin=0.05, shape=shape).save(tmp_path / "plan.npz")
    monkeypatch.delattr("pypsa_ward.screening.LPScreener.screen")
    monkeypatch.delattr("pypsa_ward.elimination.graph.Graph.remove")
    assert_exact(Plan.load(tmp_path / "plan.npz"), varied(n, 1, 0.05))


@pytest.mark.slow
def test_a_plan_for_a_set_of_scenarios_is_exact_for_each():
    scenarios = [varied(base(), seed, 0.1) for seed in range(2)]
    scenarios[1].add("Generator", "new", bus="b29", p_nom=40, marginal_cost=2)
    plan = ward_plan(scenarios)
    for scenario in scenarios:
        assert_exact(plan, scenario)


def test_a_scenario_outside_the_range_or_on_another_grid_is_refused():
    n = base()
    plan = ward_plan(n, margin=0.05)
    loaded, bigger, derated, longer, added = (n.copy() for _ in range(5))
    loaded.loads_t.p_set *= 1.06
    bigger.generators.loc["g0", "p_nom"] *= 2
    derated.lines.loc["l1", "s_nom"] *= 0.99
    longer.lines.loc["l1", "x"] *= 1.01
    added.add("Generator", "new", bus="gate", p_nom=1)
    cases = {
        "a load": loaded,
        "a capacity": bigger,
        "ratings": derated,
        "reactances": longer,
        "a unit": added,
        "buses or branches": random_grid(5),
    }
    for message, scenario in cases.items():
        with pytest.raises(WardError, match=message):
            plan.apply(scenario)


def test_a_file_that_is_no_plan_is_refused(tmp_path):
    (tmp_path / "plan.npz").write_text("not a plan")
    with pytest.raises(WardError, match="not a plan"):
        Plan.load(tmp_path / "plan.npz")
