"""A branch with an ``overload_penalty`` may carry more than its rating, at that price."""

import numpy as np

from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import WardError
from pypsa_ward.grid import BoolArray, FloatArray

PENALTY = "overload_penalty"


def overload_penalty(tables: Tables, component: str) -> FloatArray:
    """(periods, names): per MW and hour; infinite where the limit is hard."""
    if not tables.has(component, PENALTY):
        return np.broadcast_to(np.inf, (tables.n_periods, len(tables.names(component))))
    penalty = tables.dense(component, PENALTY)
    if (negative := (penalty < 0).any(axis=0)).any():
        raise WardError(
            f"{component} {tables.names(component)[negative.argmax()]!r}: its {PENALTY} is negative; "
            "use NaN for a hard limit."
        )
    return np.where(np.isnan(penalty) | ~tables.active(component), np.inf, penalty)


def soft_branches(tables: Tables) -> BoolArray:
    """(branches,): those whose limit is ever soft, lines first."""
    return np.concatenate(
        [
            np.isfinite(overload_penalty(tables, component)).any(axis=0)
            if tables.has(component, PENALTY)
            else np.zeros(len(tables.names(component)), dtype=bool)
            for component in PASSIVE
        ]
    )


def paid_overload(tables: Tables, component: str) -> FloatArray:
    """(periods, names): the stored result, where the limit is soft."""
    if not tables.has(component, PENALTY):
        return np.broadcast_to(0.0, (tables.n_periods, len(tables.names(component))))
    stored = np.nan_to_num(tables.dense(component, "overload", 0.0)).clip(min=0)
    return np.where(np.isfinite(overload_penalty(tables, component)), stored, 0.0)


def with_overloads(tables: Tables, rating: FloatArray) -> FloatArray:
    """A (periods, branches) `rating`, raised by what the solve has paid for."""
    if not any(tables.has(component, PENALTY) for component in PASSIVE):
        return rating
    return rating + np.hstack([paid_overload(tables, component) for component in PASSIVE])
