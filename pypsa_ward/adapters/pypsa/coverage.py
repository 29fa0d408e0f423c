"""Every component and input attribute of PyPSA that has been read against its optimisation model.

docs/reference/exactness.md says what the reduction does with each. Anything else protects its buses.
"""

import numpy as np

from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.grid import BoolArray


def _sizing(nominal: str) -> str:
    endings = ("", "_mod", "_extendable", "_min", "_max", "_set")
    return " ".join(nominal + ending for ending in endings) + (
        " capital_cost overnight_cost discount_rate fom_cost build_year lifetime active carrier type"
    )


_DISPATCH = "p_min_pu p_max_pu p_set marginal_cost marginal_cost_quadratic"
_COMMITMENT = """
    committable start_up_cost shut_down_cost stand_by_cost min_up_time min_down_time up_time_before
    down_time_before p_init ramp_limit_up ramp_limit_down ramp_limit_start_up ramp_limit_shut_down
    maintainable maintenance_duration maintenance_pu maintenance_events"""
_UNIT = f"{_sizing('p_nom')} {_DISPATCH} {_COMMITMENT}"
_BRANCH = f"{_sizing('s_nom')} bus x r g b s_max_pu num_parallel v_ang_min v_ang_max"

# Port numbers are left off: "bus" stands for bus0, bus1, bus2 and so on.
_KNOWN = {
    "Bus": "v_nom type x y carrier unit location v_mag_pu_set v_mag_pu_min v_mag_pu_max",
    "Carrier": "co2_emissions color nice_name max_growth max_relative_growth",
    "Generator": f"{_UNIT} bus control e_sum_min e_sum_max q_set sign efficiency weight",
    "GlobalConstraint": "type investment_period bus carrier_attribute sense constant",
    "Line": f"{_BRANCH} length terrain_factor",
    "LineType": "f_nom r_per_length x_per_length c_per_length i_nom mounting cross_section references",
    "Link": f"{_UNIT} bus efficiency length terrain_factor delay cyclic_delay",
    "Load": "bus carrier type p_set q_set sign active",
    "Process": f"{_UNIT} bus rate length terrain_factor delay cyclic_delay",
    "Shape": "geometry component idx type",
    "ShuntImpedance": "bus g b sign active",
    "StorageUnit": f"""{_sizing("p_nom")} {_DISPATCH} bus control q_set p_dispatch_set p_store_set sign
        spill_cost marginal_cost_storage state_of_charge_initial state_of_charge_initial_per_period
        state_of_charge_set cyclic_state_of_charge cyclic_state_of_charge_per_period max_hours
        efficiency_store efficiency_dispatch standing_loss inflow""",
    "Store": f"""{_sizing("e_nom")} bus e_min_pu e_max_pu e_initial e_initial_per_period e_cyclic
        e_cyclic_per_period p_set q_set e_set sign marginal_cost marginal_cost_quadratic
        marginal_cost_storage standing_loss""",
    "SubNetwork": "",
    "Transformer": f"""{_BRANCH} model tap_ratio tap_side tap_position phase_shift phase_shift_min
        phase_shift_max""",
    "TransformerType": """f_nom s_nom v_nom_ vsc vscr pfe i phase_shift tap_side tap_neutral tap_min
        tap_max tap_step references""",
}
KNOWN = {component: {"name", *words.split()} for component, words in _KNOWN.items()}


def unknown_inputs(tables: Tables, component: str) -> list[str]:
    """The input attributes of `component` in the installed PyPSA that `KNOWN` does not list."""
    inputs = tables.inputs(component)
    return [name for name in inputs if name.rstrip("0123456789") not in KNOWN.get(component, ())]


def not_understood(tables: Tables, component: str) -> BoolArray:
    """(names,): of an unknown kind, or with an unknown attribute set to something but its default."""
    names = tables.names(component)
    found = np.full(len(names), component not in KNOWN)
    c = tables.network.c[component]
    for attribute in unknown_inputs(tables, component) if component in KNOWN else ():
        if attribute in c.static:
            values = c.static[attribute]
            changed = values.notna() & (values != c.defaults.at[attribute, "default"])
            found |= names.isin(values.index[changed].get_level_values(-1))
        if attribute in c.dynamic:
            found |= names.isin(c.dynamic[attribute].columns.get_level_values(-1))
    return found
