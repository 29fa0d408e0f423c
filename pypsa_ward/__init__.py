"""Exact Ward reduction for PyPSA and pandapower.

The names in ``__all__`` are the public interface. Every submodule but ``plot`` is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pypsa_ward.errors import WardError, WardWarning

if TYPE_CHECKING:
    from pypsa_ward import plot
    from pypsa_ward.adapters.pandapower import from_pandapower, to_pandapower
    from pypsa_ward.batch import optimize_batch
    from pypsa_ward.demo.network import demo_network
    from pypsa_ward.files import read_case
    from pypsa_ward.grid import ActiveLimits, Grid
    from pypsa_ward.reduce.expand import expand
    from pypsa_ward.reduce.plan import Plan, ward_plan
    from pypsa_ward.reduce.summary import Summary, summary
    from pypsa_ward.reduce.ward_reduce import ward_reduce
    from pypsa_ward.results.verify import Report, verify
    from pypsa_ward.screening import BoxScreener, LPScreener, Screener
    from pypsa_ward.solve.optimize import optimize
    from pypsa_ward.solvers.settings import paper_gurobi_options

# Loaded on first use, so that the command line can print its help without importing PyPSA.
_HOMES = {
    "demo.network": ["demo_network"],
    "reduce.expand": ["expand"],
    "solve.optimize": ["optimize"],
    "reduce.plan": ["Plan", "ward_plan"],
    "reduce.ward_reduce": ["ward_reduce"],
    "reduce.summary": ["Summary", "summary"],
    "results.verify": ["Report", "verify"],
    "files": ["read_case"],
    "adapters.pandapower": ["from_pandapower", "to_pandapower"],
    "batch": ["optimize_batch"],
    "solvers.settings": ["paper_gurobi_options"],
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
