"""Outage lists and emergency ratings, as users give them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.linopy.compat import is_built
from pypsa_ward.adapters.pypsa.branches import Branches
from pypsa_ward.adapters.pypsa.study import branch_positions, find_names
from pypsa_ward.adapters.pypsa.tables import NOMINAL, PASSIVE, Tables
from pypsa_ward.errors import OPTIMIZE, WardError, option
from pypsa_ward.grid import FloatArray, IntArray

BranchOutages: TypeAlias = str | Iterable[Any] | None
EmergencyRatings: TypeAlias = float | str | Mapping[Any, float] | pd.Series | None
_EMERGENCY = "s_nom_emergency"
_OUTAGES, _RATINGS = option("branch_outages"), option("emergency_ratings")
GROUP = "Group"  # stands in for the component in the label of an outage of several branches


class Contingencies(NamedTuple):
    """Outages as positions among all branches: of one branch each, and of named groups that fail together."""

    single: IntArray
    groups: dict[str, IntArray]

    @property
    def branches(self) -> IntArray:
        return np.concatenate([self.single, *self.groups.values()])

    def among(self, present: IntArray) -> tuple[IntArray, list[IntArray]]:
        """Return the single outages and the groups as positions in `present`, without the other branches."""
        single, *groups = (
            np.flatnonzero(np.isin(present, lost)) for lost in (self.single, *self.groups.values())
        )
        return single, groups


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


def read_contingencies(tables: Tables, branches: Branches, outages: BranchOutages) -> Contingencies:
    """Read ``branch_outages``: "all", names, a mapping of groups, or a list of names and such mappings."""
    if isinstance(outages, str) and outages == "all":
        return Contingencies(np.flatnonzero(branches.active.any(axis=0)), {})
    entries = [outages] if isinstance(outages, str | Mapping) else list(() if outages is None else outages)
    groups: dict[str, IntArray] = {}
    for name, members in (pair for entry in entries if isinstance(entry, Mapping) for pair in entry.items()):
        if not len(lost := _positions(tables, group_members(members))) or str(name) in groups:
            raise WardError(_OUTAGES + f": the group {name!r} needs a name of its own, and a branch.")
        groups[str(name)] = lost
    return Contingencies(_positions(tables, [e for e in entries if not isinstance(e, Mapping)]), groups)


def group_members(given: Any) -> list[Any]:
    """Return the value of a mapping of outages as a list. It may be one name, or one (component, name)."""
    is_pair = isinstance(given, tuple) and len(given) == 2 and given[0] in NOMINAL
    return [given] if is_pair or isinstance(given, str) or not isinstance(given, Iterable) else list(given)


def outage_positions(tables: Tables, branches: Branches, outages: BranchOutages) -> IntArray:
    """Return the outages that a reduction can carry, which are those of one branch."""
    single, groups = read_contingencies(tables, branches, outages)
    if groups:
        raise WardError(
            "A reduction cannot carry outages of several branches; pass them to " + OPTIMIZE + "."
        )
    return single


def _positions(tables: Tables, entries: list[Any]) -> IntArray:
    """As in PyPSA, a bare name means the line of that name, if there is one."""
    lines, named = tables.names("Line"), []
    for entry in entries:
        is_pair = isinstance(entry, tuple | list)
        if is_pair and (len(entry) != 2 or entry[0] not in tables.network.all_components):
            raise WardError(
                _OUTAGES + f": {entry!r} is no (component, name). For branches that fail together, pass a "
                "mapping from a name of your own to their list."
            )
        is_line = not is_pair and str(entry) in lines
        if not is_line and (kind := _other_component(tables, entry)):
            raise WardError(
                _OUTAGES + f": {entry!r} is a {kind}, and only outages of lines and transformers are "
                "supported. Cover its loss with a reserve, or solve a copy without it."
            )
        named.append(("Line", entry) if is_line else entry)
    return branch_positions(tables, find_names(tables, named, PASSIVE, _OUTAGES))


def _other_component(tables: Tables, entry: Any) -> str | None:
    if isinstance(entry, tuple | list):
        return None if entry[0] in PASSIVE else str(entry[0])
    kinds = (c for c in ("Transformer", *NOMINAL, "Load", "Bus") if str(entry) in tables.names(c))
    return None if (kind := next(kinds, None)) in PASSIVE else kind


def as_record(outages: BranchOutages, emergency: EmergencyRatings) -> dict[str, Any]:
    """Return the two options as the record of a solve holds them, in plain JSON."""

    def plain(entry: Any) -> Any:
        if isinstance(entry, Mapping):
            return {str(name): list(map(plain, group_members(members))) for name, members in entry.items()}
        return list(map(str, entry)) if isinstance(entry, tuple | list) else str(entry)

    if outages is None:
        return {}
    record: dict[str, Any] = {
        "branch_outages": outages if isinstance(outages, str) else list(map(plain, outages))
    }
    if isinstance(emergency, Mapping | pd.Series):
        record["emergency_ratings"] = [[plain(name), float(rating)] for name, rating in emergency.items()]
    elif emergency is not None:
        record["emergency_ratings"] = emergency if isinstance(emergency, str) else float(emergency)
    return record


def from_record(record: Mapping[str, Any]) -> tuple[BranchOutages, EmergencyRatings]:
    emergency = record.get("emergency_ratings")
    if isinstance(emergency, list):
        emergency = {tuple(name) if isinstance(name, list) else name: rating for name, rating in emergency}
    return record.get("branch_outages"), emergency


def outages_in(model: Any) -> list[tuple[str, str]]:
    """Return the outages that PyPSA's ``optimize_security_constrained`` has put into a model."""
    found: set[tuple[str, str]] = set()
    for name in model.constraints if is_built(model) else ():
        if match := re.search(r"-security-for-((Line|Transformer)-outage)", name):
            found |= {(match[2], str(branch)) for branch in model.constraints[name].coords[match[1]].values}
    return sorted(found)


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
