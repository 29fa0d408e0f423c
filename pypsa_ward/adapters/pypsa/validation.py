"""Check a network once, so that everything after can trust it."""

from typing import NoReturn

import numpy as np

from pypsa_ward.adapters.pypsa.tables import NOMINAL, Tables
from pypsa_ward.errors import WardError
from pypsa_ward.grid import BoolArray

# The numbers that decide injections and limits. Elsewhere, as in `p_set` of a generator, NaN means "unset".
_NEEDED = {
    "Load": ("p_set", "sign"),
    "Generator": ("p_nom", "p_min_pu", "p_max_pu", "sign", "marginal_cost"),
    "StorageUnit": ("p_nom", "p_min_pu", "p_max_pu", "sign", "inflow", "marginal_cost"),
    "Store": ("e_nom", "e_min_pu", "e_max_pu", "sign", "marginal_cost"),
    "Link": ("p_nom", "p_min_pu", "p_max_pu", "efficiency", "marginal_cost"),
    "Process": ("p_nom", "p_min_pu", "p_max_pu", "rate0", "rate1", "marginal_cost"),
    "Line": ("s_nom", "s_max_pu"),
    "Transformer": ("s_nom", "s_max_pu", "phase_shift"),
}
_READ_EVERYWHERE = ("sign", "committable", "maintainable", "ramp_limit_up", "ramp_limit_down")


class GapError(WardError):
    """Data that determine no grid, to which stock PyPSA may still give some meaning."""


def validate(tables: Tables) -> None:
    """Raise `GapError` for a missing number, and for a series or a column where PyPSA expects none."""
    for c in tables.network.components:
        if c.static.index.nlevels > 1 and len(c.static) and not tables.scenarios:
            raise GapError(
                f"The table {c.list_name!r} has scenarios, though the network has none; "
                "drop that level of its index, or open the file with pypsa_ward.read_case."
            )
        _require_static(tables, c.name)
    for component in NOMINAL:
        _require_declared(tables, component)
    for component, attributes in _NEEDED.items():
        for attribute in attributes if len(tables.names(component)) else ():
            require_numbers(tables, component, attribute)


def _require_static(tables: Tables, component: str) -> None:
    """Some parts of PyPSA's model would read such a series, and others the static value."""
    c = tables.network.c[component]
    series = [attribute for attribute, frame in c.dynamic.items() if frame.size]
    for attribute in tables.inputs(component).intersection(series) if series else ():
        has_series = tables.names(component).isin(c.dynamic[attribute].columns.get_level_values(-1))
        if has_series.any() and not c.defaults.at[attribute, "varying"]:
            problem = f"{attribute} has a time series, though PyPSA declares it static"
            refuse(tables, component, has_series, problem, "give it one value", GapError)


def _require_declared(tables: Tables, component: str) -> None:
    """PyPSA acts on these columns in any table, also where it has no model for them."""
    own = tables.network.c[component].static.columns.difference(tables.inputs(component))
    for attribute in own.intersection(_READ_EVERYWHERE):
        values = tables.dense(component, attribute)
        idle = np.isnan(values) if attribute.startswith("ramp") else np.nan_to_num(values) == 0
        # Even a sign of one would be missing on what a reduction adds.
        if (culprits := ~idle.all(axis=0) | (attribute == "sign")).any():
            problem = f"PyPSA reads its column {attribute!r}, though a {component} has no such attribute"
            refuse(tables, component, culprits, problem, "rename the column", GapError)


def require_buses(tables: Tables) -> None:
    for component in sorted(tables.network.all_components - {"GlobalConstraint"}):
        for column in tables.bus_columns(component) if len(tables.names(component)) else ():
            named = tables.static(component)[column]
            missing = tables.bus_numbers(component, column) < 0
            if column not in ("bus", "bus0", "bus1"):
                missing &= (named.fillna("") != "").to_numpy()
            if missing.any():
                bus = named.iloc[missing.argmax()]
                refuse(tables, component, missing, f"its {column} {bus!r} does not exist", "add the bus")


def require_numbers(tables: Tables, component: str, attribute: str, used: BoolArray | bool = True) -> None:
    values = tables.dense(component, attribute)
    bad = ~np.isfinite(values) if component == "Load" else np.isnan(values)
    if bad.any() and (bad := bad & tables.active(component) & used).any():
        which = np.asarray(bad.any(axis=0))
        period = int(bad[:, which.argmax()].argmax())
        problem = f"{attribute} is {values[period, which.argmax()]} at snapshot {tables.period(period)}"
        refuse(tables, component, which, problem.replace(" nan ", " NaN "), "fill in a number", GapError)


def refuse(
    tables: Tables,
    component: str,
    which: BoolArray,
    problem: str,
    cure: str,
    error: type[WardError] = WardError,
) -> NoReturn:
    others = f" (and {which.sum() - 1} more)" if which.sum() > 1 else ""
    raise error(f"{component} {tables.names(component)[which.argmax()]!r}{others}: {problem}; {cure}.")
