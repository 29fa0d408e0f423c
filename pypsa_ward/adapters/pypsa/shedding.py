"""Tell load shedding from ordinary generators."""

import numpy as np

from pypsa_ward.adapters.pypsa.coverage import not_understood
from pypsa_ward.adapters.pypsa.injections import generator_units, load_injection
from pypsa_ward.adapters.pypsa.operating.reserves import eligible
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.grid import BoolArray, Units

_CARRIERS = r"load|load[ _-]?shed.*|shed.*|voll|unserved.*|lost[ _-]load"
_COVERS = 0.8  # of the buses with load
_FAR_ABOVE = 10.0  # times the dearest ordinary generator


def find_shedding(tables: Tables, generators: Units) -> BoolArray:
    """(generators,): a last resort that can be left out without touching any other row of the model.

    That is a plain generator with a shedding carrier, or one of a group priced far above all others
    that covers nearly all buses with load.
    """
    if not len(generators) or tables.network.has_risk_preference:
        return np.zeros(len(generators), dtype=bool)
    plain = _plain(tables, generators)
    carrier = tables.static("Generator")["carrier"].astype(str)
    named = plain & carrier.str.fullmatch(_CARRIERS, case=False).to_numpy(dtype=bool)
    if named.any():
        return np.asarray(named)
    price = generators.cost.mean(axis=0)
    dear = plain & (price >= price[plain].max(initial=0.0) / 2)
    demand = -load_injection(tables)
    loaded = np.flatnonzero((demand > 0).any(axis=0))
    everywhere = np.isin(loaded, generators.bus[dear]).sum() >= max(3, _COVERS * len(loaded))
    far_above = price[dear].min(initial=np.inf) >= _FAR_ABOVE * price[~dear].max(initial=0.0) > 0
    return np.asarray(dear & everywhere & far_above)


def shedding_of(tables: Tables) -> BoolArray:
    """`find_shedding` for a caller that has not read the generators."""
    return find_shedding(tables, generator_units(tables, multi_period=False))


def shed_energy(tables: Tables) -> float:
    """The load that a solved network sheds, in MWh, expected over its scenarios."""
    return float(shed_by_snapshot(tables).sum())


def shed_by_snapshot(tables: Tables) -> np.ndarray:
    power = (tables.dense("Generator", "p", 0.0) * tables.dense("Generator", "sign"))[:, shedding_of(tables)]
    energy = power.sum(axis=1) * tables.weighting("generators") * tables.scenario_weights()
    return np.asarray(energy.reshape(tables.n_scenarios, -1).sum(axis=0))


def firm_generators(tables: Tables) -> BoolArray:
    """(generators,): those whose capacity is there in each snapshot, with no budget that could run out."""
    capped = np.isfinite(tables.dense("Generator", "e_sum_max")).any(axis=0) | _globally_counted(tables)
    return ~(capped | tables.flag("Generator", "p_nom_extendable") | tables.flag("Generator", "maintainable"))


def _plain(tables: Tables, generators: Units) -> BoolArray:
    def value(attribute: str) -> np.ndarray:
        return tables.dense("Generator", attribute)

    plain = (generators.lower == 0) & (generators.upper >= 0) & (generators.cost > 0)
    plain &= (value("sign") > 0) & (value("e_sum_min") == -np.inf) & (value("e_sum_max") == np.inf)
    for attribute in (
        "p_set",
        "ramp_limit_up",
        "ramp_limit_down",
        "ramp_limit_start_up",
        "ramp_limit_shut_down",
    ):
        plain &= np.isnan(value(attribute))
    found = plain.all(axis=0) & ~tables.piecewise("Generator") & ~not_understood(tables, "Generator")
    for attribute in ("committable", "maintainable", "p_nom_extendable", "marginal_cost_quadratic"):
        found &= ~tables.flag("Generator", attribute)
    return np.asarray(found & ~_globally_counted(tables) & ~eligible(tables, "Generator"))


def _globally_counted(tables: Tables) -> BoolArray:
    """A global constraint counts a carrier by its name, or by an attribute such as its emissions."""
    carriers = tables.static("Carrier")
    counted = set(tables.static("GlobalConstraint")["carrier_attribute"])
    for attribute in counted & set(carriers.columns):
        counted |= set(carriers.index.get_level_values(-1)[carriers[attribute] != 0])
    return np.asarray(tables.static("Generator")["carrier"].isin(counted))
