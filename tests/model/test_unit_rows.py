"""The tighter unit rows keep the integer optimum, in `optimize` and under stock PyPSA."""

import numpy as np
import pypsa
import pytest

from pypsa_ward import WardError, add_commitment_constraints, expand, optimize, verify, ward_reduce
from tests.grids import assert_same_optimum, note, random_grid, solve, stock, through_optimize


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


@pytest.mark.parametrize("seed", range(2))
def test_a_network_without_lines_takes_the_fast_route_to_the_stock_optimum(seed):
    n = one_bus(seed)
    solved = through_optimize(n)
    assert note(solved)["route"] == "ptdf"
    assert_same_optimum(solved, stock(n))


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


def test_the_one_liner_keeps_its_optimum_with_them_and_a_linearised_model_gets_none():
    n = random_grid(4, buses=20, committable=True, tight=0.6)
    reduced = ward_reduce(n)
    with pytest.raises(WardError, match="built model"):
        add_commitment_constraints(reduced)
    solve(reduced, extra_functionality=add_commitment_constraints)
    assert_same_optimum(expand(reduced, n), stock(n))
    optimize(n, linearized_unit_commitment=True, extra_functionality=add_commitment_constraints)
    assert not note(n)["own_rows"]
