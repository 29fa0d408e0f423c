"""The constraints that give each hot start its own shut-down keep the optimum, and lift the bound."""

from itertools import groupby, product

import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_ward import add_commitment_constraints
from tests.grids import note, stock, through_optimize

HOURS = 12


def sellers(units, prices):
    """Each unit sells 100 MW or nothing, at the prices of its own bus."""
    n = pypsa.Network()
    n.set_snapshots(range(len(prices)))
    n.add("Bus", prices.columns)
    n.add(
        "Generator", prices.columns + " market", bus=prices.columns, p_nom=1000, p_min_pu=-1,
        marginal_cost=prices.add_suffix(" market"),
    )  # fmt: skip
    n.add("Generator", units.index, committable=True, p_nom=100, p_min_pu=1, **units)
    return n


def cheapest(unit, prices):
    """Try every schedule of one unit."""
    history = (1,) * unit.up_time_before + (0,) * unit.down_time_before
    least, best = {1: unit.min_up_time, 0: unit.min_down_time}, np.inf
    tiers = [(0, unit.start_up_cost), (unit.start_up_delay_2, 2500), (unit.start_up_delay_3, 6000)]
    schedules = np.array(list(product((0, 1), repeat=len(prices))))
    for schedule, earned in zip(schedules.tolist(), schedules @ (100 * prices.to_numpy()), strict=True):
        ended = [(status, len(list(run))) for status, run in groupby([*history, *schedule])][:-1]
        if all(hours >= least[status] for status, hours in ended):
            pauses = [hours for status, hours in ended if not status]
            starts = sum(max(cost for delay, cost in tiers if delay <= pause) for pause in pauses)
            best = min(best, starts - earned)
    return best


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow_beyond_one
def test_units_with_tiers_earn_what_the_best_of_all_their_schedules_does(seed):
    rng, count = np.random.default_rng(seed), 40
    names, on = pd.Index([f"u{k}" for k in range(count)]), rng.random(count) < 0.4
    down, warm = rng.integers(0, 4, count), rng.integers(1, 6, count)
    units = pd.DataFrame({
        "bus": names, "min_up_time": rng.integers(0, 3, count), "min_down_time": down,
        "up_time_before": on * 3, "down_time_before": ~on * rng.choice([1, 3, 20], count),
        "start_up_cost": 100.0, "start_up_cost_2": 2500.0, "start_up_delay_2": warm,
        "start_up_cost_3": 6000.0, "start_up_delay_3": warm + rng.integers(1, 6, count),
    }, names)  # fmt: skip
    prices = pd.DataFrame(
        rng.choice([-90, -30, 70], (HOURS, count)) + rng.random((HOURS, count)), None, names
    )
    solved = through_optimize(sellers(units, prices))
    assert note(solved)["route"] == "ptdf"
    best = sum(cheapest(unit, prices[unit.Index]) for unit in units.itertuples())
    assert solved.objective == pytest.approx(best, abs=1e-3)


@pytest.mark.thorough
def test_a_third_of_a_shut_down_does_not_make_three_starts_hot():
    tiers = {"start_up_cost_2": 9000.0, "start_up_delay_2": 4, "up_time_before": 0, "down_time_before": 9}
    units = pd.DataFrame({"bus": "a", "min_up_time": 4, "min_down_time": 1} | tiers, ["u"])
    n, bounds = sellers(units, pd.DataFrame({"a": [-1.0] * 7 + [100] * 3})), []

    def relaxed(n, snapshots):
        add_commitment_constraints(n, snapshots)
        n.model.variables.relax()
        n.model.solve("highs", io_api="direct", log_to_console=False)
        bounds.append(n.model.objective.value)
        n.model.variables.unrelax()

    assert stock(n, extra_functionality=relaxed).objective == pytest.approx(9000 - 30_000)
    assert bounds == pytest.approx([9000 - 30_000])
