"""pandapower is an extra: recognise its nets without it, and say how to install it."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

from pypsa_ward.errors import WardError

Net = Any  # a pandapower.pandapowerNet, which cannot be named where pandapower is missing

OLDEST_VERSION = (3, 5)
CURE = "install it with: pip install 'pypsa-ward[pandapower]'"


def require_pandapower() -> ModuleType:
    """Return the pandapower module, or raise a `WardError` that says how to install it."""
    needed = f"this needs pandapower {'.'.join(map(str, OLDEST_VERSION))} or later"
    try:
        pandapower = import_module("pandapower")
    except ImportError as error:
        raise WardError(f"{needed}, which cannot be imported ({error}); {CURE}") from error
    if tuple(int(part) for part in pandapower.__version__.split(".")[:2]) < OLDEST_VERSION:
        raise WardError(f"{needed}, not {pandapower.__version__}; {CURE}")
    return pandapower


def is_pandapower(obj: object) -> bool:
    """Say whether `obj` is a pandapower net, without importing pandapower."""
    module = sys.modules.get("pandapower")  # no net can exist before it is imported
    return isinstance(obj, getattr(module, "pandapowerNet", ()))
