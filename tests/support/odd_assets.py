"""Assets on which any of the inputs of PyPSA's model may be set, in any combination.

A part such as "Store" adds two plain stores, and a part such as "Store.e_set" sets that attribute on them.
"""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_ward.adapters.pypsa.compat import CYCLES_HOLD_INACTIVE, HAS_CURVES

# A tuple is a range of numbers, and a list is a choice.
Values = dict[str, tuple[float, float] | list[Any]]


def _sizing(nominal: str) -> Values:
    return {
        f"{nominal}_extendable": [True],
        f"{nominal}_min": (2, 15),
        f"{nominal}_max": (45, 70),
        f"{nominal}_mod": [5.0, 10.0],
        f"{nominal}_set": [20.0, 40.0],
        "overnight_cost": (1e3, 1e5),
        "fom_cost": (1, 20),
        "build_year": [2020, 2035],
        "lifetime": [15.0, 2035.0],
        "active": [False],
    }


_COSTS: Values = {"marginal_cost": (-20, 90), "marginal_cost_quadratic": (0.01, 0.2)}
_UNIT: Values = {
    **_sizing("p_nom"),
    **_COSTS,
    "p_min_pu": (-0.4, 0.4),
    "p_max_pu": (0.5, 1.2),
    "p_set": (0, 14),
    "p_init": (0, 20),
    "committable": [True],
    "start_up_cost": (0, 300),
    "shut_down_cost": (0, 300),
    "stand_by_cost": (0, 200),
    "min_up_time": [1, 2, 3, 6],
    "min_down_time": [1, 2, 3, 6],
    "up_time_before": [0, 0, 2, 9],
    "down_time_before": [1, 3],
    "ramp_limit_up": (0.1, 0.8),
    "ramp_limit_down": (0.1, 0.8),
    "ramp_limit_start_up": (0.2, 1),
    "ramp_limit_shut_down": (0.2, 1),
    "maintainable": [True],
    "maintenance_pu": (0.3, 0.9),
    "maintenance_events": [2],
}
_STORAGE: Values = {
    **_COSTS,
    "marginal_cost_storage": (-1, 2),
    "standing_loss": (0, 0.2),
    "p_set": (-2, 2),
    "sign": [-1.0, 0.5],
}
_BRANCH: Values = {
    **_sizing("s_nom"),
    "s_max_pu": (0.4, 1.2),
    "num_parallel": [0.5, 2.0],
    "v_ang_min": (-3, -0.2),
    "v_ang_max": (0.2, 3),
    "g": (0, 1e-4),
    "b": (0, 1e-4),
}
ATTRIBUTES: dict[str, Values] = {
    "Generator": _UNIT
    | {"sign": [-1.0, 0.5], "efficiency": (0.3, 0.9), "e_sum_min": (0, 20), "e_sum_max": (25, 80)}
    | {"control": ["Slack", "PV"]},
    "Link": _UNIT
    | {"efficiency": (0.6, 1.05), "efficiency2": (-0.3, 0.3), "delay": [1, 2], "cyclic_delay": [False]},
    "Process": _UNIT
    | {"rate0": (-1.2, -0.8), "rate1": (0.5, 1), "rate2": (-0.3, 0.3)}
    | {"delay0": [1], "delay1": [1, 2], "cyclic_delay0": [False], "cyclic_delay1": [False]},
    "StorageUnit": _sizing("p_nom")
    | _STORAGE
    | {"p_min_pu": (-1.2, -0.1), "p_max_pu": (0.3, 1.2), "p_dispatch_set": (0, 3), "p_store_set": (0, 3)}
    | {"inflow": (0, 50), "spill_cost": (0, 9), "max_hours": (0.5, 4), "state_of_charge_set": (0, 10)}
    | {"efficiency_store": (0.6, 1), "efficiency_dispatch": (0.6, 1), "state_of_charge_initial": (0, 15)}
    | {"cyclic_state_of_charge": [True], "cyclic_state_of_charge_per_period": [True]}
    | {"state_of_charge_initial_per_period": [True]},
    "Store": _sizing("e_nom")
    | _STORAGE
    | {"e_min_pu": (-0.3, 0.3), "e_max_pu": (0.5, 1.1), "e_initial": (0, 15), "e_set": (10, 15)}
    | {"e_cyclic": [True], "e_cyclic_per_period": [True], "e_initial_per_period": [True]},
    "Line": _BRANCH | {"x": (-3, 40), "type": ["Al/St 240/40 2-bundle 220.0"], "terrain_factor": (1, 2)},
    "Transformer": _BRANCH
    | {"type": ["160 MVA 380/110 kV"], "tap_ratio": (0.9, 1.1), "tap_side": [1], "tap_position": [-2, 3]}
    | {"model": ["pi"], "phase_shift": (-3, 3), "phase_shift_min": (-4, -1), "phase_shift_max": (1, 4)},
    "Load": {"p_set": (-10, 25), "sign": [1.0, -0.5], "active": [False]},
    "ShuntImpedance": {"g": (0, 2e-4), "sign": [1.0], "active": [False]},
}
_CURVES = {
    "marginal_cost": {0.0: 4.0, 0.5: 4.0, 1.0: 70.0},
    "capital_cost": {0.0: 3.0, 20.0: 3.0, 70.0: 40.0},
}
_PLAIN: dict[str, dict[str, Any]] = {
    "Generator": {"p_nom": 30.0, "marginal_cost": 25.0, "maintenance_duration": 1.0},
    "Link": {"p_nom": 30.0, "marginal_cost": 0.5, "maintenance_duration": 1.0, "length": 20.0},
    "Process": {"p_nom": 30.0, "marginal_cost": 0.5, "maintenance_duration": 1.0},
    "StorageUnit": {"p_nom": 30.0, "marginal_cost": 0.5},
    "Store": {"e_nom": 30.0, "marginal_cost": 0.5},
    "Line": {"s_nom": 30.0, "x": 20.0, "r": 2.0, "length": 60.0},
    "Transformer": {"s_nom": 30.0, "x": 0.02, "r": 0.001},
    "Load": {"p_set": 5.0},
    "ShuntImpedance": {"g": 1e-5},
}
_SWITCHES = ("committable", "p_nom_extendable", "e_nom_extendable")  # other attributes count only with these
_SPOILERS = ("active", "marginal_cost_quadratic", "p_nom_mod", "maintainable", "p_set", "s_nom_extendable")
LIMITS = ("primary_energy", "operational_limit", "tech_capacity_expansion_limit", "nodal limit", "max_growth")


