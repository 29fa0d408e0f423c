"""What a solve without a schedule was asked. It leaves the network unchanged, so this is kept beside it."""

import weakref
from dataclasses import dataclass, field
from typing import Any

from pypsa import Network

from pypsa_ward.adapters.pypsa import compat


@dataclass(frozen=True)
class Failure:
    condition: str
    options: dict[str, Any]  # for `diagnose`
    had_a_callback: bool
    is_of_a_window: bool = False  # of a rolling horizon, whose earlier windows have their results
    initial_levels: dict[tuple[str, str], list[float]] = field(default_factory=dict)  # of that window


# By the id of a network or a pandapower net, which cannot be hashed: the failure, and the objective then.
_FAILURES: dict[int, tuple[Failure, float | None]] = {}


def remember(given: Any, failure: Failure | None) -> None:
    """Note how the last solve of `given` has failed, or that it has not."""
    if failure is None:
        _FAILURES.pop(id(given), None)
    else:
        _FAILURES[id(given)] = failure, _objective(given)
        weakref.finalize(given, _FAILURES.pop, id(given), None)


def last_failure(given: Any) -> Failure | None:
    """Return None also if stock PyPSA has solved the network since."""
    failure, objective = _FAILURES.get(id(given), (None, None))
    return failure if objective == _objective(given) else None


def _objective(given: Any) -> float | None:
    return compat.objective(given) if isinstance(given, Network) else None
