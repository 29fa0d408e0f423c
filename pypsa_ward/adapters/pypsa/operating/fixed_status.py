"""``status_set`` fixes the status of a committable unit, as ``p_set`` does its output."""

import numpy as np

from pypsa_ward.adapters.pypsa.operating.series import read_series
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import WardError
from pypsa_ward.grid import FloatArray

STATUS_SET = "status_set"
SWITCHED = ("Generator", "Link", "Process")
_ROUNDING = 1e-4  # of the statuses that a solver returns


def fixed_statuses(tables: Tables) -> dict[str, FloatArray]:
    """Return (periods, names) for each component that has any: the status, or NaN where it is free."""
    found = {c: _read(tables, c) for c in SWITCHED if tables.has(c, STATUS_SET)}
    return {component: values for component, values in found.items() if not np.isnan(values).all()}


def _read(tables: Tables, component: str) -> FloatArray:
    values, names = read_series(tables, component, STATUS_SET), tables.names(component)
    committable, is_given = tables.flag(component, "committable"), ~np.isnan(values)
    whole, most = values.round(), np.where(tables.flag(component, "p_nom_mod"), np.inf, 1.0)
    is_valid = (abs(values - whole) <= _ROUNDING) & (whole >= 0) & (whole <= most)
    # PyPSA's table of statuses has zeros throughout for a unit without one, and may be passed as it is.
    cannot_be = ~committable & (whole == 0) & ~(whole == 0).all(axis=0)
    for culprits, cure in (
        (is_given & ~is_valid, "use 1 for on, 0 for off and NaN for free"),
        (cannot_be, "make it committable, or set its p_max_pu to zero"),
    ):
        for period, unit in np.argwhere(culprits)[:1]:
            raise WardError(
                f"{component} {names[unit]!r}: {STATUS_SET} is {values[period, unit]:g} at snapshot "
                f"{tables.period(period)}; {cure}."
            )
    return np.where(committable & tables.active(component), whole + 0.0, np.nan)
