"""What `diagnose` found."""

from dataclasses import dataclass

import pandas as pd

COLUMNS = ["kind", "component", "name", "snapshot", "outage", "amount"]
_SHOWN = 3  # components of each kind
_WORDS = {
    "short supply": "bus {name!r} lacks {amount:.6g} MW",
    "surplus": "bus {name!r} cannot take {amount:.6g} MW",
    "limit": "{component} {name!r} needs {amount:.6g} MW more than its rating",
    "outage": "{component} {name!r} needs {amount:.6g} MW more than its rating without {outage!r}",
    "interface": "interface {name!r} needs {amount:.6g} MW more than its limit",
    "own constraint": "your constraint {name!r} is missed by {amount:.6g}",
    "status set": "{component} {name!r} cannot keep its status_set",
    "range": "{component} {name!r} has a minimum {amount:.6g} MW above its maximum",
    "capacity": "the bounds on the capacity of {component} {name!r} contradict each other by {amount:.6g}",
    "reserve": "reserve {name!r} is {amount:.6g} MW short",
    "minimum up time": "{component} {name!r} has to be off within its minimum up time",
    "minimum down time": "{component} {name!r} has to run within its minimum down time",
    "ramp up": "{component} {name!r} has to ramp up {amount:.6g} MW more than it can",
    "ramp down": "{component} {name!r} has to ramp down {amount:.6g} MW more than it can",
    "set point": "{component} {name!r} has to be {amount:.6g} MW off its set point",
    "storage level": "the level of {component} {name!r} is {amount:.6g} MWh off what it may be",
    "energy limit": "{component} {name!r} is {amount:.6g} MWh outside its energy limits",
    "global constraint": "global constraint {name!r} is missed by {amount:.6g}",
}


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis:
    """The outcome of `diagnose`. It prints the causes in words.

    Attributes
    ----------
    causes : pandas.DataFrame
        One row for each rule and snapshot that has to be relaxed, largest first. The columns are ``kind``,
        ``component``, ``name``, ``snapshot``, ``outage`` and ``amount``.
    feasible : bool or None
        Whether the network has a schedule as it is. None if the solver stopped before that was settled.
    condition : str
        How the solve of the relaxed problem ended. Unless it is "optimal", a smaller relaxation may do.
    unseen : tuple of str
        What the last solve had and the diagnosis could not see, such as a callback.
    """

    causes: pd.DataFrame
    feasible: bool | None
    condition: str
    unseen: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return self._in_words() + "".join(f"\nNot seen: {what}." for what in self.unseen)

    def _in_words(self) -> str:
        if self.feasible:
            return "The network is feasible."
        if self.feasible is None and self.causes.empty:
            return f"No cause was found: the search ended as {self.condition!r}."
        if self.causes.empty:
            return (
                "Infeasible whatever the loads, limits and reserves: look for a component whose own data "
                "contradict each other, such as more maintenance than the horizon has room for."
            )
        lines = ["Infeasible. The smallest change that gives a schedule:"]
        if self.condition != "optimal":
            lines = [f"The search ended as {self.condition!r}. This change gives a schedule:"]
        for kind, words in _WORDS.items():
            groups = list(self.causes[self.causes["kind"] == kind].groupby(["component", "name"], sort=False))
            for _, rows in groups[:_SHOWN]:
                worst = rows.iloc[0]
                when = "" if worst["snapshot"] is None else f" at {worst['snapshot']}"
                others = f" (the worst of {len(rows)} snapshots)" * (len(rows) > 1)
                lines.append(f"- {words.format(**worst)}{when}{others}")
            if len(groups) > _SHOWN:
                lines.append(f"- and {len(groups) - _SHOWN} more of the kind {kind!r}")
        return "\n".join(lines)
