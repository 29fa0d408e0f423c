"""Reserves that can be delivered, and statuses as an input, against values on paper and plain rows."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import pypsa_ward as pw
from pypsa_ward.adapters.pypsa.compat import clone
from tests.grids import random_grid, solve, state, stock, through_optimize, triangle
from tests.support.copies import built_once
from tests.support.operating import WAYS


def kinds(n):
    return set(pw.verify(n).violations["kind"])


def test_free_awards_add_up_to_the_requirement_also_where_reserves_are_nested():
    n = triangle()
    pw.add_reserve(n, "down", 20.0, direction="down")
    pw.add_reserve(n, "slow", 50.0)
    pw.add_reserve(n, "fast", 20.0, counts_towards="slow")
    n = through_optimize(n)
    down, slow, fast = (n.generators_t[f"reserve_{name}"].sum(axis=1) for name in ("down", "slow", "fast"))
    np.testing.assert_allclose([down, slow + fast], [[20, 20], [50, 50]])
    assert (fast >= 20 - 1e-6).all() and pw.verify(n).ok


def test_a_unit_holds_what_it_ramps_in_time_for_all_reserves_that_are_due():
    n = triangle(rating=500.0)
    n.snapshot_weightings.loc[:, :] = 2.0
    n.generators["ramp_limit_up"] = [0.6, np.nan]  # `cheap` ramps by 1 MW a minute
    costs = {"cheap": 1, "dear": 5}
    pw.add_reserve(n, "spin", 12, cost=costs, response_time=timedelta(minutes=10))
    pw.add_reserve(n, "regulation", 8, cost={"cheap": 1, "dear": 9}, response_time=5, limit={"cheap": 4})
    n = through_optimize(n)
    assert n.generators_t.reserve_regulation.loc[1].tolist() == pytest.approx([4, 4])
    assert n.generators_t.reserve_spin.loc[1].tolist() == pytest.approx([6, 6]) and pw.verify(n).ok
    n.generators_t.reserve_spin.loc[1, "cheap"] = 7.0
    assert "reserve response" in kinds(n)
    n.generators_t.reserve_regulation.loc[1, "cheap"] = 4.5
    assert "reserve held" in kinds(n)


def test_a_unit_that_is_off_holds_what_a_start_gives_once_it_has_rested():
    n = triangle(rating=500.0)
    unit = {
        "committable": True,
        "p_nom": 50,
        "p_min_pu": 0.2,
        "ramp_limit_start_up": 0.6,
        "marginal_cost": 200,
    }
    n.add("Generator", "turbine", bus="b", min_down_time=2, up_time_before=0, down_time_before=1, **unit)
    pw.add_reserve(n, "non_spinning", 45, generators=[], offline="turbine", cost=2, shortfall_penalty=50)
    pw.add_reserve(n, "spinning", 5, generators="cheap", limit=8, cost=1, counts_towards="non_spinning")
    n = through_optimize(n)
    assert n.generators_t.offline_reserve_non_spinning["turbine"].tolist() == pytest.approx([0, 30])
    assert n.objective == pytest.approx(2000 + 2 * 8 + 30 * 2 + 50 * (37 + 7)) and pw.verify(n).ok
    assert n.global_constraints_t.marginal_price.loc[1].tolist() == pytest.approx([50, 50])
    n.generators_t.offline_reserve_non_spinning.loc[0, "turbine"] = 5.0
    assert "reserve offline" in kinds(n)


def test_a_unit_that_could_idle_for_nothing_may_stay_off_for_its_reserve():
    n = triangle(rating=500.0)
    n.generators.loc["dear", "committable"] = True
    pw.add_reserve(n, "non_spinning", 150, generators=[], offline="dear")
    assert through_optimize(n).generators_t.status["dear"].tolist() == [0, 0]


@built_once
def coupled():
    """A gas turbine, and a battery as PyPSA-Eur models it."""
    n = triangle(rating=500.0)
    n.add("Bus", ["gas", "battery"], carrier=["gas", "battery"])
    n.add("Generator", "gas import", bus="gas", p_nom=10_000, marginal_cost=20)
    n.add("Link", "turbine", bus0="gas", bus1="b", p_nom=20, efficiency=0.5)
    n.add(
        "Link",
        ["charger", "discharger"],
        bus0=["b", "battery"],
        bus1=["battery", "b"],
        p_nom=30,
        efficiency=0.8,
    )
    n.add("Store", ["cells", "flywheel"], bus=["battery", "b"], e_nom=[25, 6], e_initial=[10, 3])
    n.add("Link", "dc", bus0="a", bus1="b", p_nom=5)
    return n


def test_by_default_only_units_on_the_electrical_grid_are_eligible():
    pw.add_reserve(n := coupled(), "up", 500, shortfall_penalty=1000)
    assert n.generators["reserve_cost_up"].dropna().index.tolist() == ["cheap", "dear"]


@pytest.mark.slow
def test_links_and_stores_agree_with_plain_rows():
    n, plain = coupled(), coupled()
    providers = {"links": ["turbine", "charger", "discharger"], "stores": "flywheel", "cost": 1}
    pw.add_reserve(n, "up", 40, shortfall_penalty=60, **providers)
    pw.add_reserve(n, "down", 20, direction="down", shortfall_penalty=25, **providers)

    def rows(network, snapshots):
        m, total = network.model, 0
        turbine, charger, discharger = (m["Link-p"].sel(name=name, drop=True) for name in providers["links"])
        cells, flywheel = (m["Store-e"].sel(name=name, drop=True) for name in ("cells", "flywheel"))
        for sign, needed, penalty in ((1, 40, 60), (-1, 20, 25)):
            held = [m.add_variables(0, coords=[snapshots], name=f"own {sign} {k}") for k in range(5)]
            for level, most in (
                (turbine + sign / 0.5 * held[0], 20),
                (charger - sign * held[1], 30),
                (discharger + sign / 0.8 * held[2], 30),
                (cells - sign * 0.8 * held[1] - sign / 0.8 * held[2], 25),
                (flywheel - sign * held[3], 6),
            ):
                m.add_constraints(level >= 0)
                m.add_constraints(level <= most)
            m.add_constraints(sum(held) >= needed)
            total += (sum(held[:4]) + penalty * held[4]).sum()
        m.add_objective(m.objective.expression + total, overwrite=True)

    n = through_optimize(n)
    assert n.objective == pytest.approx(stock(plain, extra_functionality=rows).objective) and pw.verify(n).ok
    n.links_t.reserve_up.loc[0, "discharger"] += 3.0
    assert "reserve energy" in kinds(n)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"links": "dc"}, "exactly one port on the electrical grid"),
        ({"stores": "cells"}, "through links"),
        ({"offline": "cheap"}, "one committable unit"),
        ({"limit": {"nobody": 5}}, "'nobody'"),
        ({"response_time": -1}, "response_time"),
        ({"counts_towards": "slow"}, "no reserve 'slow'"),
        ({"requirement": pd.Series([5.0])}, "no number for snapshot 1"),
    ],
)
def test_a_bad_reserve_is_named_and_changes_nothing(arguments, words):
    before = state(n := coupled())
    with pytest.raises(pw.WardError, match=words):
        pw.add_reserve(n, **{"name": "up", "requirement": 5} | arguments)
    assert state(n) == before


@pytest.mark.parametrize(("seed", "way"), list(enumerate([*WAYS, "direct"])))
@pytest.mark.slow_beyond_one
@pytest.mark.thorough
def test_fixed_statuses_agree_with_plain_rows(seed, way, tmp_path):
    plain = random_grid(seed, buses=24, committable=True, penalty=3000.0)
    plain.generators["p_init"] = np.nan
    plain.generators.loc[:, ["min_up_time", "min_down_time"]] = 0
    free = through_optimize(plain).generators_t.status.loc[:, plain.generators.committable]
    given = (1 - free).where(np.random.default_rng(seed).random(free.shape) < 0.2)
    n = clone(plain)
    n.generators_t["status_set"] = given

    def rows(network, snapshots):
        for (snapshot, name), value in given.stack().dropna().items():
            network.model.add_constraints(network.model["Generator-status"].loc[snapshot, name] == value)

    solved = through_optimize(n, model_kwargs={"solver_dir": tmp_path}, **WAYS[way])
    assert solved.objective == pytest.approx(stock(plain, extra_functionality=rows).objective)
    assert pw.verify(solved).ok
    solve(n)
    assert {"left out", "status set"} <= kinds(n)


def test_a_real_time_run_takes_the_statuses_of_the_day_ahead():
    n = triangle(rating=500.0)
    n.generators.loc["dear", ["committable", "p_min_pu"]] = True, 0.1
    n.generators_t["status_set"] = (
        through_optimize(n).generators_t.status.reindex(columns=n.generators.index).fillna(0)
    )
    n.loads_t.p_set["d"] = [100.0, 250.0]
    with pytest.warns(pw.WardWarning, match="'cheap' is not committable"):
        assert pw.optimize(n) == ("warning", "infeasible")
    del n.generators_t.status_set["cheap"]
    assert "'dear' cannot keep its status_set at 1" in str(pw.diagnose(n))


@pytest.mark.parametrize(
    ("series", "words"),
    [
        ({"dear": [0.5, 1]}, "'dear': status_set is 0.5 at snapshot 0"),
        ({"cheap": [1, 0]}, "make it committable"),
        ({"nobody": [1, 0]}, "no Generator 'nobody'"),
        ({"dear": [1]}, "no row for snapshot 1"),
    ],
)
def test_a_bad_status_is_named(series, words):
    n = triangle()
    n.generators.loc["dear", "committable"], n.generators_t["status_set"] = True, pd.DataFrame(series)
    with pytest.raises(pw.WardError, match=words):
        pw.optimize(n)
