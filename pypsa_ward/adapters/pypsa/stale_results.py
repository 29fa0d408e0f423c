"""Clear what an earlier solve has left in the tables, where the present one has no such result."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from pypsa_ward.adapters.pypsa.operating.fixed_status import SWITCHED
from pypsa_ward.adapters.pypsa.operating.interfaces import interface_names
from pypsa_ward.adapters.pypsa.operating.inventory import expected_results
from pypsa_ward.adapters.pypsa.operating.reserves import reserve_names
from pypsa_ward.adapters.pypsa.tables import NOMINAL, PASSIVE, Tables
from pypsa_ward.grid import BoolArray


def own_results(tables: Tables) -> dict[tuple[str, str], BoolArray]:
    """Return the series that we fill beyond PyPSA's, each with the columns that have a meaning."""
    found = {(result.component, result.attribute): result.filled for result in expected_results(tables)}
    limits = tables.names("GlobalConstraint")
    for attribute, names in (("marginal_price", reserve_names(tables)), ("flow", interface_names(tables))):
        if len(names):
            found["GlobalConstraint", attribute] = limits.isin(names)
    return found


def clear_stale_results(
    tables: Tables, earlier: Iterable[Sequence[str]], *, has_losses: bool, has_all_duals: bool
) -> None:
    """Clear the snapshots of `tables`. `earlier` lists the `own_results` of the solve before."""
    current = own_results(tables)
    for component, attribute in {*map(tuple, earlier), *current}:
        _clear(tables, component, attribute, current.get((component, attribute), False), 0.0)
    for component in PASSIVE if not has_losses else ():
        _clear(tables, component, "loss", False, 0.0)
    for component in SWITCHED:
        for attribute in ("status", "start_up", "shut_down"):
            _clear(tables, component, attribute, tables.flag(component, "committable"), 0.0)
    for component, attribute in () if has_all_duals else _optional_duals(tables):
        _clear(tables, component, attribute, False, np.nan)


def _optional_duals(tables: Tables) -> Iterator[tuple[str, str]]:
    """Yield those that PyPSA assigns only under ``assign_all_duals``."""
    for component in NOMINAL:
        c = tables.network.c[component]
        for attribute, frame in c.dynamic.items():
            is_declared = attribute.startswith("mu_") and attribute in c.defaults.index
            if frame.size and is_declared and attribute not in c.static:
                yield component, attribute


def _clear(tables: Tables, component: str, attribute: str, keep: BoolArray | bool, blank: float) -> None:
    dynamic, names = tables.network.c[component].dynamic, tables.names(component)
    if (frame := dynamic.get(attribute)) is None or not frame.size:
        return
    stale = names.isin(frame.columns.get_level_values(-1)) & ~np.broadcast_to(keep, len(names))
    values = tables.dense(component, attribute)[:, stale] if stale.any() else np.zeros(0)
    if not (np.isnan(values) | (values == blank)).all():
        tables.write(component, attribute, np.full(values.shape, blank), names[stale])
