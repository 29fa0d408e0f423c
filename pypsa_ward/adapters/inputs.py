"""What the public functions accept."""

from collections.abc import Collection, Mapping
from typing import Any

from pypsa import Network

from pypsa_ward.adapters.pandapower import from_pandapower, is_pandapower
from pypsa_ward.adapters.pandapower.selection import converted_names
from pypsa_ward.adapters.pandapower.solved import recall
from pypsa_ward.adapters.pypsa.security import group_members
from pypsa_ward.errors import WardError


def as_network(given: Any, time_series: Any = None) -> Network:
    """A PyPSA network as it is, or a pandapower net converted."""
    if isinstance(given, Network):
        if time_series is not None:
            raise WardError("time_series= is for pandapower nets; a PyPSA network holds its own series.")
        return given
    if is_pandapower(given):
        return from_pandapower(given, time_series=time_series)
    raise WardError(
        f"Expected a pypsa.Network or a pandapower net, not {type(given).__name__}; use read_case for a file."
    )


def own_names(given: Any, names: Any, option: str) -> Any:
    """The value of ``keep``, ``active`` or ``branch_outages``, in the names of ``as_network(given)``."""
    means_all = option == "branch_outages" and isinstance(names, str) and names == "all"
    if names is None or means_all or not is_pandapower(given):
        return names
    entries = [names] if isinstance(names, Mapping) else names
    if option != "branch_outages" or not isinstance(entries, list):
        return converted_names(given, names, option)
    groups = [
        {name: converted_names(given, members, option) for name, members in entry.items()}
        for entry in entries
        if isinstance(entry, Mapping)
    ]
    return converted_names(given, [e for e in entries if not isinstance(e, Mapping)], option) + groups


def own_outages(given: Any, outages: Any) -> str | list[Any] | None:
    """`own_names` for ``branch_outages``, which may be an iterator, an index or a mapping, as a list."""
    outages = own_names(given, outages, "branch_outages")
    if isinstance(outages, str | None):
        return outages
    return [
        {name: group_members(members) for name, members in entry.items()}
        if isinstance(entry, Mapping)
        else entry
        for entry in ([outages] if isinstance(outages, Mapping) else outages)
    ]


def as_solved_network(given: Any) -> Network:
    """A PyPSA network as it is, or the solved network behind the result tables of a pandapower net."""
    if isinstance(given, Network):
        return given
    if is_pandapower(given):
        return recall(given)
    raise WardError(
        f"Expected a solved pypsa.Network or pandapower net, not a {type(given).__name__}; "
        "use expand's result, or what optimize has solved."
    )


def require_choice(option: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise WardError(f"{option}={value!r} is not known; choose from {', '.join(map(repr, choices))}.")
