"""Exact Ward reduction for PyPSA and pandapower.

``__init__.pyi`` lists the public names. Every submodule but ``plot`` and ``errors`` is private.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

import lazy_loader

# Each name is loaded on first use, so that the command line can print its help without importing PyPSA.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# Pickles name the module that a class or function stood in when they were written.
_FORMER_HOMES = {
    "_envelope": "reduce.plan_range",
    "_expand": "reduce.expand",
    "_layout": "reduce.layout",
    "_optimize": "solve.optimize",
    "_plan": "reduce.plan",
    "_reduce": "reduce.ward_reduce",
    "_report": "results.verify.report",
    "_summary": "reduce.summary",
    "_verify": "results.verify",
    "reduction": "elimination",
    "reduction.engine": "elimination.engine",
    "reduction.graph": "elimination.graph",
}


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # whatever scans sys.modules must not set off imports
            raise AttributeError(name)
        home = _FORMER_HOMES[self.__name__.removeprefix(f"{__name__}.")]
        return getattr(import_module(f"{__name__}.{home}"), name)


sys.modules.update({f"{__name__}.{old}": _Moved(f"{__name__}.{old}") for old in _FORMER_HOMES})
