"""Building a network takes ten times as long as copying it, mostly for PyPSA's standard types."""

from collections.abc import Callable
from functools import cache, wraps

import pypsa


def built_once(build: Callable[..., pypsa.Network]) -> Callable[..., pypsa.Network]:
    """Each call gets its own copy of what `build` first gave for these arguments."""
    template = cache(build)

    @wraps(build)
    def copy(*arguments, **options):
        return template(*arguments, **options).copy()

    return copy


@built_once
def empty_network() -> pypsa.Network:
    return pypsa.Network()