def draw_parts(rng: np.random.Generator) -> list[str]:
    """One to three components, each with some of its attributes, and limits on their carrier."""
    often = np.array([4, 3, 1, 3, 3, 2, 2, 1, 0.5])
    parts = []
    for component in rng.choice(list(ATTRIBUTES), rng.integers(1, 4), replace=False, p=often / often.sum()):
        shares = {
            name: 0.4 if name in _SWITCHES else 0.06 if name in _SPOILERS else 0.22
            for name in ATTRIBUTES[component]
        }
        shares |= {f"{name} curve": 0.08 for name in _CURVES}
        parts += [
            str(component),
            *(f"{component}.{name}" for name, share in shares.items() if rng.random() < share),
        ]
    return parts + [limit for limit in LIMITS if rng.random() < 0.15]


def add_odd_assets(
    n: pypsa.Network, parts: Collection[str], rng_of: Callable[[str], np.random.Generator]
) -> None:
    """The first asset of a component gets all the attributes named in `parts`, and the second about half."""
    components = [component for component in ATTRIBUTES if component in parts]
    if not components:
        return
    n.add("Carrier", "odd")
    for component in components:
        inputs = n.c[component].defaults
        for k in range(2):
            name = f"odd {component} {k}"
            given = {**_PLAIN[component], "carrier": "odd", "capital_cost": 12.0, "lifetime": 9999.0}
            for attribute, values in ATTRIBUTES[component].items():
                rng = rng_of(f"{name}.{attribute}")
                if f"{component}.{attribute}" in parts and (not k or rng.random() < 0.5):
                    given[attribute] = _value(n, inputs, attribute, values, rng)
            if not (grows := any(given.get(f"{size}_nom_extendable") for size in "pes")):
                given = {a: value for a, value in given.items() if not a.endswith("_nom_set")}  # PyPSA raises
            for attribute, curve in _CURVES.items():
                fits = HAS_CURVES and not k and grows == (attribute == "capital_cost")
                if fits and f"{component}.{attribute} curve" in parts:
                    given[attribute] = curve
            if CYCLES_HOLD_INACTIVE and "x" in given:  # that PyPSA is no judge of an inactive branch
                given["active"] = True
            if "overnight_cost" in given:
                given["discount_rate"] = 0.05
            ports = ["bus"] if "bus" in inputs.index else ["bus0", "bus1"]
            ports += ["bus2"] * ("efficiency2" in given or "rate2" in given)
            buses = {port: f"b{b}" for port, b in zip(ports, rng_of(name).permutation(20), strict=False)}
            known = {a: value for a, value in given.items() if a in inputs.index or a[-1] == "2"}
            n.add(component, name, **known, **buses)
    for limit in LIMITS:
        if limit in parts:
            _add_limit(n, limit, rng_of(limit))


def _value(
    n: pypsa.Network, inputs: pd.DataFrame, attribute: str, values: Any, rng: np.random.Generator
) -> Any:
    if isinstance(values, list):
        return values[rng.integers(len(values))]
    if not (attribute in inputs.index and inputs.at[attribute, "varying"] and rng.random() < 0.6):
        return rng.uniform(*values)
    series = pd.Series(rng.uniform(*values, len(n.snapshots)), n.snapshots)
    return series.where(rng.random(len(series)) < 0.5) if pd.isna(inputs.at[attribute, "default"]) else series


def _add_limit(n: pypsa.Network, limit: str, rng: np.random.Generator) -> None:
    if "odd wind" not in n.generators.index:  # PyPSA raises on a limit that refers to nothing
        n.add("Generator", "odd wind", bus="b9", carrier="odd", p_nom_extendable=True, capital_cost=30)
    if limit == "max_growth":
        n.carriers.loc["odd", ["max_growth", "max_relative_growth"]] = (
            rng.uniform(20, 60),
            rng.choice([0, 0.3]),
        )
    elif limit == "nodal limit":
        n.buses.loc["b9", "nom_max_odd"] = rng.uniform(10, 50)
    else:
        # With several components, PyPSA can count an asset at another bus than its own.
        alone = not any(
            len(n.c[c].extendables) for c in _PLAIN if c != "Generator" and "capital_cost" in n.c[c].static
        )
        n.carriers.loc["odd", "co2_emissions"] = 0.6
        n.add(
            "GlobalConstraint",
            f"odd {limit}",
            type=limit,
            carrier_attribute="co2_emissions" if limit == "primary_energy" else "odd",
            sense=str(rng.choice(["<=", "<=", "<=", "<=", ">=", "=="])),
            constant=rng.uniform(5, 60),
            bus="b9" if limit.startswith("tech") and rng.random() < 0.5 and alone else "",
        )
