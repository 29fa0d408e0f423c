"""Tables with a row for each component."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pypsa_ward.adapters.pypsa.operating.inventory import is_operating_input
from pypsa_ward.errors import WardError
from pypsa_ward.files.limits import LABEL_BYTES, claim
from pypsa_ward.files.omissions import did_you_mean, warn, warn_about, with_suggestions
from pypsa_ward.files.tables.headings import Headings
from pypsa_ward.files.tables.table import Escaped, Table, looks_like_a_note

_PORT = re.compile(r"bus\d*")
_REQUIRED_PORTS = ("bus", "bus0", "bus1")  # a link need not use its further ones
# Those that we write, and those that PyPSA adds during a solve without listing them as attributes.
_OTHER_COLUMNS = re.compile(r"label|target_p|s_nom_emergency|(ward|mu)_\w+|v_nom|obj|")
_OUR_NUMBERS = re.compile(
    r"(overload|shortfall)_penalty|(reserve|offline)_(cost|limit)_\w+|start_up_(cost|delay)_\d+"
)
_TEXT = ("string", "geometry")


@dataclass(frozen=True)
class StaticTable:
    """The table of one kind of component, such as "generators"."""

    table: Table
    headings: Headings
    exported: bool  # by PyPSA, which also writes the columns that its user added

    @property
    def kind(self) -> str:
        return self.headings.components.list_name

    @cached_property
    def header(self) -> list[str]:
        """The attribute of each column; without one called "name", the first holds the names."""
        header = [self.headings.attribute(heading) for heading in self.table.header]
        if "name" not in header:
            if header[0] in self.headings.attributes.values():
                raise WardError(f'{self.table.title} has no column "name"')
            if header[0]:
                warn(f'{self.table.title} has no heading "name", so the names are those under "{header[0]}"')
            header[0] = "name"
        self.table.require_unique(filter(None, header), "column")
        return header

    @property
    def ports(self) -> list[str]:
        """The attributes that must name a bus. A global constraint may, and need not."""
        known = () if self.kind == "global_constraints" else self.headings.attributes
        return [port for port in _REQUIRED_PORTS if port in known]

    def mentions(self) -> set[str]:
        """Return the names of buses, carriers and types that the components refer to."""
        columns = [n for n, name in enumerate(self.header) if re.fullmatch(r"bus\d*|carrier|type", name)]
        cells = set(self.table.cells[:, columns].ravel().tolist())
        return cells | {cell.strip() for cell in cells}

    def add_to(
        self, dataset: xr.Dataset, mentioned: Collection[str], buses: Collection[str]
    ) -> dict[str, list[str]]:
        """Add the components, and return by attribute those whose empty cell became a default."""
        header, title = self.header, self.table.title
        for port in self.ports if len(self.table.cells) else ():
            if port not in header:
                near = did_you_mean(port, header).replace("did you mean", "is it")
                raise WardError(f'{title} has no column "{port}"{near}')
        table = self.table.without_notes(lambda row: self._is_note(row, mentioned))
        if not len(table.cells):
            return {}
        claim(len(table.cells) * LABEL_BYTES, title)
        names = table.texts(header.index("name"))
        table.require(names != "", header.index("name"), "is no name")
        table.require_unique(names, "name")
        self._warn_of_spaces(names, typed=not self.exported)
        dataset.coords[f"{self.kind}_i"] = names
        self._warn_of_unknown_columns()

        described = [self.headings.described(attribute) for attribute in header]
        types = ["" if about is None else about["type"] for about in described]
        numeric = [column for column, kind in enumerate(types) if kind not in ("", "boolean", *_TEXT)]
        numbers = dict(zip(numeric, table.numbers(numeric).T, strict=True))
        defaulted = {}
        for column, (attribute, about) in enumerate(zip(header, described, strict=True)):
            if attribute in ("name", ""):
                continue
            self.headings.check_unit(table.header[column], title)
            values: NDArray[Any]
            is_empty = not any(table.cells[:, column])
            if _OUR_NUMBERS.fullmatch(attribute) or (is_empty and is_operating_input(attribute)):
                values = table.numbers([column])[:, 0]
            elif about is None:
                values = table.inferred(column, numeric)
            elif _PORT.fullmatch(attribute):
                values = _bus_names(table, column, buses, required=attribute in self.ports)
            elif about["type"] in _TEXT:
                values = table.texts(column)
                self._warn_of_spaces(values, typed=about["status"] != "Output")
            elif about["type"] == "boolean":
                values = table.truths(column, about["default"])
                defaulted[attribute] = list(names[[not cell.strip() for cell in table.cells[:, column]]])
            else:
                empty = np.isnan(numbers[column])
                values = np.where(empty, about["default"], numbers[column])
                if about["type"] == "int":
                    table.require(values == np.floor(values), column, "is not a whole number")
                if needs_a_value(self.kind, about):
                    defaulted[attribute] = list(names[empty])
            dataset[f"{self.kind}_{attribute}"] = (f"{self.kind}_i", values)
        return defaulted

    def _is_note(self, row: Sequence[str], mentioned: Collection[str]) -> bool:
        """Say whether a row is no component: nothing ties it to the network, and it reads as a remark."""
        name = row[self.header.index("name")]
        alone = sum(map(bool, row)) == 1
        if self.ports:
            ends = [row[self.header.index(port)] for port in self.ports]
            if not any(ends):
                return alone or not name or looks_like_a_note(name)
            commented_out = name.startswith("# ") and type(name) is not Escaped
            return commented_out or (not name and alone and looks_like_a_note("".join(ends)))
        if name and name in mentioned:
            return False
        if self.kind == "buses":
            return not name or looks_like_a_note(name) or (alone and len(row) > 1)
        return not name or (alone and looks_like_a_note(name))

    def _warn_of_spaces(self, texts: NDArray[np.object_], *, typed: bool) -> None:
        """Name padded texts. Unless someone may have `typed` them, spaces at the end are the name's own."""
        strip = str.strip if typed else str.lstrip
        padded = (repr(text) for text in dict.fromkeys(texts) if text != strip(text))
        warn_about(padded, f"{self.table.title}: the spaces around {{}} were kept as part of the text")

    def _warn_of_unknown_columns(self) -> None:
        title, known = self.table.title, self.headings.attributes.values()
        unknown = [
            name
            for name in self.header
            if self.headings.described(name) is None
            and not (_OTHER_COLUMNS.fullmatch(name) or is_operating_input(name))
            and (not self.exported or did_you_mean(name, set(known) - set(self.header), cutoff=0.85))
        ]
        message = f"{title}: these columns are kept, but mean nothing to PyPSA: {{}}"
        warn_about(with_suggestions(unknown, known), message)
        nameless = (str(column + 1) for column, name in enumerate(self.header) if not name)
        warn_about(nameless, f"{title}: column {{}} has no heading and was not read")


def needs_a_value(kind: str, about: pd.Series) -> bool:
    """Say whether an empty cell hides something: for most set-points and limits, it means "none"."""
    is_input = str(about["status"]).startswith("Input")
    return is_input and (not pd.isna(about["default"]) or (kind, about.name) == ("loads", "p_set"))


def _bus_names(table: Table, column: int, buses: Collection[str], *, required: bool) -> NDArray[np.object_]:
    names = [cell if cell in buses else cell.strip() for cell in table.texts(column)]
    for row, bus in enumerate(names):
        if bus not in buses and (bus or required):
            table.refuse(row, column, f"is not a name among the buses{did_you_mean(bus, buses)}")
    return np.array(names, dtype=object)
