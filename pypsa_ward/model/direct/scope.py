"""Which studies consist of plain components only. It is an allow-list: PyPSA builds all others."""

import numpy as np

from pypsa_ward.adapters.pypsa.compat import OLD_PYPSA
from pypsa_ward.adapters.pypsa.operating.interfaces import INTERFACE
from pypsa_ward.adapters.pypsa.operating.tiers import read_tiers
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.grid import FloatArray
from pypsa_ward.model.direct.expansion import TRANSMISSION_LIMITS

_IDLE = """
    name bus type carrier control q_set weight length terrain_factor build_year lifetime active
    discount_rate"""
_COSTS = "marginal_cost marginal_cost_quadratic capital_cost"
_POWER = "p_nom p_nom_extendable p_nom_min p_nom_max p_min_pu p_max_pu"
# These count for committable or maintainable units or over investment periods, and otherwise do nothing.
_DORMANT = """
    start_up_cost shut_down_cost stand_by_cost min_up_time min_down_time up_time_before down_time_before
    p_init maintenance_duration maintenance_pu maintenance_events cyclic_delay e_cyclic_per_period
    e_initial_per_period cyclic_state_of_charge_per_period state_of_charge_initial_per_period"""
_WRITTEN = {
    "Generator": f"{_POWER} sign efficiency e_sum_min e_sum_max",
    "Link": f"{_POWER} efficiency",
    "StorageUnit": f"""{_POWER} sign max_hours efficiency_store efficiency_dispatch standing_loss inflow
        state_of_charge_initial cyclic_state_of_charge spill_cost marginal_cost_storage""",
    "Store": """e_nom e_nom_extendable e_nom_min e_nom_max e_min_pu e_max_pu sign standing_loss e_initial
        e_cyclic marginal_cost_storage""",
}
_RAMPS = "ramp_limit_up ramp_limit_down ramp_limit_start_up ramp_limit_shut_down"
_OF_STATED_BRANCHES = "s_nom_mod s_nom_set overnight_cost fom_cost v_ang_max"  # none is written


def is_plain(study: Study, *, linearized: bool = False) -> bool:
    tables, network = study.tables, study.tables.network
    if tables.scenarios or network.has_investment_periods or study.soft.any() or len(tables.names("Process")):
        return False
    if any(str(column).startswith(("nom_min_", "nom_max_")) for column in tables.static("Bus")):
        return False
    for component, written in _WRITTEN.items():
        c, allowed = network.c[component], f"{_IDLE} {_COSTS} {_DORMANT} {written}".split()
        if not len(c.static):
            continue
        if component == "Generator" and not linearized and _units_are_plain(tables):
            allowed += ["committable", *_RAMPS.split()]
        inputs = tables.inputs(component)
        others = [name for name in inputs if name.rstrip("0123456789") not in allowed]
        if (
            not all(_is_default(tables, component, name) for name in others)
            or tables.piecewise(component).any()
        ):
            return False
        # PyPSA puts the duals into tables that a user has prepared by a column of this kind.
        if any(str(column).startswith("mu_") for column in c.static) or not tables.active(component).all():
            return False
    return _branches_are_plain(study) and _limits_are_plain(tables)


def _units_are_plain(tables: Tables) -> bool:
    """Tell whether there are committable generators, and all that switch or ramp have a fixed size."""
    chosen, c = tables.flag("Generator", "committable"), tables.network.c["Generator"]
    if OLD_PYPSA or not chosen.any() or read_tiers(tables):
        return False

    def values(attributes: str) -> FloatArray:
        return np.array([tables.dense("Generator", attribute) for attribute in attributes.split()])

    ramps, switching = values(_RAMPS), values("start_up_cost shut_down_cost min_up_time min_down_time")
    tied = chosen | ~np.isnan(ramps).all(axis=(0, 1))
    is_fixed = ~tables.flag("Generator", "p_nom_extendable") & np.isfinite(values("p_nom")).all(axis=(0, 1))
    # Before a later window, PyPSA's reading of a table that lacks some generators is its own affair.
    earlier = (c.dynamic[name] for name in ("p", "status") if tables.rows[0] and not c.dynamic[name].empty)
    return bool(
        is_fixed[tied].all()
        and (switching[..., chosen] >= 0).all()
        and not np.isinf(ramps).any()
        and all(tables.names("Generator")[tied].isin(frame.columns).all() for frame in earlier)
    )


def _branches_are_plain(study: Study) -> bool:
    tables = study.tables
    stated = {c: tables.flag(c, "s_nom_extendable") | bool(study.losses) for c in PASSIVE}
    unused = np.delete(np.concatenate([tables.flag(c, "s_nom_extendable") for c in PASSIVE]), study.in_grid)
    if unused.any():
        return False
    for component, which in stated.items():
        if any(str(column).startswith("mu_") for column in tables.static(component)):
            return False
        unwritten = (not _is_default(tables, component, name) for name in _OF_STATED_BRANCHES.split())
        if which.any() and (tables.piecewise(component).any() or any(unwritten)):
            return False
    return not study.losses or _losses_are_regular(study)


def _losses_are_regular(study: Study) -> bool:
    """A line without a circuit has an infinite resistance, for which PyPSA's tangents come out as no loss."""
    tables, in_grid = study.tables, study.in_grid
    resistance = np.concatenate([tables.static(c)["r_pu_eff"].to_numpy(dtype=float) for c in PASSIVE])
    numbers = resistance[in_grid], study.branches.rating
    return all(tables.active(c).all() for c in PASSIVE) and all(
        (np.isfinite(n) & (n >= 0)).all() for n in numbers
    )


def _is_default(tables: Tables, component: str, attribute: str) -> bool:
    c = tables.network.c[component]
    if attribute in c.dynamic and c.dynamic[attribute].size:
        return False
    if attribute not in c.static:
        return True
    values, default = (
        c.static[attribute].to_numpy(dtype=float, na_value=np.nan),
        float(c.defaults.at[attribute, "default"]),
    )
    return bool(np.isnan(values).all() if np.isnan(default) else (values == default).all())


def _limits_are_plain(tables: Tables) -> bool:
    """Tell whether all global constraints cap what generators emit, the grid's expansion or an interface."""
    carriers = tables.static("Carrier")
    for _, limit in tables.static("GlobalConstraint").iterrows():
        if not np.isnan(limit["investment_period"]) or limit["sense"] not in ("<=", ">=", "=="):
            return False
        if limit["type"] in (*TRANSMISSION_LIMITS, INTERFACE):
            continue
        attribute = limit["carrier_attribute"]
        if limit["type"] != "primary_energy" or attribute not in carriers:
            return False
        emitting = carriers.index[carriers[attribute] != 0]
        stored = any(
            tables.static(component)["carrier"].isin(emitting).any() for component in ("StorageUnit", "Store")
        )
        if stored or carriers[attribute].isna().any():
            return False
    return True
