"""What scripts do to a network between the line with `ward_reduce` and the solve.

Each edit is written for the full network, and runs unchanged on the reduced one. It may name the generators
``g0`` to ``g2`` and the backups, which every grid of `random_grids` has, and the buses of those generators.
"""

import numpy as np
import pandas as pd

CLEAR = {}  # these have to give the full network's optimum
UNCLEAR = {}  # these may draw a warning or an error instead


def clear(edit):
    CLEAR[edit.__name__] = edit
    return edit


def unclear(edit):
    UNCLEAR[edit.__name__] = edit
    return edit


def _named(n, component, name):
    return n.c[component].static.index.get_level_values(-1) == name


def _bus_of(n, generator):
    return n.generators.bus[_named(n, "Generator", generator)].iloc[0]


@clear
def more_load(n):
    n.loads.p_set *= 1.3
    n.loads_t.p_set *= 1.3


@clear
def an_evening_peak(n):
    n.loads["p_set"] *= 1.0
    peak = np.linspace(0.9, 1.2, len(n.snapshots))
    n.loads_t.p_set = n.get_switchable_as_dense("Load", "p_set").mul(peak, axis=0)


@clear
def a_new_load(n):
    n.add("Load", "smelter", bus=_bus_of(n, "g1"), p_set=45.0)


@clear
def a_load_at_any_bus(n):
    n.add("Load", "data centre", bus="b13", p_set=35.0)


@clear
def larger_units(n):
    n.generators.p_nom *= 2.5


@clear
def one_unit_out(n):
    n.generators.loc[_named(n, "Generator", "g0"), "active"] = False


@clear
def one_unit_removed(n):
    n.remove("Generator", "b12 backup")


@clear
def a_new_unit(n):
    n.add("Generator", "new wind", bus="b17", p_nom=900, p_max_pu=np.linspace(0.2, 0.9, len(n.snapshots)))


@clear
def new_storage(n):
    n.add(
        "StorageUnit", "new battery", bus=_bus_of(n, "g2"), p_nom=70, max_hours=2, state_of_charge_initial=90
    )


@clear
def a_new_link(n):
    n.add(
        "Link",
        "new cable",
        bus0=_bus_of(n, "g0"),
        bus1="b15",
        bus2="b4",
        efficiency2=0.1,
        efficiency=0.8,
        p_nom=80,
    )


@clear
def dearer_fuel(n):
    n.generators.marginal_cost *= 3


@clear
def cheaper_shedding(n):
    n.generators.loc[n.generators.carrier == "load", "marginal_cost"] *= 0.015


@clear
def no_shedding(n):
    n.remove("Generator", n.generators.index[n.generators.carrier == "load"].unique(-1))


@clear
def shedding_everywhere(n):
    n.optimize.add_load_shedding(suffix=" curtailed", sign=1.0, marginal_cost=70.0, p_nom=12.0)


@clear
def a_thermal_budget(n):
    n.add(
        "GlobalConstraint",
        "budget",
        type="operational_limit",
        carrier_attribute="thermal",
        sense="<=",
        constant=900,
    )


@clear
def lower_ratings(n):
    n.lines.s_nom *= 0.8
    n.transformers.s_nom *= 0.5


@clear
def a_security_margin(n):
    n.lines["s_max_pu"] = 0.7


@clear
def longer_lines(n):
    n.lines.x *= 1.25


@clear
def other_weights(n):
    n.snapshot_weightings["objective"] = np.arange(len(n.snapshots)) + 2.0


@unclear
def a_rating_by_name(n):
    n.lines.loc["l7", "s_nom"] = 20.0


@unclear
def a_floor_under_ratings(n):
    n.lines["s_nom"] = n.lines.s_nom.clip(lower=90)


@unclear
def ratings_raised_by_a_step(n):
    n.lines.s_nom += 15


@unclear
def noise_on_loads(n):
    codes = pd.Series(
        [sum(map(ord, str(name))) % 7 for name in n.loads_t.p_set.columns], n.loads_t.p_set.columns
    )
    n.loads_t.p_set = n.loads_t.p_set * (1 + codes / 30)


@unclear
def a_step_on_each_load(n):
    n.loads_t.p_set += 4.0


@unclear
def only_the_series_of_loads(n):
    n.loads_t.p_set *= 1.2


@unclear
def a_unit_at_every_bus(n):
    buses = n.c.buses.names
    n.add("Generator", buses, suffix=" rooftop", bus=buses, p_nom=3.0)


@unclear
def extendable_lines(n):
    n.lines["s_nom_extendable"] = True
    n.lines["capital_cost"] = 3.0
