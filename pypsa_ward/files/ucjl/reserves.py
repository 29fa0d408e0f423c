"""Reserve requirements, and the units that may meet them."""

import re
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_ward.adapters.pypsa.adding import unused_names
from pypsa_ward.adapters.pypsa.operating.add_reserve import add_reserve
from pypsa_ward.files.omissions import warn_about
from pypsa_ward.files.ucjl.section import Section

_KINDS = ("spinning", "non-spinning", "flexiramp")
_ELIGIBLE, _SPINS = "Reserve eligibility", "Provides spinning reserves?"


def add_reserves(network: pypsa.Network, entries: Any, units: Section) -> pd.Index:
    """Add the spinning reserves that stand alone, and return the units that may hold any of them."""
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

    holders, left_out = np.zeros(len(eligible), dtype=bool), []
    for title, kind, amount, penalty in zip(known, kinds, amounts.T, penalties, strict=True):
        if amount.any() and kind == "spinning" and title not in parents:
            name = re.sub(r"^(?=cost_|limit_|$)|\W", "_", title)
            name = unused_names([name], network.global_constraints.index)[0]
            holders |= (own := np.array([title in names for names in eligible], dtype=bool))
            penalty = penalty if penalty >= 0 else np.inf
            add_reserve(network, name, amount, generators=list(units.names[own]), shortfall_penalty=penalty)
        elif amount.any():
            left_out.append(title)
    warn_about(
        left_out,
        "reserves that are not spinning, or that others count towards, are not modelled ({}), so the cost "
        "can be lower than UnitCommitment.jl's",
    )
    return units.names[holders]
