"""Outage lists and emergency ratings, as users give them."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.pypsa.branches import Branches
from pypsa_ward.adapters.pypsa.study import branch_positions, find_names
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import WardError, option
from pypsa_ward.grid import FloatArray, IntArray

BranchOutages: TypeAlias = str | Iterable[Any] | None
EmergencyRatings: TypeAlias = float | str | Mapping[Any, float] | pd.Series | None
_EMERGENCY = "s_nom_emergency"
_RATINGS = option("emergency_ratings")


def with_case(
    network: Network, outages: BranchOutages, emergency: EmergencyRatings = None
) -> tuple[BranchOutages, EmergencyRatings]:
    """Spell out ``"case"``: the network's own contingencies, with its ratings unless others are given."""
    if not isinstance(outages, str) or outages != "case":
        return outages, emergency
    if not network.meta.get("contingencies"):
        every = option("branch_outages", "all")
        raise WardError("The case lists no outages; use " + every + ", or name the branches.")
    rated = any(Tables(network).has(component, _EMERGENCY) for component in PASSIVE)
    return list(network.meta["contingencies"]), _EMERGENCY if rated and emergency is None else emergency


def outage_positions(tables: Tables, branches: Branches, outages: BranchOutages) -> IntArray:
    """Positions in `branches`. As in PyPSA, a bare name means the line of that name, if there is one."""
    if outages is None:
        return np.zeros(0, dtype=np.intp)
    if isinstance(outages, str) and outages == "all":
        return np.flatnonzero(branches.active.any(axis=0))
    lines = tables.names("Line")
    entries = [outages] if isinstance(outages, str) else outages
    named = [("Line", e) if not isinstance(e, tuple | list) and str(e) in lines else e for e in entries]
    return branch_positions(tables, find_names(tables, named, PASSIVE, option("branch_outages")))


def post_outage_rating(tables: Tables, branches: Branches, emergency: EmergencyRatings) -> FloatArray:
    """(periods, branches): a multiple of the normal rating, or MW from a column or by name."""
    if emergency is None:
        return branches.rating
    if isinstance(emergency, int | float | np.integer | np.floating):
        if not emergency > 0:
            raise WardError(_RATINGS + f" must be a positive multiple of the rating, not {emergency}.")
        return branches.rating * float(emergency)
    if isinstance(emergency, str):
        if not any(tables.has(component, emergency) for component in PASSIVE):
            raise WardError(_RATINGS + f": no line or transformer has a column {emergency!r}; add it.")
        given = np.hstack([tables.dense(component, emergency) for component in PASSIVE])
    else:
        given = np.full(len(branches.labels), np.nan)
        for name, value in emergency.items():
            given[branch_positions(tables, find_names(tables, [name], PASSIVE, _RATINGS))] = value
    return np.where(np.isnan(given), branches.rating, given)
