"""One function per thing that users put in a network. Each adds it to a grid from `random_grid`."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_ward.adapters.pypsa.compat import CYCLES_HOLD_INACTIVE, HAS_CURVES, SHIFTS_PHASE

FEATURES = {}


def feature(add):
    FEATURES[add.__name__] = add
    return add


def bus(rng):
    return f"b{rng.integers(20)}"


def series(n, rng, low, high):
    return pd.Series(rng.uniform(low, high, len(n.snapshots)), n.snapshots)


def backup(n, rng):
    """Dear power and dear disposal at a few buses, so that most additions leave the network feasible."""
    sites = [f"b{k}" for k in range(0, 20, 4)]
    n.add("Generator", sites, suffix=" backup", bus=sites, p_nom=150, marginal_cost=rng.uniform(150, 200, 5))
    n.add(
        "Generator", sites, suffix=" dump", bus=sites, p_nom=150, sign=-1, marginal_cost=rng.uniform(5, 9, 5)
    )


@feature
def renewables(n, rng):
    n.add("Generator", "wind", bus=bus(rng), p_nom=120, p_max_pu=series(n, rng, 0, 1), marginal_cost=0.3)


@feature
def set_points(n, rng):
    n.add("Generator", "must run", bus=bus(rng), p_nom=20, p_min_pu=0.4, marginal_cost=99)
    point = series(n, rng, 0, 8).where(np.arange(len(n.snapshots)) % 2 == 0)
    n.add("Generator", "scheduled", bus=bus(rng), p_nom=20, p_set=point, marginal_cost=31)


@feature
def signs(n, rng):
    n.add("Generator", "flexible", bus=bus(rng), p_nom=30, p_min_pu=-1, p_max_pu=0.2, marginal_cost=47)
    n.add("Generator", "in kW", bus=bus(rng), p_nom=2e4, sign=1e-3, marginal_cost=0.021)
    n.add("Load", "feeds in", bus=bus(rng), p_set=4.0, sign=1)


@feature
def storage(n, rng):
    n.add(
        "StorageUnit", "dam", bus=bus(rng), p_nom=40, max_hours=3, inflow=series(n, rng, 0, 9),
        efficiency_store=0.9, efficiency_dispatch=0.93, cyclic_state_of_charge=True, marginal_cost=0.7,
    )  # fmt: skip
    n.add("Store", "cell", bus=bus(rng), e_nom=50, e_initial=35, standing_loss=0.02, marginal_cost=0.2)


@feature
def links(n, rng):
    n.add("Link", "hvdc", bus0="b2", bus1="b17", p_nom=35, p_min_pu=-1, efficiency=series(n, rng, 0.9, 0.99))
    n.add("Link", "slow", bus0="b5", bus1=bus(rng), p_nom=15, delay=1, marginal_cost=0.1)


@feature
def sector_coupling(n, rng):
    n.add("Bus", ["gas", "heat"], carrier=["gas", "heat"])
    n.add("Generator", ["gas", "boiler"], bus=["gas", "heat"], p_nom=500, marginal_cost=[12, 33])
    n.add("Load", "heat", bus="heat", p_set=series(n, rng, 10, 30))
    n.add("Link", "chp", bus0="gas", bus1=bus(rng), bus2="heat", efficiency=0.4, efficiency2=0.3, p_nom=90)


@feature
def process(n, rng):
    n.add("Process", "mill", bus0="b6", bus1="b13", rate0=-1.1, rate1=series(n, rng, 0.8, 1), p_nom=25)


@feature
def commitment(n, rng):
    shared = {"committable": True, "p_min_pu": 0.5, "up_time_before": 0}
    n.add(
        "Generator",
        "coal",
        bus=bus(rng),
        p_nom=90,
        marginal_cost=14,
        start_up_cost=150,
        min_up_time=2,
        **shared,
    )
    n.add("Link", "switched", bus0="b1", bus1="b18", p_nom=20, stand_by_cost=3, **shared)


@feature
def inactive(n, rng):
    n.add("Generator", "mothballed", bus=bus(rng), p_nom=500, marginal_cost=1, active=False)
    n.add("Load", "closed", bus=bus(rng), p_set=80.0, active=False)
    if not CYCLES_HOLD_INACTIVE:  # or else PyPSA is no judge of an inactive branch
        n.add("Line", "out", bus0="b0", bus1="b19", x=3.0, r=0.3, s_nom=5, active=False)


@feature
def piecewise_cost(n, rng):
    curve = {0.0: 8.0, 0.5: 8.0, 1.0: 60.0}
    n.add("Generator", "stepped", bus=bus(rng), p_nom=80, marginal_cost=curve if HAS_CURVES else 8.0)


@feature
def shunts(n, rng):
    n.add("ShuntImpedance", "reactor", bus=bus(rng), g=1e-4, b=-1e-4)


@feature
def weightings(n, rng):
    n.snapshot_weightings = n.snapshot_weightings * rng.uniform(0.5, 3, n.snapshot_weightings.shape)


@feature
def shedding_as_in_pypsa_eur(n, rng):
    sites = [f"b{k}" for k in range(20)]
    n.add(
        "Generator",
        sites,
        suffix=" load",
        bus=sites,
        carrier="load",
        sign=1e-3,
        p_nom=1e9,
        marginal_cost=10.0,
    )


@feature
def standard_types(n, rng):
    n.add(
        "Line",
        "typed",
        bus0="b3",
        bus1="b15",
        type="Al/St 240/40 2-bundle 220.0",
        length=90,
        num_parallel=2,
        s_nom=40,
    )


@feature
def voltage_levels(n, rng):
    n.add("Bus", ["low a", "low b", "low c"], v_nom=110.0)
    n.add("Transformer", "typed", bus0="b4", bus1="low a", type="100 MVA 220/110 kV", tap_position=2)
    shift = series(n, rng, -1, 1) if SHIFTS_PHASE else 0.7
    n.add(
        "Transformer", "shifter", bus0="b12", bus1="low c", x=0.1, s_nom=45, tap_ratio=1.05, phase_shift=shift
    )
    n.add(
        "Line", ["ab", "bc"], bus0=["low a", "low b"], bus1=["low b", "low c"], x=8.0, r=0.8, s_nom=[30, 500]
    )
    n.add("Load", "low", bus="low b", p_set=12.0)


@feature
def optimised_phase_shift(n, rng):
    limits = {"phase_shift_min": -2.0, "phase_shift_max": 2.0} if SHIFTS_PHASE else {}
    n.add("Transformer", "steered", bus0="b7", bus1="b16", x=0.1, s_nom=60, **limits)


@feature
def dc_grid(n, rng):
    ring = [f"dc{k}" for k in range(5)]
    n.add("Bus", ring, carrier="DC", v_nom=320.0)
    n.add("Line", ring, bus0=ring, bus1=np.roll(ring, 1), r=rng.uniform(1, 5, 5), s_nom=[12, 99, 99, 99, 99])
    n.add("Link", ["in", "out"], bus0=["b8", "dc2"], bus1=["dc0", "b19"], p_nom=40, p_min_pu=-1)
    n.add("Load", "rig", bus="dc3", p_set=5.0)


@feature
def ratings(n, rng):
    n.lines_t.s_max_pu["l4"] = series(n, rng, 1, 1.2)
    n.lines.loc["l7", "s_nom"] = np.inf
    n.add("Bus", "dead end", v_nom=220.0)
    n.add("Line", "zero", bus0=bus(rng), bus1="dead end", x=5.0, r=0.5, s_nom=0.0)
    n.add("Generator", "stranded", bus="dead end", p_nom=10, marginal_cost=1.5)


@feature
def angle_limits(n, rng):
    n.lines.loc[["l2", "l9", "l20"], "v_ang_max"] = 1.5


@feature
def islands(n, rng):
    shore = ["i0", "i1", "i2", "i3"]
    n.add("Bus", [*shore, "alone", "empty"], v_nom=20.0)
    n.add("Line", shore[:3], bus0=shore[:3], bus1=shore[1:], x=0.4, r=0.1, s_nom=[9, 3, 9])
    n.add("Generator", ["i0", "i3", "alone"], bus=["i0", "i3", "alone"], p_nom=9, marginal_cost=[5, 70, 40])
    n.add("Load", ["i2", "alone"], bus=["i2", "alone"], p_set=6.0)


@feature
def investment(n, rng):
    grows = {"p_nom_extendable": True, "p_nom": 5.0}
    n.add("Generator", "solar", bus=bus(rng), p_max_pu=series(n, rng, 0.2, 1), capital_cost=45, **grows)
    n.add("StorageUnit", "battery", bus=bus(rng), capital_cost=11, p_nom_max=60, marginal_cost=0.1, **grows)
    n.add(
        "Link", "cable", bus0="b9", bus1="b14", capital_cost=7, p_nom_max=45, length=30, carrier="DC", **grows
    )


@feature
def line_expansion(n, rng):
    n.add(
        "Line",
        "new",
        bus0="b0",
        bus1="b11",
        x=20.0,
        r=2.0,
        s_nom=2,
        s_nom_extendable=True,
        capital_cost=4,
        length=50,
    )
    for kind, constant in (("volume_expansion_limit", 6000), ("expansion_cost_limit", 450)):
        n.add(
            "GlobalConstraint",
            kind,
            type=f"transmission_{kind}",
            carrier_attribute="AC",
            sense="<=",
            constant=constant,
        )


@feature
def emission_cap(n, rng):
    n.add("Carrier", "lignite", co2_emissions=1.1)
    n.add("Generator", "lignite", bus=bus(rng), carrier="lignite", p_nom=70, marginal_cost=4, efficiency=0.4)
    n.add("GlobalConstraint", "co2", sense="<=", constant=150)


@feature
def awkward_names(n, rng):
    names = ["ward gauge 0", "ward load 0", "Zürich, 'Süd'"]
    n.add("Bus", names, v_nom=220.0)
    n.add("Line", ["ward line 0", "ward line 1", "b1"], bus0="b10", bus1=names, x=4.0, r=0.4, s_nom=8)
    n.add("Generator", names, bus=names, p_nom=12, marginal_cost=[2, 3, 7])
    n.add("Load", names, bus=names, p_set=1.0)


@feature
def empty_lines(n, rng):
    """As PyPSA-Eur writes lines under construction, one of them the only way to a bus."""
    n.add("Bus", "planned", v_nom=220.0)
    n.add(
        "Line", ["planned a", "planned b"], bus0=["b1", "b4"], bus1=["b16", "planned"], length=50,
        type="Al/St 240/40 2-bundle 220.0", num_parallel=0, s_nom=0,
    )  # fmt: skip
    n.add("Generator", "planned", bus="planned", p_nom=30, marginal_cost=0.5)


@feature
def ramps(n, rng):
    limits = {"ramp_limit_up": rng.uniform(0.05, 0.4), "ramp_limit_down": rng.uniform(0.05, 0.4)}
    n.add("Generator", "sluggish", bus=bus(rng), p_nom=90, marginal_cost=series(n, rng, 1, 90), **limits)


@feature
def energy_limits(n, rng):
    n.add("Generator", "scarce", bus=bus(rng), p_nom=50, marginal_cost=2.5, e_sum_max=60)
    n.add("Generator", "take or pay", bus=bus(rng), p_nom=20, marginal_cost=140, e_sum_min=9)


@feature
def modular(n, rng):
    n.add(
        "Generator", "blocks", bus=bus(rng), p_nom_extendable=True, p_nom_mod=12, p_nom_max=60,
        capital_cost=rng.uniform(20, 150), marginal_cost=6,
    )  # fmt: skip


@feature
def twins(n, rng):
    """Units that a solver cannot tell apart."""
    n.add("Generator", ["twin a", "twin b"], bus=bus(rng), p_nom=[15, 25], marginal_cost=rng.uniform(20, 70))


@feature
def plain_links(n, rng):
    n.add("Link", "cable dc", bus0="b3", bus1="b12", p_nom=25, p_min_pu=-1, efficiency=series(n, rng, 0.9, 1))
    n.add("Store", "tank", bus=bus(rng), e_nom_extendable=True, capital_cost=3, e_cyclic=True, e_min_pu=0.1)


def extendable_lines(n, rng):
    """Make any share of the rated lines extendable, from below their ratings."""
    chosen = (rng.random(len(n.lines)) < rng.uniform(0.2, 1.3)) & n.lines.s_nom.between(1, 1e4)
    size = n.lines.s_nom[chosen]
    n.lines.loc[chosen, "s_nom_extendable"] = True
    n.lines.loc[chosen, ["s_nom_min", "s_nom_max"]] = np.outer(size, [0.7, 1.5])
    n.lines.loc[chosen, "capital_cost"] = rng.uniform(2, 30, len(size))


def batteries(n, rng):
    """Add stores behind links as PyPSA-Eur writes them, with a discharger that is free."""
    at = np.array([f"b{k}" for k in rng.choice(20, 5, replace=False)])
    cells = np.char.add(at, " cell")
    n.add("Bus", cells, carrier="cell")
    n.add(
        "Store", cells, bus=cells, e_nom_extendable=True, e_cyclic=True, capital_cost=rng.uniform(0.5, 4, 5)
    )
    grows = {"p_nom_extendable": True, "efficiency": 0.95}
    n.add("Link", cells, suffix=" charger", bus0=at, bus1=cells, capital_cost=rng.uniform(0.5, 3, 5), **grows)
    n.add("Link", cells, suffix=" discharger", bus0=cells, bus1=at, **grows)


def line_without_circuit(n, rng):
    """Outside the voltage law, so that it acts as a link."""
    n.add("Line", "lawless", bus0="b3", bus1="b18", x=np.inf, r=np.inf, s_nom=rng.uniform(5, 30))


def line_without_reactance(n, rng, loop):
    n.add("Bus", "busbar", v_nom=220.0)
    n.add("Line", "coupler", bus0="b6", bus1="busbar", s_nom=rng.uniform(5, 30))
    n.add("Generator", "busbar", bus="busbar", p_nom=40, marginal_cost=3.7)
    if loop:
        n.add("Line", "busbar feeder", bus0="busbar", bus1="b15", x=9.0, r=0.9, s_nom=60)


def investment_periods(n):
    """Two periods, between which a generator retires and a line is built. Apply it after all features."""
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["objective"] = [9.0, 6.0]
    n.add("Generator", "retires", bus="b5", p_nom=60, marginal_cost=3.3, build_year=2000, lifetime=35)
    n.add("Line", "built later", bus0="b2", bus1="b14", x=15.0, r=1.5, s_nom=50, build_year=2035, lifetime=40)


def scenarios(n):
    """Two scenarios with different loads. Apply it after all features."""
    n.set_scenarios({"mild": 0.7, "cold": 0.3})
    n.loads_t.p_set["mild"] = n.loads_t.p_set["mild"] * 0.9


def round_trip(n, path):
    (n.export_to_netcdf if path.suffix else n.export_to_csv_folder)(path)
    return pypsa.Network(path)
