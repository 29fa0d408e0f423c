"""Small networks that stock PyPSA solves, with one component for each rule of `verify`."""

import numpy as np
import pandas as pd

from pypsa_ward.adapters.pypsa.compat import HAS_CURVES, OLD_PYPSA, clone
from tests.support.copies import built_once, empty_network


def solved(n, **arguments):
    if "solver_name" not in arguments:
        arguments["log_to_console"] = False
    assert n.optimize(**arguments)[0] == "ok"
    return n


def without_model(n):
    """A copy, as if read from a file."""
    return clone(n)


@built_once
def triangle():
    n = empty_network()
    n.set_snapshots(range(6))
    n.add("Carrier", ["AC", "gas", "sun"], co2_emissions=[0, 0.2, 0])
    n.add("Bus", ["a", "b", "c"], v_nom=220.0)
    ends = {"bus0": ["a", "b", "c"], "bus1": ["b", "c", "a"]}
    n.add("Line", ["ab", "bc", "ca"], **ends, x=[7.0, 11, 13], r=3.0, s_nom=[300, 300, 70])
    n.add("Load", "town", bus="c", p_set=pd.Series([101.3, 152.7, 171.1, 93.9, 120.7, 160.3]) / 0.9)
    n.add("Generator", "gas", bus="a", carrier="gas", p_nom=300, marginal_cost=30, efficiency=0.45)
    n.add("Generator", "peaker", bus="c", p_nom=300, marginal_cost=90)
    return n


def with_operation(n):
    """Units, storage and links. The unit "coal" runs in snapshots 1, 2 and 5."""
    n.snapshot_weightings["stores"] = [1, 2, 1, 0.5, 1, 1]
    n.snapshot_weightings["objective"] = [1, 2, 1, 1.5, 1, 1]
    n.add(
        "Generator", "coal", bus="c", p_nom=40, committable=True, p_min_pu=0.5, up_time_before=0,
        down_time_before=2, min_up_time=2, min_down_time=2, start_up_cost=7, shut_down_cost=5,
        stand_by_cost=2, ramp_limit_up=0.6, ramp_limit_down=0.7, ramp_limit_start_up=0.6,
        ramp_limit_shut_down=0.7, marginal_cost=pd.Series([500.0, 1, 1, 500, 500, 1]),
    )  # fmt: skip
    n.add("Generator", "idle", bus="b", p_nom=10, committable=True, p_min_pu=0.5, marginal_cost=400)
    n.add(
        "StorageUnit", "dam", bus="c", p_nom=10, max_hours=3, inflow=pd.Series([60.0, 1, 0, 2, 0, 1]),
        efficiency_store=0.9, efficiency_dispatch=0.93, standing_loss=0.01, cyclic_state_of_charge=True,
        marginal_cost=0.7, spill_cost=0.1, marginal_cost_storage=0.01,
    )  # fmt: skip
    n.add("Store", "cell", bus="c", e_nom=50, e_initial=35, standing_loss=0.02, marginal_cost=0.2)
    n.add("Bus", "heat")
    n.add("Load", "heat", bus="heat", p_set=pd.Series([9.0, 12, 7, 15, 11, 8]))
    n.add("Link", "pipe", bus0="a", bus1="heat", p_nom=30, efficiency=0.8, delay=1, marginal_cost=0.1)
    n.add("Process", "pump", bus0="b", bus1="heat", rate0=-1.1, rate1=2.0, p_nom=2)
    return n


def with_investment(n):
    """Each global constraint binds."""
    grows = {"p_nom_extendable": True, "carrier": "sun", "p_nom": 1.0}
    n.add("Generator", "sun", bus="c", p_max_pu=pd.Series(np.linspace(0.2, 1, 6)), capital_cost=9, **grows)
    n.add("Generator", "blocks", bus="b", p_nom_extendable=True, p_nom_mod=3, p_nom_max=7, capital_cost=1)
    n.add("Link", "cable", bus0="b", bus1="c", p_nom_extendable=True, capital_cost=2, length=3, carrier="AC")
    n.links.loc["cable", "p_nom_min"] = 5
    for name, kind, attribute, sense, constant in (
        ("co2", "primary_energy", "co2_emissions", "<=", 100),
        ("fuel", "operational_limit", "gas", "<=", 225),
        ("land", "tech_capacity_expansion_limit", "sun", "<=", 20),
        ("km", "transmission_volume_expansion_limit", "AC", "==", 15),
        ("budget", "transmission_expansion_cost_limit", "AC", ">=", 10),
    ):
        n.add(
            "GlobalConstraint", name, type=kind, carrier_attribute=attribute, sense=sense, constant=constant
        )
    if OLD_PYPSA:  # it ignores this type of limit unless it has a period
        n.remove("GlobalConstraint", "land")
        n.generators.loc["sun", "p_nom_max"] = 20
    return n


def with_news(n):
    """What PyPSA 1.2 lacks: maintenance and curves."""
    if HAS_CURVES:
        n.add("Generator", "serviced", bus="c", p_nom=5, maintainable=True, maintenance_duration=2)
        n.add("Generator", "stepped", bus="c", p_nom=8, marginal_cost={0.0: 8.0, 0.5: 8.0, 1.0: 60.0})
        n.add("Link", "curved", bus0="b", bus1="heat", p_nom=3, efficiency={0.0: 0.9, 0.5: 0.9, 1.0: 1.2})
    return n
