"""Reserve requirements, and the units that may meet them."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pypsa
from numpy.typing import NDArray

from pypsa_ward.adapters.pypsa.operating.add_reserve import add_reserve
from pypsa_ward.files.omissions import warn_about
from pypsa_ward.files.ucjl.section import Section

_KINDS = ("spinning", "non-spinning", "flexiramp")
_ELIGIBLE, _SPINS = "Reserve eligibility", "Provides spinning reserves?"


@dataclass(frozen=True)
class Reserve:
    """Capacity that some units must hold back together."""

    name: str
    kind: str
    amount: NDArray[np.float64]  # MW per period
    shortfall_penalty: float  # per MW; infinite where none may be missing
    units: list[str]
    parent: str | None = None  # a reserve towards which this one also counts


def add_reserves(network: pypsa.Network, reserves: list[Reserve]) -> None:
    """Add the spinning ones that stand alone, and warn of the others."""
    parents = {reserve.parent for reserve in reserves}
    needed = [reserve for reserve in reserves if reserve.amount.any()]
    modelled = [reserve for reserve in needed if reserve.kind == "spinning" and reserve.name not in parents]
    for reserve in modelled:
        name = re.sub(r"^(?=cost_|limit_|$)|\W", "_", reserve.name)
        while name in network.global_constraints.index:
            name += "_"
        add_reserve(
            network,
            name,
            reserve.amount,
            generators=reserve.units,
            shortfall_penalty=reserve.shortfall_penalty,
        )
    warn_about(
        (reserve.name for reserve in needed if not any(reserve is other for other in modelled)),
        "reserves that are not spinning, or that others count towards, are not modelled ({}), so the cost "
        "can be lower than UnitCommitment.jl's",
    )


def read_reserves(entries: Any, units: Section) -> list[Reserve]:
    """Return the section "Reserves", in the layout of format 0.2 or of the later ones."""
    eligible = units.raw(_ELIGIBLE, [])
    spins = units.flags(_SPINS, True) == 1  # the default of format 0.2
    if isinstance(entries, dict) and "Spinning (MW)" in entries:
        entries = {"r1": {"Type": "spinning", "Amount (MW)": entries["Spinning (MW)"]}}
        eligible = [["r1"] if provides else [] for provides in spins.any(axis=0)]
        warn_about(
            units.names[(spins != spins[0]).any(axis=0)], f'"{_SPINS}" varies for {{}}, and is read as true'
        )
    reserves = Section("Reserves", entries, units.periods)
    reserves.claim_tables(2)

    def is_known(name: Any) -> bool:
        return isinstance(name, str) and name in entries

    listed = [isinstance(names, list) and all(map(is_known, names)) for names in eligible]
    units.require(listed, _ELIGIBLE, 'must be a list of names from "Reserves"')
    kinds = [str(kind).lower() for kind in reserves.raw("Type")]
    reserves.require([kind in _KINDS for kind in kinds], "Type", f"must be one of {', '.join(_KINDS)}")
    amounts = reserves.series("Amount (MW)")
    reserves.require(amounts >= 0, "Amount (MW)", "must not be negative")
    penalties = reserves.numbers("Shortfall penalty ($/MW)", -1.0)
    parents = reserves.raw("Parent", None)
    reserves.require([name is None or is_known(name) for name in parents], "Parent", 'is not in "Reserves"')
    return [
        Reserve(
            name,
            kinds[number],
            amounts[:, number],
            penalties[number] if penalties[number] >= 0 else np.inf,
            [unit for unit, names in zip(units.entries, eligible, strict=True) if name in names],
            parents[number],
        )
        for number, name in enumerate(entries)
    ]
