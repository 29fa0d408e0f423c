"""`diagnose` names a planted cause, with an amount worked out on paper."""

import pandas as pd
import pytest

import pypsa_ward as pw
from tests.grids import EXACT, state, triangle


@pytest.fixture(scope="module")
def diagnosis():
    """Each island has one cause."""
    n = triangle()
    n.generators.loc["dear", "p_nom"] = 0.0
    n.loads_t.p_set["d"] = [30.0, 75.0]
    n.add("Bus", ["short", "up", "reserve", "storage", "ramp", "x", "y"])
    loads = {"short": [10, 130], "up": [50, 0], "reserve": [50, 90], "ramp": [10, 50], "y": [70, 10]}
    for bus, load in loads.items():
        n.add("Load", bus, bus=bus, p_set=pd.Series(load, dtype=float))
    for bus in ("short", "reserve", "x"):
        n.add("Generator", bus, bus=bus, p_nom=100, marginal_cost=1)
    n.add("Generator", "up", bus="up", p_nom=100, committable=True, p_min_pu=0.5, min_up_time=3)
    n.add("Generator", "ramp", bus="ramp", p_nom=100, ramp_limit_up=0.25)
    pw.add_reserve(n, "spin", 25, generators="reserve")
    n.add("Generator", "storage", bus="storage", p_nom=10)
    n.add("StorageUnit", "s", bus="storage", p_nom=50, state_of_charge_set=pd.Series([None, 28.0]))
    n.add("Line", ["xy1", "xy2"], bus0="x", bus1="y", x=1, s_nom=50)
    before = state(n)
    found = pw.diagnose(n, branch_outages=["xy2"], solver_options=EXACT)
    assert state(n) == before and found.feasible is False
    return found


PLANTED = [
    ("short supply", "short", 1, None, 30),
    ("limit", "ab", 1, None, 10),
    ("outage", "xy1", 0, "xy2", 20),
    ("minimum up time", "up", 1, None, 1),
    ("reserve", "spin", 1, None, 15),
    ("storage level", "s", 1, None, 8),
    ("ramp up", "ramp", 1, None, 15),
]


@pytest.mark.parametrize(("kind", "name", "snapshot", "outage", "amount"), PLANTED)
@pytest.mark.slow_beyond_one
def test_the_planted_cause_is_named(diagnosis, kind, name, snapshot, outage, amount):
    rows = diagnosis.causes.query("kind == @kind")[["name", "snapshot", "outage", "amount"]]
    assert rows.to_numpy().tolist() == [[name, snapshot, outage, pytest.approx(amount)]]
    assert repr(name) in str(diagnosis) and len(diagnosis.causes) == len(PLANTED)


def test_a_soft_limit_is_no_cause():
    n = triangle()
    n.generators.loc["dear", "p_nom"] = 0.0
    n.lines.loc["ab", "overload_penalty"] = 5.0
    assert pw.diagnose(n).feasible


def test_a_network_for_stock_pypsa_is_diagnosed_too():
    n = triangle()
    n.remove("Line", n.lines.index)
    n.add("Carrier", "coal", co2_emissions=1.0)
    n.generators["carrier"] = "coal"
    n.add("GlobalConstraint", "co2", sense="<=", constant=150.0)
    assert str(pw.diagnose(n)).endswith("global constraint 'co2' is missed by 50")
