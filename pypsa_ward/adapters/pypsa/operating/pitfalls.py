"""Inputs that a solve takes literally, and that seldom mean what they say."""

import warnings
from collections.abc import Iterator

import numpy as np

from pypsa_ward.adapters.pypsa.branches import bridges
from pypsa_ward.adapters.pypsa.operating.fixed_status import STATUS_SET, SWITCHED
from pypsa_ward.adapters.pypsa.operating.planned_outages import IN_SERVICE, in_service
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import WardWarning
from pypsa_ward.grid import BoolArray


def warn_of_pitfalls(tables: Tables, stacklevel: int) -> None:
    for message in (*_zero_ratings(tables), *_ignored_inputs(tables)):
        warnings.warn(message, WardWarning, stacklevel=stacklevel + 1)


def _zero_ratings(tables: Tables) -> Iterator[str]:
    is_zero = np.hstack([_has_no_rating(tables, component) for component in PASSIVE])
    if not is_zero.any():
        return
    active = np.hstack([tables.active(component) for component in PASSIVE])
    bus0, bus1 = (np.concatenate([tables.bus_numbers(c, end) for c in PASSIVE]) for end in ("bus0", "bus1"))
    conducts = active.any(axis=0) & np.concatenate([_conducts(tables, component) for component in PASSIVE])
    culprits = (is_zero & active & in_service(tables)).any(axis=0) & conducts & ~bridges(bus0, bus1, conducts)
    labels = [(component, name) for component in PASSIVE for name in tables.names(component)]
    if culprits.any():
        component, name = labels[culprits.argmax()]
        yield (
            f"{component} {name!r}{_and_more(culprits)} lies in a loop and has a rating of zero. That is no "
            "outage: it holds the angles at its ends equal, which restricts the other flows too. To take it "
            f"out, use the series {IN_SERVICE}, or set active to false."
        )


def _has_no_rating(tables: Tables, component: str) -> BoolArray:
    is_given = ~tables.flag(component, "s_nom_extendable")
    if component == "Transformer":  # PyPSA takes the rating from the type, once it solves
        is_given &= (tables.static(component)["type"] == "").to_numpy()
    return (tables.dense(component, "s_max_pu") == 0) | ((tables.dense(component, "s_nom") == 0) & is_given)


def _conducts(tables: Tables, component: str) -> BoolArray:
    """A branch without a circuit has an infinite reactance, and PyPSA puts it in no loop."""
    static = tables.static(component)
    return np.where(static["type"] != "", static["num_parallel"] > 0, np.isfinite(static["x"].astype(float)))


def _ignored_inputs(tables: Tables) -> Iterator[str]:
    for component in (c for c in SWITCHED if tables.has(c, STATUS_SET)):
        is_off = (tables.dense(component, STATUS_SET) == 0).all(axis=0) & tables.flag(component, "active")
        if (culprits := is_off & ~tables.flag(component, "committable")).any():
            yield (
                f"{component} {tables.names(component)[culprits.argmax()]!r}{_and_more(culprits)} is not "
                f"committable, so its {STATUS_SET} of zero is ignored and it may run. Pass only the columns "
                "of committable units."
            )
    for component in PASSIVE:
        static = tables.static(component)
        if (
            IN_SERVICE in static
            and (culprits := ((static[IN_SERVICE] == 0) & static["active"]).to_numpy()).any()
        ):
            yield (
                f"{component} {tables.names(component)[culprits.argmax()]!r}{_and_more(culprits)} stays in "
                f"service, since only a series {IN_SERVICE} counts. For all snapshots, set active to false."
            )


def _and_more(culprits: BoolArray) -> str:
    return f" (and {culprits.sum() - 1} more)" if culprits.sum() > 1 else ""
