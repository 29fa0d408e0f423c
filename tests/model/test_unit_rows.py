"""The tighter unit rows keep the integer optimum, in `optimize` and under stock PyPSA."""

import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_ward import WardError, add_commitment_constraints, expand, optimize, verify
from pypsa_ward.adapters.pypsa.compat import HAS_CURVES
from pypsa_ward.adapters.pypsa.model_names import TIGHTENING
from tests.grids import (
    assert_same_optimum,
    note,
    random_grid,
    reduce_for_pypsa,
    solve,
    stock,
    through_optimize,
    triangle,
)


def one_bus(seed):
    """Units with awkward initial states: high up, slow to come down, and dear to keep."""
    rng, n, count = np.random.default_rng(seed), pypsa.Network(), 12
    n.set_snapshots(range(6))
    n.add("Bus", "b")
    n.add("Load", "d", bus="b", p_set=rng.uniform(150, 500, 6).tolist())
    n.add("Generator", ["backup", "dump"], bus="b", p_nom=2000, sign=[1, -1], marginal_cost=[300, 20])
    on, least = rng.random(count) < 0.7, rng.uniform(0.1, 0.4, count)
    n.add(
        "Generator", [f"g{k}" for k in range(count)], bus="b", committable=True, p_nom=100, p_min_pu=least,
        marginal_cost=rng.uniform(10, 90, count), stand_by_cost=rng.uniform(0, 3000, count),
        start_up_cost=rng.uniform(0, 500, count), min_up_time=rng.integers(0, 4, count),
        min_down_time=rng.integers(0, 3, count), up_time_before=on * rng.integers(1, 4, count),
        down_time_before=~on * 1, p_init=np.where(on, rng.choice([np.nan, 45, 70, 100], count), 0.0),
        ramp_limit_down=rng.choice([np.nan, 0.15, 0.3], count),
        ramp_limit_up=rng.choice([np.nan, 0.4], count),
        ramp_limit_shut_down=np.where(rng.random(count) < 0.8, least, np.nan),
    )  # fmt: skip
    return n


def price_takers(seed, count=64, hours=8):
    """Each unit sells alone at its own wild prices, so one solve tests the rows of all of them."""
    rng, n = np.random.default_rng(seed), pypsa.Network()
    n.set_snapshots(range(hours))
    names = pd.Index([f"u{k}" for k in range(count)])

    def series(values, columns):
        return pd.DataFrame(values, n.snapshots, columns)

    def pick(*options):
        return rng.choice(options, count)

    n.add("Bus", [*names, "source"])
    n.add("Generator", "source", bus="source", p_nom=1e6)
    prices = series(
        rng.choice([-60, 20, 50, 150], (hours, count)) + rng.random((hours, count)), names + " market"
    )
    n.add("Generator", prices.columns, bus=names, p_nom=500, p_min_pu=-1, marginal_cost=prices)
    on, least = rng.random(count) < 0.6, pick(0, 0, 0.1, 0.3)
    edges = (np.nan, 0.05, 0.3, 0.4)
    data = pd.DataFrame({
        "p_nom": 100.0, "committable": True, "marginal_cost": rng.uniform(10, 60, count),
        "stand_by_cost": pick(0, 0, 900), "start_up_cost": pick(0, 700), "shut_down_cost": pick(0, 0, 300),
        "min_up_time": pick(0, 1, 2, 3, 5, 9), "min_down_time": pick(0, 1, 2, 4),
        "up_time_before": on * pick(1, 2, 6), "down_time_before": ~on * pick(1, 2, 6),
        "p_init": np.where(on, pick(np.nan, 30, 55), 0.0),
        "ramp_limit_up": pick(np.nan, 0.15, 0.4, 0.6), "ramp_limit_down": pick(np.nan, 0.2, 0.45),
        "ramp_limit_start_up": pick(*edges), "ramp_limit_shut_down": pick(*edges),
    }, names)  # fmt: skip
    varies = rng.random(count) < 0.4
    low = series(least * np.where(varies, rng.uniform(0.7, 1, (hours, count)), 1), names)
    high = series(np.where(varies, rng.uniform(0.5, 1, (hours, count)), 1), names)
    high.loc[5, varies & (data.min_up_time < 3) & (data.ramp_limit_shut_down > 0.1) & (least > 0)] = 0.0
    links, curved, plain = names[::4], names[1::4], names[2::4].append(names[3::4])

    def add(component, chosen, **more):
        n.add(component, chosen, p_min_pu=low[chosen], p_max_pu=high[chosen], **dict(data.loc[chosen]) | more)

    add("Link", links, bus0="source", bus1=links)
    add("Generator", curved.append(plain), bus=curved.append(plain))
    if HAS_CURVES:  # one in four is not convex
        slopes = {
            name: np.sort(rng.uniform(10, 120, 3))[:: -1 if k % 4 == 0 else 1]
            for k, name in enumerate(curved)
        }
        points = {
            name: {"p_pu": [0, 0.25, 0.6, 1], "marginal_cost": [0, *own]} for name, own in slopes.items()
        }
        table = pd.concat(
            {name: pd.DataFrame(own) for name, own in points.items()}, axis=1, names=["name", "attribute"]
        )
        n.c["Generator"].piecewise["marginal_cost"] = table.rename_axis(index="breakpoint")
    return n


