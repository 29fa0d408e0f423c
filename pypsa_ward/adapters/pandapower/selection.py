"""Buses and branches as a pandapower user names them, in the names of the converted network."""

import warnings
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from pypsa_ward.adapters.pandapower.bus_branch import bus_branch_model
from pypsa_ward.adapters.pandapower.naming import element_names, listed
from pypsa_ward.adapters.pandapower.optional import Net
from pypsa_ward.errors import WardError, WardWarning

Element = tuple[str, int]  # table and index

BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance", "switch")
_TABLE_OF = {"Bus": "bus", "Line": "line", "Transformer": "trafo"}
_KINDS = ("bus", *BRANCH_TABLES, *_TABLE_OF)


def converted_names(net: Net, given: Any, option: str) -> list[Any]:
    """Translate the value of `option`. What is not recognised is passed on, for the network to judge."""
    is_one = isinstance(given, str) or not isinstance(given, Iterable) or _is_pair(given)
    entries = [given] if is_one else list(given)
    if not entries:
        return []
    directory = _Directory(net, option)
    names: list[Any] = []
    left_out: list[str] = []
    for entry in entries:
        elements = directory.find(entry)
        if not elements:
            names.append(tuple(entry) if isinstance(entry, list) else entry)
        for table, index in elements:
            names.extend(became := directory.became((table, index)))
            if not became:
                left_out.append(f"{table}_{index}")
    if left_out:
        message = f"{option}: {listed(left_out)}: out of service, cut off or bridged by a switch, so skipped"
        warnings.warn(message, WardWarning, stacklevel=4)
    return list(dict.fromkeys(names))


def _is_pair(entry: Any) -> bool:
    return isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[0], str) and entry[0] in _KINDS


class _Directory:
    """The elements that one option can name. A bare index refers to the first of its tables."""

    def __init__(self, net: Net, option: str) -> None:
        self.net, self.option = net, option
        self.tables = ("bus", *BRANCH_TABLES) if option == "keep" else BRANCH_TABLES
        model = bus_branch_model(net)
        live = model.positions(net.bus.index) < len(model.buses)
        buses = net.bus.index[live]
        self.buses = dict(zip(buses, model.bus_names(buses.to_series()), strict=True))
        self.branches = set(model.branches.query("bus0 != bus1").index)

    def find(self, entry: Any) -> list[Element]:
        """Return the elements that an index, a name or a pair with a table stands for."""
        kind, key = entry if isinstance(entry, list | tuple) and _is_pair(tuple(entry)) else (None, entry)
        table = _TABLE_OF.get(kind or "", kind)
        if table is not None and table not in self.tables:
            raise WardError(f"{self.option} takes branches, not {entry!r}.")
        if isinstance(key, bool | np.bool_):
            raise WardError(f"{self.option} takes indices or names, not a mask; pass table.index[mask].")
        if isinstance(key, Real):
            table = table or self.tables[0]
            if key not in self.net[table].index:
                raise WardError(f"{self.option}: net.{table} has no index {key}; check it.")
            return [(table, int(float(key)))]
        return self._called(key, table) if isinstance(key, str) else []

    def became(self, element: Element) -> list[str]:
        """Return the components that stand for an element: none if the conversion left it out."""
        table, index = element
        if table == "bus":
            return [self.buses[index]] if index in self.buses else []
        name = f"{table}_{index}"
        if table == "trafo3w" and self.option == "branch_outages":
            raise WardError(
                f"branch_outages: {name} is three branches, and an outage is the loss of one; "
                f"name a winding, such as '{name}_hv'."
            )
        parts = [f"{name}_{side}" for side in ("hv", "mv", "lv")] if table == "trafo3w" else [name]
        return [part for part in parts if part in self.branches]

    def _called(self, name: str, table: str | None) -> list[Element]:
        """A name such as ``bus_7`` means the index, unless only a table's ``name`` column can be meant."""
        namesakes = [found for found in self._by_name_column.get(name, []) if table in (None, found[0])]
        ours = self._by_our_name.get(name)
        if ours is not None and (table is None or (not namesakes and table == ours[0])):
            if namesakes and ours not in namesakes:
                message = (
                    f"{self.option}: {name!r} is taken as index {ours[1]} of net.{ours[0]}; "
                    f"for the element with that name, pass {namesakes[0]!r}"
                )
                warnings.warn(message, WardWarning, stacklevel=6)
            return [ours]
        # To keep or to watch one too many is harmless, but one more outage changes the optimum.
        if len(namesakes) > 1 and self.option == "branch_outages":
            raise WardError(f"branch_outages: {name!r} is the name of {listed(namesakes)}; pass those meant.")
        return namesakes

    @cached_property
    def _by_our_name(self) -> dict[str, Element]:
        return {
            name: (table, index)
            for table in self.tables
            for name, index in zip(
                element_names(table, self.net[table].index), self.net[table].index, strict=True
            )
        }

    @cached_property
    def _by_name_column(self) -> dict[str, list[Element]]:
        found = defaultdict(list)
        for table in self.tables:
            for index, name in self.net[table]["name"].dropna().items():
                # Most switches are no branch, and they are often called after their line.
                if table != "switch" or f"switch_{index}" in self.branches:
                    found[str(name)].append((table, index))
        return found
