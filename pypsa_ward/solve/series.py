"""A series of similar solves that PyPSA's own code calls, such as the rounds of an iterative expansion."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from pypsa_ward.methods.interior import Waypoint
from pypsa_ward.network.horizon import Answer


@dataclass
class Series:
    """What each solve leaves for the next. Any method checks that it fits, and none depends on it."""

    last: Answer | None = None
    waypoint: Waypoint = field(default_factory=Waypoint)


CURRENT: ContextVar[Series | None] = ContextVar("series", default=None)


@contextmanager
def as_a_series() -> Iterator[None]:
    token = CURRENT.set(Series())
    try:
        yield
    finally:
        CURRENT.reset(token)
