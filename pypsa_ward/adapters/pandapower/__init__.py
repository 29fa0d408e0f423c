"""pandapower nets in and out. This package can be imported without pandapower."""

from pypsa_ward.adapters.pandapower.convert import from_pandapower
from pypsa_ward.adapters.pandapower.equivalent import to_pandapower
from pypsa_ward.adapters.pandapower.optional import is_pandapower, require_pandapower
from pypsa_ward.adapters.pandapower.results import write_results

__all__ = ["from_pandapower", "is_pandapower", "require_pandapower", "to_pandapower", "write_results"]
