"""A series ``in_service`` takes lines and transformers out for some snapshots."""

import numpy as np

from pypsa_ward.adapters.pypsa.operating.series import read_series
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import WardError
from pypsa_ward.grid import BoolArray

IN_SERVICE = "in_service"


def in_service(tables: Tables) -> BoolArray:
    """(periods, branches): false during a planned outage of an active branch. Lines come first."""
    if not any(IN_SERVICE in tables.network.c[component].dynamic for component in PASSIVE):
        return np.broadcast_to(True, (tables.n_periods, sum(len(tables.names(c)) for c in PASSIVE)))
    return np.hstack([_read(tables, component) for component in PASSIVE])


def has_planned_outages(tables: Tables) -> bool:
    has_series = any(IN_SERVICE in tables.network.c[component].dynamic for component in PASSIVE)
    return has_series and not in_service(tables).all()


def _read(tables: Tables, component: str) -> BoolArray:
    names, frame = tables.names(component), tables.network.c[component].dynamic.get(IN_SERVICE)
    if frame is None:
        return np.ones((tables.n_periods, len(names)), dtype=bool)
    values = read_series(tables, component, IN_SERVICE)
    values = np.where(names.isin(frame.columns.get_level_values(-1)), values, 1.0)
    for period, branch in np.argwhere((values != 0) & (values != 1))[:1]:
        raise WardError(
            f"{component} {names[branch]!r}: {IN_SERVICE} is {values[period, branch]} at snapshot "
            f"{tables.period(period)}; make it true or false."
        )
    return np.asarray((values == 1) | ~tables.active(component))
