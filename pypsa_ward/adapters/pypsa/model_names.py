"""Tell the variables and constraints that PyPSA builds from a user's own."""

from collections.abc import Iterable

import pandas as pd

from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.grid import BoolArray

_STOCK_NAME = (
    r"objective_constant|CVaR.*|Kirchhoff-Voltage-Law|Carrier-growth_limit"
    r"|Bus(-meshed.*)?-nodal_balance|Bus-nom_(min|max)_.*"
    r"|(Generator|StorageUnit|Store|Link|Process|Line|Transformer)-("
    r"(fix|ext|com|maint|v_ang)-.*|maintcap_.*|maintenance.*|loss.*|.*piecewise.*"
    r"|.*-ramp_limit_.*|.*-(fixed|variable)-upper|energy_balance|e_sum_m(in|ax)|n_mod|spill|phase_shift"
    r"|status|start_up|shut_down|([pse](_nom)?|p_dispatch|p_store|state_of_charge)(_set|_modularity)?)"
)
_OPERATING_NAME = (
    r"(Generator|StorageUnit|Link|Store)-(offline_)?reserve_\w+|Generator-start_up_\d+|GlobalConstraint-shortfall"
    r"|(Line|Transformer|GlobalConstraint)-overload|ward_(reserve|tier|interface|open|status)_.*"
)
TIGHTENING = "ward_tightening"  # what the names of the rows that change no optimum start with


def are_known(names: Iterable[str], tables: Tables) -> BoolArray:
    """Which of the `names` are PyPSA's for this network, or those of the rows that we add."""
    index = pd.Index(list(names), dtype=object)
    declared = [f"GlobalConstraint-{name}" for name in tables.names("GlobalConstraint")]
    return (
        index.str.fullmatch(f"{_STOCK_NAME}|{_OPERATING_NAME}|{TIGHTENING}_.*") | index.isin(declared)
    ).astype(bool)
