"""pandapower is an extra: recognise its nets without it, and say how to install it."""

import sys
from importlib import import_module
from types import ModuleType

import pypsa

from pypsa_ward.adapters.pandapower import compat
from pypsa_ward.errors import WardError

Net = compat.Net

# Decorates a conversion, so that `network.buses` is a table whichever interface the user has chosen.
with_plain_tables = pypsa.option_context("api.new_components_api", False)

CURE = "install it with: pip install '.[pandapower]' in a checkout of pypsa-ward (which holds PyPSA at 1.2)"


def require_pandapower() -> ModuleType:
    """Return the pandapower module, or raise a `WardError` that says how to install it."""
    needed = f"this needs pandapower {'.'.join(map(str, compat.OLDEST_VERSION))} or later"
    try:
        pandapower = import_module("pandapower")
    except ImportError as error:
        raise WardError(f"{needed}, which cannot be imported ({error}); {CURE}") from error
    if version := compat.outdated_version():
        raise WardError(f"{needed}, not {version}; {CURE}")
    return pandapower


def is_pandapower(obj: object) -> bool:
    """Say whether `obj` is a pandapower net, without importing pandapower."""
    module = sys.modules.get("pandapower")  # no net can exist before it is imported
    return isinstance(obj, getattr(module, "pandapowerNet", ()))
