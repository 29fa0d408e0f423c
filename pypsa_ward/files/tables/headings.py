"""From a heading as someone typed it to PyPSA's attribute."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from pypsa_ward.errors import WardError

_WITH_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")
_FURTHER_PORT = re.compile(r"(bus|efficiency|rate|delay|cyclic_delay|p)(?:[2-9]|[1-9]\d+)")
_CURRENCY = re.compile(r"^(?:eur|euro|usd|gbp|chf|[€$£])(?=/|$)")
_SAME_UNIT = {"mva": "mw", "pu": "perunit", "-": "perunit", "ω": "ohm", "ohms": "ohm", "h": "hours"}


@dataclass(frozen=True)
class Headings:
    """The attributes of one kind of component."""

    components: Any  # PyPSA's

    @cached_property
    def attributes(self) -> dict[str, str]:
        """The attributes, by their names in lower case."""
        return {name.lower(): name for name in self.components.defaults.index}

    def likeness(self, row: list[str]) -> float:
        """Count the cells of a row that are headings. One attribute alone could be a title or a name."""
        found = {self.attribute(cell) for cell in row} & set(self.attributes.values())
        return len(found) if "name" in found or len(row) > 1 else 0

    def attribute(self, heading: str) -> str:
        """Return the attribute that a heading spells, or else the heading itself."""
        heading = str(heading).strip()
        match = _WITH_UNIT.fullmatch(heading[:100])
        plain = re.sub(r"[\s-]+", "_", (match[1] if match else heading).lower())
        if plain == self.components.name.lower() and plain not in self.attributes:
            return "name"  # as PyPSA wrote it before version 1
        return self.attributes.get(plain, plain if self.described(plain) is not None else heading)

    def described(self, attribute: str) -> pd.Series | None:
        """Return PyPSA's description of an attribute; a further port has that of the first."""
        defaults = self.components.defaults
        names = [attribute]
        if (match := _FURTHER_PORT.fullmatch(attribute)) and self.components.name in ("Link", "Process"):
            names += [f"{match[1]}1", match[1]]
        return next((defaults.loc[name] for name in names if name in defaults.index), None)

    def check_unit(self, heading: str, title: str) -> None:
        """Refuse a heading that states another unit than PyPSA's."""
        match = _WITH_UNIT.fullmatch(heading.strip()[:100])
        described = self.described(self.attribute(heading))
        if match and described is not None and _plain(match[2]) != _plain(unit := str(described["unit"])):
            expected = "no unit" if unit in ("nan", "n/a") else unit
            raise WardError(
                f'{title}, column "{heading}": PyPSA expects {expected}; convert the column and its heading'
            )


def _plain(unit: str) -> str:
    unit = _CURRENCY.sub("currency", re.sub(r"[\s.]", "", unit.lower()))
    return "perunit" if unit.startswith("perunit") else _SAME_UNIT.get(unit, unit)
