"""How Numba compiles the loops of this package.

Its cache notices a change only in a function's own file, so a compiled function uses no constant from
another.
"""

from collections.abc import Callable
from typing import Any

from numba import njit

_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def compiled(function: Callable[..., Any]) -> Any:
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder can be written, so each process compiles for itself
        return njit(**_OPTIONS)(function)
