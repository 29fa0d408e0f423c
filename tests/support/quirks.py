"""Data that are legal and unusual. Each quirk edits a network that has no periods or scenarios yet."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pypsa

Quirk = Callable[[pypsa.Network, np.random.Generator], None]
QUIRKS: dict[str, Quirk] = {}


def quirk(edit: Quirk) -> Quirk:
    QUIRKS[edit.__name__] = edit
    return edit


def _pick(names: pd.Index, rng: np.random.Generator, count: int = 2) -> pd.Index:
    return names[rng.choice(len(names), min(count, len(names)), replace=False)]


@quirk
def shuffled_tables(n: pypsa.Network, rng: np.random.Generator) -> None:
    for c in n.components:
        c.static = c.static.iloc[rng.permutation(len(c.static))]
        for attribute, frame in c.dynamic.items():
            c.dynamic[attribute] = frame.iloc[:, rng.permutation(frame.shape[1])]


@quirk
def weightless_snapshot(n: pypsa.Network, rng: np.random.Generator) -> None:
    """Never the only one, or PyPSA would drop the energy limits."""
    chosen = _pick(n.snapshots, rng, min(len(n.snapshots) - 1, 1))
    n.snapshot_weightings.loc[chosen, rng.choice(["objective", "generators", "stores"])] = 0


@quirk
def numbered_snapshots(n: pypsa.Network, rng: np.random.Generator) -> None:
    numbers = pd.Index(np.arange(len(n.snapshots))[:: rng.choice([1, -1])], name="snapshot")
    weights = n.snapshot_weightings.set_axis(numbers)
    series = {(c.name, a): f.set_axis(numbers) for c in n.components for a, f in c.dynamic.items() if f.size}
    n.set_snapshots(numbers)
    n.snapshot_weightings = weights
    for (component, attribute), frame in series.items():
        n.c[component].dynamic[attribute] = frame


@quirk
def loops_on_one_bus(n: pypsa.Network, rng: np.random.Generator) -> None:
    bus = f"b{rng.integers(20)}"
    n.add("Link", "heater", bus0=bus, bus1=bus, p_nom=15, efficiency=0.6, marginal_cost=-20)
    n.add("Line", "stub loop", bus0=bus, bus1=bus, x=5.0, r=0.5, s_nom=10)


@quirk
def sizes_of_zero_and_infinity(n: pypsa.Network, rng: np.random.Generator) -> None:
    buses = [f"b{k}" for k in rng.integers(20, size=3)]
    n.add("Generator", ["none", "slack"], bus=buses[:2], p_nom=[0, np.inf], marginal_cost=[1, 130])
    n.add("Link", "boundless", bus0=buses[2], bus1="b0", p_nom=np.inf, efficiency=0.9, marginal_cost=2)


@quirk
def line_out_for_an_hour(n: pypsa.Network, rng: np.random.Generator) -> None:
    for line in _pick(n.lines.index[19:26], rng):
        n.lines_t.s_max_pu[line] = np.where(np.arange(len(n.snapshots)) == 0, rng.choice([0, 0.05]), 1.0)


@quirk
def other_voltages(n: pypsa.Network, rng: np.random.Generator) -> None:
    """Lines between voltage levels, for which PyPSA takes the base of `bus0`."""
    n.buses.loc[_pick(n.buses.index[:20], rng, 4), "v_nom"] = 380.0


@quirk
def wide_range_of_reactances(n: pypsa.Network, rng: np.random.Generator) -> None:
    lines = _pick(n.lines.index[:26], rng, 3)
    n.lines.loc[lines, "x"] *= [1e-3, 1e-2, 50]


@quirk
def paid_to_produce(n: pypsa.Network, rng: np.random.Generator) -> None:
    n.generators.loc[["g0", "g1"], "marginal_cost"] = rng.uniform(-60, 0, 2)


@quirk
def changing_penalty(n: pypsa.Network, rng: np.random.Generator) -> None:
    """Shedding that is cheap in one snapshot, or at one bus."""
    sheds = _pick(n.generators.index[n.generators.carrier == "load"], rng)
    for name in sheds:
        cheap = rng.uniform(20, 200) * n.generators.sign[name]
        dear = n.generators.marginal_cost[name]
        n.generators_t.marginal_cost[name] = np.where(rng.random(len(n.snapshots)) < 0.4, cheap, dear)


@quirk
def electric_carriers(n: pypsa.Network, rng: np.random.Generator) -> None:
    n.buses.loc[_pick(n.buses.index[:20], rng, 3), "carrier"] = str(rng.choice(["low voltage", "DC"]))


@quirk
def paid_to_switch(n: pypsa.Network, rng: np.random.Generator) -> None:
    for unit in _pick(n.generators.index[n.generators.committable], rng):
        cost = rng.choice(["start_up_cost", "shut_down_cost", "stand_by_cost"])
        n.generators.loc[unit, cost] = -rng.uniform(10, 500)


@quirk
def whole_numbers(n: pypsa.Network, rng: np.random.Generator) -> None:
    """Columns of integers, as a spreadsheet gives them."""
    for table, column in ((n.generators, "p_nom"), (n.generators, "marginal_cost"), (n.lines, "s_nom")):
        if np.isfinite(table[column]).all():
            table[column] = np.ceil(table[column]).astype(int)
    n.loads_t.p_set = n.loads_t.p_set.round().astype(int)


@quirk
def overridden_by_defaults(n: pypsa.Network, rng: np.random.Generator) -> None:
    for component, name, attribute in (("Generator", "g1", "p_max_pu"), ("Line", "l20", "s_max_pu")):
        n.c[component].static.loc[name, attribute] = 0.3
        n.c[component].dynamic[attribute][name] = 1.0


def vary_by_scenario(n: pypsa.Network, rng: np.random.Generator) -> None:
    """Other ratings, sizes, costs and efficiencies in the second scenario."""
    varied = {
        "Line": "s_nom s_max_pu x",
        "Transformer": "s_nom phase_shift",
        "Generator": "p_nom marginal_cost p_max_pu capital_cost e_sum_max start_up_cost ramp_limit_up",
        "Link": "p_nom efficiency marginal_cost",
        "StorageUnit": "p_nom max_hours state_of_charge_initial efficiency_store",
        "Store": "e_nom e_initial",
        "GlobalConstraint": "constant",
    }
    for component, attributes in varied.items():
        static = n.c[component].static
        for attribute in attributes.split() if len(static) else ():
            factors = np.where(rng.random(len(static)) < 0.4, rng.uniform(0.75, 1.0, len(static)), 1.0)
            second = static.index.get_level_values(0) == n.scenarios[1]
            static[attribute] = static[attribute] * np.where(second, factors, 1.0)
