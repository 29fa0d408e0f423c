"""The judge here is a dense linear program, solved by SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from pypsa_ward import BoxScreener, LPScreener, WardError, summary
from pypsa_ward.adapters.pypsa.study import read_study
from tests.grids import assert_same_optimum, random_grid, reduce_for_pypsa, stock, through_reduction, triangle


def extreme_flow(grid, period, branch, sign, enforced=None):
    """The most of ``sign * flow`` under the `enforced` limits, or None if nothing is feasible."""
    incidence = grid.incidence.toarray()
    weighted = incidence * grid.susceptance[:, None]
    ptdf = weighted @ np.linalg.pinv(incidence.T @ weighted)
    rows, idle, units = ptdf[:, grid.units.bus], ptdf @ grid.fixed[period], grid.units
    low, high = (
        (np.zeros(len(rows), bool),) * 2
        if enforced is None
        else (enforced.lower[period], enforced.upper[period])
    )
    result = linprog(
        -sign * rows[branch],
        np.vstack([rows[high], -rows[low]]),
        np.concatenate([(grid.upper[period] - idle)[high], (idle - grid.lower[period])[low]]),
        np.ones((1, len(units))),
        [-grid.fixed[period].sum()],
        list(zip(units.lower[period], units.upper[period], strict=True)),
    )
    return None if result.status == 2 else sign * idle[branch] - result.fun


def limits(grid):
    return [(t, k, sign) for t in range(grid.n_periods) for k in range(grid.n_branches) for sign in (1, -1)]


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 9999),
    loops=st.integers(0, 10),
    capacitors=st.integers(0, 2),
    committable=st.booleans(),
)
@pytest.mark.slow
def test_no_dropped_limit_can_be_broken_while_the_kept_ones_hold(seed, loops, capacitors, committable):
    n = random_grid(
        seed, buses=18, snapshots=2, loops=loops, capacitors=capacitors, committable=committable, tight=0.7
    )
    grid = read_study(n).grid
    box, lp = BoxScreener().screen(grid), LPScreener().screen(grid)
    for t, k, sign in limits(grid):
        assert box.side(sign)[t, k] == (extreme_flow(grid, t, k, sign) >= grid.upper[t, k] - 1e-4)
        if box.side(sign)[t, k] and not lp.side(sign)[t, k]:
            assert extreme_flow(grid, t, k, sign, lp) <= grid.upper[t, k]


def test_lp_screening_keeps_only_branches_that_can_bind_and_is_repeatable():
    grid = read_study(random_grid(3, buses=60, snapshots=2, loops=25, tight=0.8)).grid
    box, lp, again = BoxScreener().screen(grid), LPScreener().screen(grid), LPScreener().screen(grid)
    assert np.array_equal(lp.upper, again.upper)
    assert np.array_equal(lp.lower, again.lower)
    starved = LPScreener(effort=0).screen(grid)
    assert lp.branches.sum() < starved.branches.sum() <= box.branches.sum()
    assert not (lp.branches & ~starved.branches).any()


def test_giving_up_on_a_feasible_dispatch_keeps_the_limits_of_the_box(monkeypatch):
    grid = read_study(random_grid(1, buses=40, loops=15, tight=0.9)).grid
    monkeypatch.setattr("pypsa_ward.screening.umbrella._LEAST_WORK", 0)
    starved, box = LPScreener(effort=0).screen(grid), BoxScreener().screen(grid)
    assert box.branches.any()
    assert (starved.upper == box.upper).all() and (starved.lower == box.lower).all()


def test_two_limits_that_imply_each_other_are_not_both_dropped():
    n = random_grid(4, tight=0.6)
    line = stock(n, assign_all_duals=True).lines_t.mu_upper.min().idxmin()
    n.lines.loc[line, ["x", "s_nom"]] *= [2, 0.5]
    n.add("Line", "twin", **n.lines.loc[line, ["bus0", "bus1", "x", "r", "s_nom"]])
    assert {line, "twin"} & set(summary(reduce_for_pypsa(n)).active_branches.get_level_values("name"))


@pytest.mark.parametrize("seed", range(4))
def test_screening_never_makes_an_infeasible_period_feasible(seed):
    grid = read_study(random_grid(seed, buses=40, snapshots=2, loops=15, tight=0.9)).grid
    grid = replace(grid, lower=grid.lower * [[1], [0.5]], upper=grid.upper * [[1], [0.5]])
    assert extreme_flow(grid, 1, 0, 1, LPScreener().screen(grid)) is None


@pytest.mark.slow
def test_the_initial_state_narrows_the_first_hours_without_cutting_off_a_schedule():
    n = random_grid(2, snapshots=4, committable=True)
    units = read_study(n).grid.units
    assert (units.upper < n.generators.p_nom.to_numpy()).any()
    assert (units.lower > 0).any()
    n.remove("Line", n.lines.index)
    n.remove("Load", n.loads.index)
    n.add("Generator", n.buses.index, bus=n.buses.index, p_nom=1e4, p_min_pu=-1)
    n.generators[["start_up_cost", "stand_by_cost"]] = 0.0
    for period in (0, 1):
        for cost in (-1, 1):
            n.generators_t.marginal_cost = n.get_switchable_as_dense("Generator", "marginal_cost") * 0
            n.generators_t.marginal_cost.iloc[period, : len(units)] = cost
            power = stock(n, linearized_unit_commitment=True).generators_t.p[n.generators.index[: len(units)]]
            assert (power.to_numpy() <= units.upper + 1e-6).all()
            assert (power.to_numpy() >= units.lower - 1e-6).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_cost_driven_screening_keeps_the_integer_optimum_with_fewer_limits(seed):
    n = random_grid(seed, buses=30, committable=True, tight=0.5, penalty=3000.0)
    full = stock(n)
    options = {"screening": "cost", "schedule": full if seed else None}
    by_cost = summary(reduce_for_pypsa(n, **options))
    assert len(by_cost.active_branches) <= len(summary(reduce_for_pypsa(n)).active_branches)
    assert "Valid only for the present objective" in str(by_cost)
    assert_same_optimum(through_reduction(n, options), full)


def test_cost_driven_screening_refuses_what_it_cannot_bound():
    n = random_grid(0)
    full = stock(n)
    n.generators["marginal_cost"] *= 2
    with pytest.raises(WardError, match="not a solved copy"):
        reduce_for_pypsa(n, screening="cost", schedule=full)
    n.add("Link", "paid", bus0="b0", bus1="b5", p_nom=9, marginal_cost=-1)
    with pytest.raises(WardError, match="Link 'paid'"):
        reduce_for_pypsa(n, screening="cost")


@pytest.mark.slow_beyond_one
@pytest.mark.parametrize("seed, ties", [(0, False), (1, True), (2, True)])
@pytest.mark.thorough
def test_screening_by_solving_keeps_the_linear_optimum_with_few_limits(seed, ties):
    n = random_grid(seed, buses=50, loops=20, tight=0.5)
    if ties:
        n.generators["marginal_cost"] = n.generators.marginal_cost // 45 * 45 + 1
    assert len(summary(reduce_for_pypsa(n, screening="solve")).active_branches) < len(
        summary(reduce_for_pypsa(n, screening="box")).active_branches
    )
    assert_same_optimum(through_reduction(n, {"screening": "solve"}), stock(n))


@pytest.mark.thorough
def test_screening_by_a_solve_gives_way_to_the_default_where_pypsa_has_no_relaxation():
    n = triangle()
    n.generators.loc["cheap", ["committable", "p_nom_mod", "p_min_pu"]] = True, 50.0, 0.7
    assert_same_optimum(through_reduction(n, {"screening": "solve"}), stock(n))