@pytest.mark.parametrize("seed", [1, *(pytest.param(k, marks=pytest.mark.slow) for k in range(2, 5))])
@pytest.mark.thorough
def test_tightened_units_of_every_kind_earn_what_they_do_in_stock_pypsa(seed):
    n = price_takers(seed)
    full, solved = stock(n), through_optimize(n)
    assert note(solved)["route"] == "ptdf"
    assert solved.objective == pytest.approx(full.objective, abs=1e-3)
    assert stock(n, extra_functionality=add_commitment_constraints).objective == pytest.approx(
        full.objective, abs=1e-3
    )


@pytest.mark.slow
def test_a_unit_that_is_free_to_run_still_obeys_a_users_row_on_its_status():
    n = one_bus(0)
    n.add("Generator", "hydro", bus="b", committable=True, p_nom=80, marginal_cost=1)

    def rest_once(n, snapshots):
        n.model.add_constraints(n.model["Generator-status"].sel(name="hydro").sum() <= 5, name="rest")

    assert_same_optimum(
        through_optimize(n, extra_functionality=rest_once), stock(n, extra_functionality=rest_once)
    )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow_beyond_one
def test_a_network_without_lines_takes_the_fast_route_to_the_stock_optimum(seed):
    n = one_bus(seed)
    solved = through_optimize(n)
    assert note(solved)["route"] == "ptdf"
    assert_same_optimum(solved, stock(n))


@pytest.mark.slow
def test_the_rows_lift_the_bound_of_stock_pypsas_model_and_keep_its_optimum():
    n, bounds = one_bus(2), []

    def relaxed_before_and_after(n, snapshots):
        for _ in range(2):
            n.model.variables.relax()
            n.model.solve("highs", io_api="direct", log_to_console=False)
            bounds.append(n.model.objective.value)
            n.model.variables.unrelax()
            add_commitment_constraints(n, snapshots)

    tight, full = stock(n, extra_functionality=relaxed_before_and_after), stock(n)
    assert bounds[0] * 1.001 < bounds[1] <= full.objective + 1e-6
    assert_same_optimum(tight, full)
    assert verify(tight).unchecked == []


@pytest.mark.parametrize("edit", ["rows", "tables", "grid"])
@pytest.mark.thorough
@pytest.mark.slow_beyond_one
def test_the_rows_do_not_undo_what_a_callback_has_loosened(edit):
    n = triangle(rating=500)
    n.add("Bus", "far", v_nom=380.0)
    n.add("Line", "spur", bus0="far", bus1="a", x=10.0, r=1.0, s_nom=70)
    n.generators.loc["cheap", ["bus", "committable", "p_init", "ramp_limit_up"]] = "far", True, 10.0, 0.2

    def loosen(n, snapshots):
        if edit == "tables":
            n.generators.loc["cheap", "p_nom"] = 30.0
        else:
            n.model.remove_constraints("Generator-p-ramp_limit_up" if edit == "rows" else "Line-fix-s-upper")

    both = stock(n, extra_functionality=lambda *given: (loosen(*given), add_commitment_constraints(*given)))
    assert both.objective == pytest.approx({"rows": 7400, "tables": 9200, "grid": 7400}[edit])
    assert both.objective == pytest.approx(stock(n, extra_functionality=loosen).objective)


@pytest.mark.slow
def test_the_rows_come_after_a_callbacks_own_on_a_reduced_network():
    reduced = reduce_for_pypsa(random_grid(4, buses=20, committable=True, tight=0.6), shape="flat")
    reduced.optimize.create_model(reduced.snapshots[1:], include_objective_constant=False)
    reduced.model.add_constraints(reduced.model["Generator-p"].sum() <= 1e6, name="own")
    add_commitment_constraints(reduced)
    assert any(name.startswith(TIGHTENING) for name in reduced.model.constraints)


@pytest.mark.slow
def test_the_one_liner_keeps_its_optimum_with_them_and_a_linearised_model_gets_none():
    n = random_grid(4, buses=20, committable=True, tight=0.6)
    reduced = reduce_for_pypsa(n)
    with pytest.raises(WardError, match="built model"):
        add_commitment_constraints(reduced)
    solve(reduced, extra_functionality=add_commitment_constraints)
    assert_same_optimum(expand(reduced, n), stock(n))
    optimize(n, linearized_unit_commitment=True, extra_functionality=add_commitment_constraints)
    assert not note(n)["own_rows"]


@pytest.mark.slow
def test_a_model_that_gets_no_rows_still_solves_with_its_infinite_bounds():
    """linopy drops those rows before a solve, and does not notice that a reader had them counted."""
    n = one_bus(0)
    n.generators["start_up_cost"] = -1.0  # so that no unit is tightened
    n.generators.loc["backup", "p_nom"] = np.inf
    assert_same_optimum(stock(n, extra_functionality=add_commitment_constraints), stock(n))
