"""What `verify` found."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

COLUMNS = ["kind", "component", "name", "snapshot", "outage", "excess"]
_WORDS = {
    "limit": "{component} {name!r} is {excess:.6g} MW over its limit at {snapshot}",
    "outage": "{component} {name!r} is {excess:.6g} MW over its limit at {snapshot} without {outage!r}",
    "balance": "the island of bus {name!r} is {excess:.6g} MW out of balance at {snapshot}",
    "capacity": "{component} {name!r} is {excess:.6g} MW outside its range at {snapshot}",
    "shedding": "the price at bus {name!r} is {excess:.6g} above the shedding penalty at {snapshot}",
    "stored flow": "the flow stored for {component} {name!r} is {excess:.6g} MW off at {snapshot}",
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
    """

    violations: pd.DataFrame
    checked_snapshots: int
    total_snapshots: int
    skipped_outages: list[str]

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
        curable = self.violations["kind"].isin(["limit", "outage", "shedding"])
        return list(dict.fromkeys(self.violations.loc[curable, "name"]))

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        scope = f"{self.checked_snapshots} of {self.total_snapshots} snapshots"
        if self.skipped_outages:
            scope += f"; {len(self.skipped_outages)} outages that split an island left out"
        if self.ok:
            return f"Check passed: every limit and balance holds ({scope})."
        found = []
        for kind, words in _WORDS.items():
            rows = self.violations[self.violations["kind"] == kind]
            if len(rows):
                others = f" (and {len(rows) - 1} more)" if len(rows) > 1 else ""
                found.append(words.format(**rows.iloc[0]) + others)
        return f"Check failed ({scope}): {'; '.join(found)}."

    def _worst(self, column: str) -> Any:
        branches = self.violations[self.violations["kind"].isin(["limit", "outage"])]
        return branches[column].iloc[0] if len(branches) else None
