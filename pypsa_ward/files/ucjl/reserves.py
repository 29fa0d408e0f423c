"""Reserve requirements, and the units that may meet them."""

import re
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_ward.adapters.pypsa.adding import unused_names
from pypsa_ward.adapters.pypsa.operating.add_reserve import add_reserve
from pypsa_ward.errors import WardError
from pypsa_ward.files.omissions import warn_about
from pypsa_ward.files.ucjl.section import Section

_KINDS = ("spinning", "non-spinning", "flexiramp")
_ELIGIBLE, _SPINS = "Reserve eligibility", "Provides spinning reserves?"
_WHILE_OFF = "Non-spinning reserve capacity (MW)"


def add_reserves(network: pypsa.Network, entries: Any, units: Section) -> pd.Index:
    """Add the spinning and non-spinning reserves, and return the units that may hold a spinning one."""
    eligible = units.raw(_ELIGIBLE, [])
    spins = units.flags(_SPINS, True) == 1  # the default of format 0.2
    if isinstance(entries, dict) and "Spinning (MW)" in entries:  # and its layout
        entries = {"r1": {"Type": "spinning", "Amount (MW)": entries["Spinning (MW)"]}}
        eligible = [["r1"] if provides else [] for provides in spins.any(axis=0)]
        varying = units.names[(spins != spins[0]).any(axis=0)]
        warn_about(varying, f'"{_SPINS}" varies for {{}}, and is read as true, so the cost can be lower')
    reserves, known = Section("Reserves", entries, units.periods), list(entries)
    reserves.claim_tables(2)
    listed = [isinstance(names, list) and all(name in known for name in names) for names in eligible]
    units.require(listed, _ELIGIBLE, 'must be a list of names from "Reserves"')
    kinds = [str(kind).lower() for kind in reserves.raw("Type")]
    reserves.require([kind in _KINDS for kind in kinds], "Type", f"must be one of {', '.join(_KINDS)}")
    amounts, parents = reserves.series("Amount (MW)"), reserves.raw("Parent", None)
    reserves.require(amounts >= 0, "Amount (MW)", "must not be negative")
    reserves.require([name in (None, *known) for name in parents], "Parent", 'is not in "Reserves"')
    penalties = reserves.numbers("Shortfall penalty ($/MW)", -1.0)

    capacity = pd.Series(units.amounts(_WHILE_OFF, 0.0), units.names)
    parent_of, names = dict(zip(known, parents, strict=True)), dict[str, str]()
    holders, n_while_off, left_out = np.zeros(len(eligible), dtype=bool), np.zeros(len(eligible)), []
    for title in _parents_first(parent_of):
        number, own = known.index(title), np.array([title in listed for listed in eligible], dtype=bool)
        parent, kind, amount = names.get(parent_of[title] or ""), kinds[number], amounts[:, number]
        if kind == "flexiramp" or not (amount.any() or parent):
            left_out += [title] * bool(amount.any())
            continue
        name = re.sub(r"^(?=cost_|limit_|$)|\W", "_", title)
        names[title] = unused_names([name], network.global_constraints.index)[0]
        starters = capacity[own & (capacity > 0) & (kind == "non-spinning")]
        holders |= (spinning := own & (kind == "spinning"))
        n_while_off += units.names.isin(starters.index)
        add_reserve(
            network,
            names[title],
            amount,
            generators=list(units.names[spinning]),
            offline=list(starters.index),
            limit=starters,
            counts_towards=parent,
            shortfall_penalty=penalties[number] if penalties[number] >= 0 else None,
        )
    warn_about(
        left_out,
        "flexiramp reserves are not modelled ({}), so the cost can be lower than UnitCommitment.jl's",
    )
    _warn_of_slow_starts(network, capacity * n_while_off)
    return units.names[holders]


def _parents_first(parent_of: dict[str, str | None]) -> list[str]:
    try:
        order = TopologicalSorter(
            {title: [] if parent is None else [parent] for title, parent in parent_of.items()}
        )
        return list(order.static_order())
    except CycleError as error:
        raise WardError(f'"Reserves" > "{error.args[1][0]}" > "Parent" leads back to itself') from None


def _warn_of_slow_starts(network: pypsa.Network, offered: pd.Series) -> None:
    if len(offered := offered[offered > 0]):
        units = network.generators.loc[offered.index]
        lowest = network.get_switchable_as_dense("Generator", "p_max_pu")[offered.index].min()
        reach = np.fmin(lowest, units["ramp_limit_start_up"]) * units["p_nom"]
        warn_about(
            offered.index[(offered > reach + 1e-6) | (units["min_down_time"] > 1)],
            "the non-spinning reserve of {} keeps their start-up limit and minimum downtime. "
            "UnitCommitment.jl's need not, so the cost can be higher here",
        )
