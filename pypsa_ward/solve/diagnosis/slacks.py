"""The rules that get slack variables, and the weight of each."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import linopy
import numpy as np
import xarray as xr

from pypsa_ward.adapters.linopy.sheet import add_term

_UNIT, _STORAGE = "(?P<c>Generator|Link|Process)", "(?P<c>StorageUnit|Store)"
_ONE_STATUS = 100.0  # counts as this many MW of a reserve
_NOISE = 1e-5

# The kind, the names of PyPSA's constraints, and the weight. What an operator gives up first weighs least.
RESERVE_WEIGHT, BRANCH_WEIGHT = 1.0, 2.0
RULES = (
    ("minimum up time", f"{_UNIT}-com-(up-time|status-min_up_time_must_stay_up)", _ONE_STATUS),
    ("minimum down time", f"{_UNIT}-com-(down-time|status-min_down_time_must_stay_up)", _ONE_STATUS),
    ("ramp up", f"{_UNIT}-(p-ramp_limit_up.*|com-p-current|com-partly-start-up)", 4.0),
    ("ramp down", f"{_UNIT}-(p-ramp_limit_down.*|com-p-before|com-partly-shut-down)", 4.0),
    ("set point", r"(?P<c>\w+)-(p|p_dispatch|p_store|s)_set", 4.0),
    ("storage level", f"{_STORAGE}-(state_of_charge|e)_set", 4.0),
    ("storage level", f"{_STORAGE}-(fix|ext)-(state_of_charge|e)-(lower|upper)", 5.0),
    ("energy limit", "(?P<c>Generator)-e_sum_m(in|ax)", 4.0),
    ("global constraint", "(?P<c>GlobalConstraint)-(?P<name>.*)", 4.0),
)
BALANCES = (("short supply", "(?P<c>Bus)(-meshed.*)?-nodal_balance", 1000.0),)


@dataclass(frozen=True)
class Slack:
    kind: str
    component: str
    variable: str
    weight: Any  # one number, or one for each of the variable's entries; zero where it breaks no rule
    name: str | None = None  # of the component, if the variable has no such dimension

    def costs(self, model: linopy.Model) -> xr.DataArray:
        labels = model.variables[self.variable].labels
        return ((labels >= 0) * self.weight).transpose(*labels.dims)

    def used(self, model: linopy.Model) -> Iterator[tuple[str, int | None, float]]:
        """The name, the snapshot's position and the amount, wherever the solution draws on it."""
        amounts = model.variables[self.variable].solution.fillna(0.0) * (self.costs(model) > 0)
        names = amounts.indexes.get("name")
        for position in np.argwhere(amounts.to_numpy() > _NOISE):
            at = dict(zip(amounts.dims, position.tolist(), strict=True))
            name = self.name if names is None else names[at["name"]]
            yield str(name), at.get("snapshot"), float(amounts.to_numpy()[tuple(position)])


def add_slacks(model: linopy.Model, rules: tuple[tuple[str, str, float], ...]) -> list[Slack]:
    slacks = []
    for constraint in list(model.constraints):
        for kind, pattern, weight in rules:
            if not (match := re.fullmatch(pattern, constraint)):
                continue
            rows = model.constraints[constraint]
            for side in {"<=": [-1], ">=": [1], "=": [1, -1]}[str(rows.sign.to_numpy().flat[0])]:
                name, exists = f"ward_slack_{len(model.variables)}", rows.labels >= 0
                variable = model.add_variables(xr.zeros_like(exists, dtype=float), name=name, mask=exists)
                add_term(model, constraint, side, variable.labels)
                own = "surplus" if kind == "short supply" and side < 0 else kind
                slacks.append(Slack(own, match["c"], name, weight, match.groupdict().get("name")))
    return slacks
