"""A prepared problem takes new data in place, and gives what stock PyPSA gives for the changed network."""

import logging
import re
import time

import pandas as pd
import pytest

from pypsa_ward import WardWarning, optimize, optimize_with_rolling_horizon
from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.grid import power_flow
from pypsa_ward.model.direct import DirectModel
from pypsa_ward.solve.optimize import read_request
from pypsa_ward.solve.prepared import PreparedProblem
from pypsa_ward.solve.write_back import conclude
from pypsa_ward.solvers.highs import HighsSession
from tests.grids import EXACT, assert_same_optimum, note, random_grid, stock, triangle


def solved_once(n, **options):
    request, _ = read_request(n, n, {"solver_options": EXACT} | options, time.perf_counter())
    problem = PreparedProblem(n, request)
    problem.solve()
    conclude(n, request, problem.write_back(final=False))
    return problem, request


def forbid(monkeypatch, *names):
    for name in names:
        monkeypatch.setattr(name, lambda *_, name=name, **__: pytest.fail(f"{name} was called"))


@pytest.mark.parametrize("committable", [False, True])
def test_a_second_solve_with_other_loads_reads_and_factorises_nothing(committable, monkeypatch, caplog):
    n = random_grid(4, buses=20, committable=committable, tight=0.6, penalty=3000.0)
    problem, request = solved_once(n)
    first, n.loads_t.p_set = n.objective, 0.9 * n.loads_t.p_set
    caplog.set_level(logging.INFO, "pypsa_ward")
    with monkeypatch.context() as patches:
        forbid(
            patches,
            "pypsa_ward.grid.power_flow.splu",
            "pypsa_ward.solve.prepared.admit",
            "linopy.Model.__init__",
        )
        with monkeypatch.context() as until_the_check:
            forbid(until_the_check, "copy.deepcopy", "pypsa_ward.methods.lazy_lp.start.merit_order")
            problem.update(request, {("Load", "p_set"): n.loads_t.p_set})
            problem.solve()
        assert conclude(n, request, problem.write_back(final=True)) == ("ok", "optimal")
    assert n.objective < first and ("(given commitment)" in caplog.text) == committable
    assert_same_optimum(n, stock(n))


def test_the_simplex_method_goes_on_from_the_last_limits_and_basis(monkeypatch):
    solve, pivots = HighsSession.solve, []

    def counting(session, goal):
        outcome = solve(session, goal)
        pivots.append(session._highs.getInfo().simplex_iteration_count)
        return outcome

    monkeypatch.setattr(HighsSession, "solve", counting)
    n = random_grid(4, tight=0.6)
    problem, request = solved_once(n)
    assert sum(pivots) > 5
    pivots.clear()
    problem.update(request, {("Load", "p_set"): (1 - 1e-6) * n.loads_t.p_set})
    assert (problem.solve().condition, pivots) == ("optimal", [0])


def test_bounds_costs_and_initial_levels_change_in_place_and_leave_an_earlier_model_alone(monkeypatch):
    n = triangle()
    n.add("StorageUnit", "dam", bus="b", p_nom=30, max_hours=4)
    problem, request = solved_once(n)
    earlier = clone(n), n.model
    changes = {
        ("Generator", "p_max_pu"): pd.DataFrame({"cheap": [0.1, 1.0]}, n.snapshots),
        ("Generator", "marginal_cost"): pd.Series({"cheap": 20.0, "dear": 50.0}),
        ("StorageUnit", "state_of_charge_initial"): pd.Series({"dam": 25.0}),
    }
    with monkeypatch.context() as patches:
        forbid(patches, "pypsa_ward.grid.power_flow.splu")
        problem.update(request, changes)
        assert problem.solve().schedule.objective == pytest.approx(20 * (20 + 60) + 50 * (80 + 40 - 25))
    assert earlier[1].objective.value == pytest.approx(earlier[0].objective) == 9200
    assert float(earlier[1].constraints["Generator-fix-p-upper"].rhs.min()) == 200


def test_a_rolling_horizon_factorises_the_grid_once(monkeypatch):
    splu, calls = power_flow.splu, []
    monkeypatch.setattr(power_flow, "splu", lambda *given, **named: calls.append(1) or splu(*given, **named))
    n = triangle()
    n.set_snapshots(range(6))
    optimize_with_rolling_horizon(n, horizon=2, branch_outages=["bc"])
    assert len(calls) == 1
    assert n.generators_t.p["cheap"].tolist() == pytest.approx([40] * 6)


def test_the_record_names_the_method_and_the_log_gives_the_reason(caplog):
    caplog.set_level(logging.INFO, "pypsa_ward")
    optimize(n := triangle())
    assert note(n)["method"] == "lazy_lp" and re.search(
        "Method: lazy_lp, because .* 4 variables", caplog.text
    )


def test_a_schedule_that_fails_the_check_is_solved_again_with_a_warning(monkeypatch):
    write = DirectModel.write

    def write_wrongly(model, answer, **options):
        answer.schedule.x[:] *= 1.1
        return write(model, answer, **options)

    monkeypatch.setattr(DirectModel, "write", write_wrongly)
    with pytest.warns(WardWarning, match="'lazy_lp' failed its check") as seen:
        optimize(n := triangle())
    assert seen[0].filename == __file__
    assert (note(n)["method"], note(n)["reason"], n.objective) == ("pypsa", "unsettled", pytest.approx(9200))
