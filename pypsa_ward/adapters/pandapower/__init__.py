"""pandapower nets in and out. This package can be imported without pandapower."""

from pypsa_ward.adapters.pandapower.optional import is_pandapower, require_pandapower

__all__ = ["is_pandapower", "require_pandapower"]
