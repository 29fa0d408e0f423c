"""Exact Ward reduction for PyPSA and pandapower.

The names in ``__all__`` are the public interface. Every submodule is private.
"""

from importlib import import_module
from typing import Any

from pypsa_ward.errors import WardError, WardWarning

# Loaded on first use, so that the command line can print its help without importing PyPSA.
_HOMES = {
    "read_case": "adapters.files",
    "from_pandapower": "adapters.pandapower",
    "to_pandapower": "adapters.pandapower",
}

__all__ = ["WardError", "WardWarning"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
