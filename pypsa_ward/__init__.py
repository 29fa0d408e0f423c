"""Exact Ward reduction for PyPSA and pandapower.

``__init__.pyi`` lists the public names. Every submodule but ``plot`` and ``errors`` is private.
"""

import ast
import sys
from importlib import import_module
from importlib.resources import files
from types import ModuleType
from typing import Any

# Each name is loaded on first use, so that the command line can print its help without importing PyPSA.
_HOMES = {
    alias.name: str(statement.module)
    for statement in ast.parse(files(__name__).joinpath("__init__.pyi").read_text("utf-8")).body
    if isinstance(statement, ast.ImportFrom)
    for alias in statement.names
}
__all__ = sorted(_HOMES)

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


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _HOMES[name] == __name__:
        return import_module(f"{__name__}.{name}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # whatever scans sys.modules must not set off imports
            raise AttributeError(name)
        home = _FORMER_HOMES[self.__name__.removeprefix(f"{__name__}.")]
        return getattr(import_module(f"{__name__}.{home}"), name)


sys.modules.update({f"{__name__}.{old}": _Moved(f"{__name__}.{old}") for old in _FORMER_HOMES})
