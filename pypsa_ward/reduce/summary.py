"""What a reduction did, read from its record."""

from __future__ import annotations

from html import escape

import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.pypsa.branches import Kept
from pypsa_ward.adapters.pypsa.record import read_record
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import SOLVE_COMMAND, Message, option
from pypsa_ward.reduce.hubs import split_factors

_BUSES = ("buses", "hubs", "helper buses")
_PRINTED = {
    "total buses": "buses in all",
    "buses": "  of the grid",
    "hubs": "  hubs (removed buses that keep their units)",
    "helper buses": "  helpers",
    "branches": "branches",
    "limited branches": "limited branches",
    "helper links": "helper links",
    "variables": "variables (estimate)",
    "constraints": "constraints (estimate)",
    "non-zeros": "non-zeros (estimate)",
}
_WHY: dict[str, str] = {Kept.NAMED: "named in " + option("keep")}
_PROMISES = {
    "solve": "Screened by solving: exact for the linear problem, a guess for the integer one. Run expand.",
    "named": "The possibly active branches were named, not screened: expand checks the others.",
}


def summary(reduced: Network) -> Summary:
    """Describe a network that `ward_reduce` returned, also after it has been saved and loaded.

    Examples
    --------
    >>> print(summary(reduced))
    >>> summary(reduced).to_frame().loc["total buses", "after"]
    """
    return Summary(reduced)


class Summary:
    """What a reduction did. It prints as a table; get one from `summary`."""

    def __init__(self, reduced: Network) -> None:
        self._network = reduced
        self._record = read_record(reduced)

    def to_frame(self) -> pd.DataFrame:
        """Counts ``before`` and ``after``.

        ``total buses`` is ``len(network.buses)``: the sum of ``buses`` (those of the grid), ``hubs`` and
        ``helper buses``. ``variables``, ``constraints`` and ``non-zeros`` estimate PyPSA's model, without
        outages; a record of format 1 lacks them.
        """
        return pd.DataFrame.from_dict(self._counts(), orient="index", columns=["before", "after"])

    @property
    def removed(self) -> pd.Series:
        """The number of buses that each step removed."""
        return pd.Series(self._record["removed"], name="buses", dtype=int)

    @property
    def active_branches(self) -> pd.MultiIndex:
        """The original branches with a limit that may bind, as (component, name)."""
        return self._branches("active_branches")

    @property
    def branch_outages(self) -> pd.MultiIndex:
        """The outages that the reduction is exact under, for ``optimize_security_constrained``."""
        return self._branches("branch_outages")

    @property
    def split_factors(self) -> pd.DataFrame:
        """K: the share of each hub's power (rows) that lands on each kept bus (columns)."""
        return split_factors(Tables(self._network), self._record["prefix"])

    @property
    def seconds(self) -> float:
        """The time that the reduction took."""
        return float(self._record["seconds"])

    @property
    def headline(self) -> str:
        """The line that `ward_reduce` logs."""
        counts = self._counts()
        parts = "grid {:,}, hubs {:,}, helpers {:,}".format(*(counts[part][1] for part in _BUSES))
        words = {
            "total buses": f"buses {{:,}} -> {{:,}} ({parts})",
            "branches": "branches {:,} -> {:,}",
            "non-zeros": "non-zeros about {:,} -> {:,}",
        }
        changes = ", ".join(text.format(*counts[row]) for row, text in words.items() if row in counts)
        return (
            f"Ward reduction: {changes}, "
            f"possibly active branches {len(self.active_branches):,}, {self.seconds:.1f} s"
        )

    @property
    def notes(self) -> list[str]:
        """What was kept and why, and what the reduction assumes."""
        record = self._record
        if "unreduced" in record:
            return [f"The network stays as it is, because {record['unreduced']}."]
        notes = [
            f"Screening {record['screening']!r} left {record['active_limits']} limits possibly active, "
            f"counting each period and direction. Shape: {record['shape']}."
        ]
        if record["removed"]:
            steps = ", ".join(f"{n} {step}" for step, n in record["removed"].items())
            notes.append(f"Buses removed: {steps}.")
        elif record["sizes"]["branches"][0]:
            notes.append(
                "No bus can go: each is protected, has a possibly active branch, or would add too many."
            )
        else:
            notes.append("No bus can go: the network has no lines or transformers.")
        notes += [f"Kept {n} buses: " + _WHY.get(why, why) + "." for why, n in record["protected"].items()]
        notes += [
            f"Left out {n} {what}, which PyPSA's optimiser ignores."
            for what, n in record["without_effect"].items()
        ]
        if record["shedding"]["left_out"]:
            notes.append(
                "Load shedding is assumed idle at removed buses ({left_out} left out, {kept} kept); "
                "expand checks that.".format(**record["shedding"])
            )
        if "cost_cap" in record:
            problem = "linearised problem" if record["cost_cap_is_relaxed"] else "objective"
            notes.append(
                f"Valid only for the present {problem}, at a cost of at most {record['cost_cap']:,.2f}."
            )
        if record["screening"] in _PROMISES:
            notes.append(_PROMISES[record["screening"]])
        if record["branch_outages"]:
            solve = Message("optimize_security_constrained", SOLVE_COMMAND)
            notes.append(f"Exact under {len(self.branch_outages)} outages: solve with " + solve + ".")
        if skipped := [name for _, name in record["skipped_outages"]]:
            notes.append(f"Outages left out because they split an island: {', '.join(skipped)}.")
        return notes

    def __repr__(self) -> str:
        return "\n".join([self.headline, "", self._printed().to_string(), "", *self.notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        return f"<p>{escape(self.headline)}</p>{self._printed().to_html()}<ul>{notes}</ul>"

    def _counts(self) -> dict[str, list[int]]:
        sizes = self._record["sizes"]
        total = [sum(sizes[part][when] for part in _BUSES) for when in (0, 1)]
        return {**sizes, "total buses": total, **self._record.get("problem", {})}

    def _printed(self) -> pd.DataFrame:
        frame = self.to_frame().filter(list(_PRINTED), axis="index")
        return frame.rename(index=_PRINTED).map("{:,}".format)

    def _branches(self, key: str) -> pd.MultiIndex:
        return pd.MultiIndex.from_frame(pd.DataFrame(self._record[key], columns=["component", "name"]))
