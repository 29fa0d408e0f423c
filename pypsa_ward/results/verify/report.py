"""What `verify` found."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

COLUMNS = ["kind", "component", "name", "snapshot", "outage", "excess"]
OVERLOAD_COLUMNS = ["component", "name", "snapshot", "overload"]
_WORDS = {
    "left out": "the solve left out the {name}, which need extra_functionality=add_commitment_constraints",
    "limit": "{component} {name!r} is {excess:.6g} MW over its limit at {snapshot}",
    "outage": "{component} {name!r} is {excess:.6g} MW over its limit at {snapshot} without {outage!r}",
    "in service": "{component} {name!r} carries {excess:.6g} MW at {snapshot}, when it is not in_service",
    "interface": "interface {name!r} is {excess:.6g} MW beyond its limit at {snapshot}",
    "loss": "the loss of {component} {name!r} is {excess:.6g} MW outside its range at {snapshot}",
    "balance": "the island of bus {name!r} is {excess:.6g} MW out of balance at {snapshot}",
    "capacity": "{component} {name!r} is {excess:.6g} MW outside its range at {snapshot}",
    "cheaper": "shedding load at bus {name!r} gives a schedule that is {excess:.6g} cheaper",
    "shedding": "the price at bus {name!r} is {excess:.6g} above the shedding penalty at {snapshot}",
    "stored flow": "the flow stored for {component} {name!r} is {excess:.6g} MW off at {snapshot}",
    "minimum output": "{component} {name!r} is {excess:.6g} MW under its minimum output at {snapshot}",
    "set point": "{component} {name!r} is {excess:.6g} off its set point at {snapshot}",
    "energy limit": "{component} {name!r} is {excess:.6g} MWh outside its energy limits",
    "status": "the status of {component} {name!r} is {excess:.6g} outside its range at {snapshot}",
    "status set": "{component} {name!r} does not have its status_set at {snapshot}",
    "integrality": "a decision of {component} {name!r} is {excess:.6g} from a whole number at {snapshot}",
    "start-up": "the start-up of {component} {name!r} does not fit its status at {snapshot}",
    "shut-down": "the shut-down of {component} {name!r} does not fit its status at {snapshot}",
    "minimum up time": "{component} {name!r} is off within its minimum up time at {snapshot}",
    "minimum down time": "{component} {name!r} is on within its minimum down time at {snapshot}",
    "ramp up": "{component} {name!r} ramps up {excess:.6g} MW too far at {snapshot}",
    "ramp down": "{component} {name!r} ramps down {excess:.6g} MW too far at {snapshot}",
    "maintenance": "the maintenance of {component} {name!r} has the wrong number or length of events",
    "level": "the level of {component} {name!r} is {excess:.6g} MWh outside its range at {snapshot}",
    "spill": "the spill of {component} {name!r} is {excess:.6g} MW outside its range at {snapshot}",
    "storage power": "{component} {name!r} is {excess:.6g} MW off its dispatch less charging at {snapshot}",
    "storage balance": "{component} {name!r} is {excess:.6g} MWh off its storage balance at {snapshot}",
    "port": "a port of {component} {name!r} is {excess:.6g} MW off its share of the dispatch at {snapshot}",
    "nominal": "the capacity of {component} {name!r} is {excess:.6g} outside its range",
    "modularity": "the capacity of {component} {name!r} is {excess:.6g} from a whole number of modules",
    "capacity per bus": "the capacity at bus {name!r} is {excess:.6g} outside its limit",
    "growth": "carrier {name!r} grows by {excess:.6g} more than its limit",
    "global constraint": "global constraint {name!r} is missed by {excess:.6g}",
    "reserve": "reserve {name!r} is {excess:.6g} MW short at {snapshot}",
    "reserve held": "the reserve of {component} {name!r} is {excess:.6g} MW outside its room at {snapshot}",
    "reserve ramp": "the reserve of {component} {name!r} is {excess:.6g} MW beyond its ramp at {snapshot}",
    "reserve response": "{component} {name!r} holds {excess:.6g} MW more than it ramps in time at {snapshot}",
    "reserve offline": "{component} {name!r} holds {excess:.6g} MW more than a start gives at {snapshot}",
    "reserve energy": "the reserve of {component} {name!r} lacks {excess:.6g} MWh at {snapshot}",
    "start-up tier": "the start of {component} {name!r} at {snapshot} is charged too warm a tier",
    "objective": "the objective is {excess:.6g} off the costs in the tables",
}


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """The outcome of `verify`. It is true when the check passed, and prints what failed.

    Attributes
    ----------
    violations : pandas.DataFrame
        One row for each component that fails a check, at its worst snapshot, worst first. The columns
        are ``kind``, ``component``, ``name``, ``snapshot``, ``outage`` and ``excess``.
    checked_snapshots, total_snapshots : int
        Snapshots without any result are not checked.
    skipped_outages : list of str
        Outages that split an island, and so were not checked.
    unchecked : list of str
        What else could not be checked, such as a callback's own rows. It does not fail the check.
    overloads : pandas.DataFrame
        One row for each soft limit and snapshot with an overload that was paid for, largest first. The
        columns are ``component``, ``name``, ``snapshot`` and ``overload``. They do not fail the check.
    """

    violations: pd.DataFrame
    checked_snapshots: int
    total_snapshots: int
    skipped_outages: list[str]
    unchecked: list[str] = field(default_factory=list)
    overloads: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=OVERLOAD_COLUMNS))

    def __setstate__(self, state: dict[str, Any]) -> None:
        newer = {"unchecked": [], "overloads": pd.DataFrame(columns=OVERLOAD_COLUMNS)}  # than some pickles
        self.__dict__.update(newer | state)

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return bool(self.violations.empty)

    @property
    def worst_branch(self) -> str | None:
        """The branch that is furthest over its limit, if any is."""
        return self._worst("name")

    @property
    def worst_snapshot(self) -> Any:
        """When it is."""
        return self._worst("snapshot")

    @property
    def worst_outage(self) -> str | None:
        """The branch whose loss causes it, or None on the intact grid."""
        outage = self._worst("outage")
        return None if pd.isna(outage) else outage

    @property
    def excess(self) -> float:
        """By how many MW."""
        return float(self._worst("excess") or 0.0)

    @property
    def keep(self) -> list[str]:
        """The overloaded branches and the buses that needed their shedding, for ``ward_reduce(keep=...)``."""
        curable = self.violations["kind"].isin(["limit", "outage", "shedding", "cheaper"])
        return list(dict.fromkeys(self.violations.loc[curable, "name"]))

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        scope = f"{self.checked_snapshots} of {self.total_snapshots} snapshots"
        if self.skipped_outages:
            scope += f"; outages left out since they split an island: {len(self.skipped_outages)}"
        rest = f" Not checked: {'; '.join(self.unchecked)}." if self.unchecked else ""
        if len(self.overloads):
            largest = _in_words(
                "{overload:.6g} MW on {component} {name!r} at {snapshot}", self.overloads.iloc[0]
            )
            rest = f" Overloads paid for: {len(self.overloads)}, up to {largest}.{rest}"
        if self.ok:
            limit = "hard limit" if len(self.overloads) else "limit"
            return f"Check passed: every {limit} and balance holds ({scope}).{rest}"
        found = []
        for kind, words in _WORDS.items():
            rows = self.violations[self.violations["kind"] == kind]
            if len(rows):
                others = f" (and {len(rows) - 1} more)" if len(rows) > 1 else ""
                found.append(_in_words(words, rows.iloc[0]) + others)
        return f"Check failed ({scope}): {'; '.join(found)}.{rest}"

    def _worst(self, column: str) -> Any:
        branches = self.violations[self.violations["kind"].isin(["limit", "outage"])]
        return branches[column].iloc[0] if len(branches) else None


def _in_words(words: str, row: pd.Series) -> str:
    return words.format(**dict(row) | {"snapshot": _spelt_out(row["snapshot"])})


def _spelt_out(snapshot: Any) -> str:
    """A scenario or an investment period comes in a tuple with its snapshot."""
    return " / ".join(map(_spelt_out, snapshot)) if isinstance(snapshot, tuple) else str(snapshot)
