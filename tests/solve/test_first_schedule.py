"""`add_commitment_constraints` hands HiGHS a start, which never changes the optimum."""

import re

import linopy
import pytest

from pypsa_ward import add_commitment_constraints, expand
from pypsa_ward.adapters.pypsa.compat import clone
from tests.grids import assert_same_optimum, random_grid, reduce_for_pypsa, solve, stock
from tests.support.comparison import forced


@pytest.fixture(autouse=True)
def _as_if_large():
    with forced(interior=False, blocks=False, sifted=True):
        yield


@pytest.fixture(scope="module")
def grid():
    n = random_grid(4, buses=30, committable=True, tight=0.6)
    return n, stock(n)


def start_of(network, folder, callback=add_commitment_constraints, **arguments):
    """Solve, and return the cost of the first schedule in the log of HiGHS."""
    log = folder / "highs.log"
    options = {"mip_rel_gap": 0.0, "time_limit": 100.0, "threads": 2}
    outcome = solve(network, extra_functionality=callback, log_fn=log, solver_options=options, **arguments)
    assert outcome == ("ok", "optimal") and type(network.model) is linopy.Model
    return float(re.search(r"\d +\d+ +\d+ +[\d.]+% +\S+ +(\S+)", log.read_text())[1])


@pytest.mark.parametrize(("shape", "io_api"), [("flat", "lp"), ("mesh", "direct"), (None, "mps")])
@pytest.mark.slow_beyond_one
def test_the_start_is_next_to_the_optimum_of_the_full_network(grid, shape, io_api, tmp_path):
    n, full = grid
    network = reduce_for_pypsa(n, shape=shape) if shape else clone(n)
    assert not shape or len(network.c.links.dynamic["p_max_pu"].columns)
    assert start_of(network, tmp_path, io_api=io_api) == pytest.approx(full.objective, rel=1e-3)
    assert_same_optimum(expand(network, n) if shape else network, full)


@pytest.mark.slow
def test_a_start_that_a_later_row_forbids_is_dropped(grid, tmp_path):
    n, full = grid
    idle = (full.generators_t.status == 0).sum()[n.generators.committable].idxmax()

    def must_run(n, snapshots):
        n.model.add_constraints(n.model["Generator-status"].sel(name=idle) >= 1, name="must-run")

    def in_the_wrong_order(n, snapshots):
        add_commitment_constraints(n, snapshots)
        must_run(n, snapshots)

    reduced = reduce_for_pypsa(n, shape="flat")
    assert start_of(reduced, tmp_path, in_the_wrong_order) > full.objective * 1.0001
    assert_same_optimum(expand(reduced, n), stock(n, extra_functionality=must_run))


def test_a_start_whose_dispatch_highs_mends_leaves_no_prices_behind(grid, tmp_path):
    n, full = grid
    busiest = full.generators_t.p.sum().idxmax()

    def a_little_less(n, snapshots):
        add_commitment_constraints(n, snapshots)
        output = n.model["Generator-p"].sel(name=busiest).sum()
        n.model.add_constraints(output <= full.generators_t.p[busiest].sum() - 0.1, name="less")

    network = clone(n)
    assert start_of(network, tmp_path, a_little_less) == pytest.approx(full.objective, rel=1e-3)
    assert not network.buses_t.marginal_price.to_numpy().any()
    assert not full.buses_t.marginal_price.to_numpy().any()


@pytest.fixture
def given(monkeypatch):
    """The options that reach linopy, which then solves nothing."""
    seen = {}
    monkeypatch.setattr(
        linopy.Model, "solve", lambda *_, **options: seen.update(options) or ("warning", "other")
    )
    return seen


def test_the_search_counts_against_the_time_limit(grid, given):
    clone(grid[0]).optimize(extra_functionality=add_commitment_constraints, time_limit=1e4)
    assert given["warmstart_fn"] and 0 < given["time_limit"] < 1e4


def test_a_start_of_the_users_own_is_left_alone(grid, given):
    clone(grid[0]).optimize(extra_functionality=add_commitment_constraints, warmstart_fn="mine.sol")
    assert given["warmstart_fn"] == "mine.sol"
