"""What the public functions accept."""

from collections.abc import Collection
from typing import Any

from pypsa import Network

from pypsa_ward.adapters.pandapower import from_pandapower, is_pandapower
from pypsa_ward.errors import WardError


def as_network(given: Any, time_series: Any = None) -> Network:
    if isinstance(given, Network):
        if time_series is not None:
            raise WardError("time_series= is for pandapower nets; a PyPSA network holds its own series.")
        return given
    if is_pandapower(given):
        return from_pandapower(given, time_series=time_series)
    raise WardError(
        f"Expected a pypsa.Network or a pandapower net, not {type(given).__name__}; use read_case for a file."
    )


def require_choice(option: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise WardError(f"{option}={value!r} is not known; choose from {', '.join(map(repr, choices))}.")
