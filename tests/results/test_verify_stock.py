"""`verify` raises no false alarm on what stock PyPSA solved, and says what it left out."""

import shutil

import numpy as np
import pypsa
import pytest

from pypsa_ward.adapters.pypsa.compat import OLD_PYPSA
from pypsa_ward.results.verify import verify
from tests.results.studies import solved, triangle, with_investment, with_operation, without_model

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def passes(n):
    """With and without the model; what was not checked."""
    reports = verify(n), verify(without_model(n))
    assert all(reports), reports
    return " ".join(reports[0].unchecked)


def kinds(n):
    return set(verify(n).violations["kind"])


@pytest.mark.slow
def test_a_loose_linearised_solve_is_known_after_a_round_trip(tmp_path):
    options = {"solver": "ipm", "run_crossover": "off", "ipm_optimality_tolerance": 1e-5}
    n = with_investment(with_operation(triangle()))
    n.generators["p_nom_mod"] = 0.0
    solved(n, linearized_unit_commitment=True, solver_options=options)
    n.export_to_netcdf(tmp_path / "n.nc")
    n = pypsa.Network(tmp_path / "n.nc")
    assert not passes(n)
    n._linearized_uc = 0
    assert kinds(n) == {"integrality"}


@pytest.mark.skipif(not shutil.which("glpsol"), reason="GLPK is not installed")
@pytest.mark.slow
def test_six_digits_are_enough():
    assert not passes(solved(with_investment(with_operation(triangle())), solver_name="glpk"))


@pytest.mark.slow
def test_a_rolling_horizon_is_checked_across_its_windows():
    n = with_operation(triangle())
    n.optimize.optimize_with_rolling_horizon(horizon=4, overlap=1, log_to_console=False)
    assert "earlier windows" in passes(n)
    n.stores_t.e.loc[1, "cell"] += 0.01
    n.generators.loc["coal", "min_down_time"] = 3
    n.generators.loc["coal", "ramp_limit_up"] = 0.05
    assert kinds(n) >= {"storage balance", "ramp up"}


@pytest.mark.slow
def test_losses_on_some_snapshots():
    n = with_operation(triangle())
    solved(n, snapshots=n.snapshots[[1, 2, 4]], transmission_losses={"mode": "tangents", "segments": 3})
    assert "losses" in passes(n)
    assert verify(n).checked_snapshots == 3
    n.generators_t.p.loc[2, "peaker"] += 0.01
    assert "balance" in kinds(n)


@pytest.mark.slow
def test_investment_periods_with_a_growth_limit():
    n = with_operation(triangle())
    n.links["delay"] = 0
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["objective"] = [9.0, 6.0]
    n.stores["e_initial_per_period"] = n.storage_units["cyclic_state_of_charge_per_period"] = True
    n.add("Store", "late", bus="c", e_nom=9, e_initial=4, build_year=2035, lifetime=20)
    grows = {"bus": "c", "carrier": "sun", "p_nom_extendable": True, "capital_cost": 9, "p_nom": 1}
    n.add("Generator", ["old", "new"], build_year=[2030, 2040], lifetime=30, **grows)
    n.add("GlobalConstraint", "co2", sense="<=", constant=50, investment_period=2040)
    n.carriers.loc["sun", ["max_growth", "max_relative_growth"]] = 10, 0.5
    assert not passes(solved(n, multi_investment_periods=True))
    n.carriers.loc["sun", "max_relative_growth"] = 0.49
    assert kinds(n) == {"growth"}


@pytest.mark.thorough
def test_scenarios_with_a_risk_preference():
    n = triangle()
    n.add("Store", "cell", bus="c", e_nom_extendable=True, capital_cost=1, e_cyclic=True)
    n.add("GlobalConstraint", "co2", sense="<=", constant=200)
    n.set_scenarios({"mild": 0.7, "cold": 0.3})
    n.loads_t.p_set["mild"] = n.loads_t.p_set["mild"] * 0.7
    n.set_risk_preference(alpha=0.5, omega=0.4)
    assert not passes(solved(n))


def test_a_callbacks_rows_and_costs_are_listed():
    def callback(n, _):
        power = n.model["Generator-p"].sel(name="gas")
        n.model.add_constraints(power <= 80, name="mine")
        n.model.objective = n.model.objective.expression + power.sum()

    left_out = passes(solved(triangle(), extra_functionality=callback))
    assert "callback" in left_out
    assert "objective" in left_out


@pytest.mark.thorough
def test_modules_and_missing_numbers_without_lines():
    n = triangle()
    n.remove("Line", n.lines.index)
    n.loads_t.p_set.loc[3, "town"] = np.nan
    n.generators.loc["gas", "marginal_cost"] = np.nan
    shared = {"bus": "c", "committable": True, "p_min_pu": 0.8, "p_nom_extendable": True, "capital_cost": 3}
    n.add("Generator", "modules", p_nom_mod=25, p_nom_max=100, stand_by_cost=1, marginal_cost=4, **shared)
    n.add("Generator", "sized", p_nom_max=30, marginal_cost=9, ramp_limit_up=0.1, **shared)
    assert not passes(solved(n))
    n.generators_t.status.loc[1, "modules"] += 0.1
    assert "integrality" in kinds(n)


def test_reactances_that_cancel_leave_the_voltage_law_unchecked():
    n = triangle()
    n.lines["x"] = [7.0, 11, -18]
    assert "voltage law" in passes(solved(n))
    n.lines_t.p0.loc[1, "ab"] += 0.01
    assert "balance" in kinds(n)


@pytest.mark.thorough
def test_units_that_are_built_later_or_never_in_service_raise_no_alarm():
    n = triangle()
    n.set_snapshots(n.snapshots[:2])
    n.investment_periods = [2030, 2040]
    n.add("Generator", "retired", bus="a", p_nom=9, e_sum_min=5, build_year=1980, lifetime=20)
    before = int(OLD_PYPSA)  # PyPSA 1.4 finds no schedule for a unit that ran before it was built
    later = {"committable": True, "min_up_time": 6, "up_time_before": before, "build_year": 2035}
    n.add("Generator", "later", bus="a", p_nom=9, **later)
    passes(solved(n, multi_investment_periods=True))
    assert n.generators_t.status["later"].iloc[2:].all()
