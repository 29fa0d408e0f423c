"""A linopy model that passes everything on to another one."""

import copy
from collections.abc import Callable
from functools import cache
from typing import Any

import linopy


class ModelProxy(linopy.Model):
    """Forwards each attribute to the model that `source` returns, which is called on first use.

    A subclass lists in `own` the attributes that it defines itself.
    """

    __slots__ = ("source", "target")
    own: tuple[str, ...] = ()

    def __init__(self, source: Callable[[], linopy.Model]) -> None:
        object.__setattr__(self, "source", source)
        object.__setattr__(self, "target", cache(lambda: source()))

    def __getattribute__(self, name: str) -> Any:
        if name.startswith("__") or name in (*ModelProxy.__slots__, "is_built", *type(self).own):
            return object.__getattribute__(self, name)
        return getattr(self.target(), name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self.target(), name, value)

    @property
    def is_built(self) -> bool:
        return bool(self.target.cache_info().currsize)

    def __copy__(self) -> linopy.Model:
        return copy.copy(self.target())
