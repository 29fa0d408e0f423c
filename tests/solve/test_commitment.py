"""The parts of the integer search keep stock PyPSA's optimum, and there is a schedule early."""

import logging
from unittest.mock import patch

import numpy as np
import pytest

from pypsa_ward import optimize, verify
from pypsa_ward.methods.commitment import dual_bound
from pypsa_ward.methods.commitment.relaxation import Relaxation
from pypsa_ward.network.horizon import Answer
from tests.grids import assert_same_optimum, note, random_grid, stock, through_optimize
from tests.support.comparison import forced, thresholds


def with_twins(seed, *, ramps):
    """Each unit becomes three of a third its size, which differ only in what they did before."""
    n = random_grid(seed, buses=12, snapshots=5, committable=True, penalty=3000.0)
    units = n.generators.query("committable")
    n.remove("Generator", units.index)
    columns = "bus marginal_cost p_min_pu min_up_time min_down_time start_up_cost stand_by_cost committable"
    columns += " ramp_limit_up ramp_limit_down" * ramps
    for twin, hours in enumerate((2, 1, 0)):
        history = {"up_time_before": hours, "down_time_before": int(not hours)}
        data = {column: units[column].to_numpy() for column in columns.split()}
        n.add("Generator", units.index + f"-{twin}", p_nom=units.p_nom.to_numpy() / 3, **data, **history)
    return n


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("ramps", [False, True])
@pytest.mark.slow_beyond_one
def test_identical_units_are_one_unless_they_ramp(seed, ramps, caplog):
    n = with_twins(seed, ramps=ramps)
    with forced(interior=False, blocks=False, sifted=True), caplog.at_level(logging.INFO, "pypsa_ward"):
        solved = through_optimize(n)
    assert ("9 units are searched as" in caplog.text) != ramps
    assert_same_optimum(solved, stock(n))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow_beyond_one
def test_a_time_limit_inside_the_relaxation_gives_a_checked_schedule_and_a_true_bound(seed, caplog):
    def runs_out(relaxation, settings, **others):
        object.__setattr__(relaxation._settings, "time_limit", 0.0)
        return Answer("time_limit")

    n = random_grid(seed, buses=24, snapshots=5, committable=True, tight=0.5, penalty=3000.0)
    optimum = stock(n).objective
    with (
        patch.object(Relaxation, "solve", runs_out),
        patch("pypsa_ward.methods.commitment.incumbent._COLUMNS_PER_SECOND", 1),
        caplog.at_level(logging.INFO, "pypsa_ward"),
    ):
        assert optimize(n, solver_options={"time_limit": 1000}) == ("ok", "time_limit")
    assert "(priority list)" in caplog.text and verify(n).ok
    assert note(n)["bound"] <= optimum <= n.objective + 1e-6


@pytest.mark.parametrize("seed", [5, 1, 2, 3])
@pytest.mark.slow_beyond_one
@pytest.mark.thorough
def test_on_a_congested_grid_no_status_that_is_ruled_out_belongs_to_the_optimum(seed):
    n = random_grid(seed, buses=24, snapshots=3, committable=True, tight=0.7, penalty=3000.0)
    n.generators.loc[n.generators.committable, ["ramp_limit_start_up", "ramp_limit_shut_down"]] = 1.0
    n.generators["p_min_pu"] *= 1.6
    full, ruled_out, branches = stock(n), dual_bound.ruled_out, []

    def probe_against_the_optimum(problem, decisions, relaxed, known, cutoff, *others):
        branches.extend(ruled_out(problem, decisions, relaxed, known, full.objective, *others))
        return ruled_out(problem, decisions, relaxed, known, cutoff, *others)

    with (
        forced(interior=True, blocks=False, sifted=True, by_unit=True),
        thresholds(sifting_others=0, sifting_entries=-1),
        patch.object(dual_bound, "ruled_out", probe_against_the_optimum),
    ):
        assert_same_optimum(through_optimize(n), full)
    status = full.generators_t.status.loc[:, n.generators.committable].to_numpy().T.ravel()
    row, lower, upper = np.transpose(branches)
    assert ((lower <= status[row.astype(int)].round()) & (status[row.astype(int)].round() <= upper)).all()
