"""Exact Ward reduction for PyPSA and pandapower.

The names in ``__all__`` are the public interface. Every submodule but ``plot`` is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pypsa_ward.errors import WardError, WardWarning

if TYPE_CHECKING:
    from pypsa_ward import plot
    from pypsa_ward._demo import demo_network
    from pypsa_ward._expand import expand
    from pypsa_ward._optimize import optimize
    from pypsa_ward._plan import Plan, ward_plan
    from pypsa_ward._reduce import ward_reduce
    from pypsa_ward._summary import Summary, summary
    from pypsa_ward.adapters.files import read_case
    from pypsa_ward.adapters.pandapower import from_pandapower, to_pandapower
    from pypsa_ward.batch import optimize_batch
    from pypsa_ward.commitment.solvers.settings import paper_gurobi_options
    from pypsa_ward.grid import ActiveLimits, Grid
    from pypsa_ward.results.verify import Report, verify
    from pypsa_ward.screening import BoxScreener, LPScreener, Screener

# Loaded on first use, so that the command line can print its help without importing PyPSA.
_HOMES = {
    "_demo": ["demo_network"],
    "_expand": ["expand"],
    "_optimize": ["optimize"],
    "_plan": ["Plan", "ward_plan"],
    "_reduce": ["ward_reduce"],
    "_summary": ["Summary", "summary"],
    "results.verify": ["Report", "verify"],
    "adapters.files": ["read_case"],
    "adapters.pandapower": ["from_pandapower", "to_pandapower"],
    "batch": ["optimize_batch"],
    "commitment.solvers.settings": ["paper_gurobi_options"],
    "grid": ["ActiveLimits", "Grid"],
    "screening": ["BoxScreener", "LPScreener", "Screener"],
}

__all__ = [
    "ActiveLimits",
    "BoxScreener",
    "Grid",
    "LPScreener",
    "Plan",
    "Report",
    "Screener",
    "Summary",
    "WardError",
    "WardWarning",
    "demo_network",
    "expand",
    "from_pandapower",
    "optimize",
    "optimize_batch",
    "paper_gurobi_options",
    "plot",
    "read_case",
    "summary",
    "to_pandapower",
    "verify",
    "ward_plan",
    "ward_reduce",
]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module(f"{__name__}.plot")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
