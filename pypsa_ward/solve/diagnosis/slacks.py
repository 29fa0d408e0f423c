"""The rules that get slack variables, and the weight of each."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import linopy
import numpy as np
import xarray as xr

from pypsa_ward.adapters.linopy.sheet import add_term
from pypsa_ward.adapters.pypsa.compat import modelled_snapshots
from pypsa_ward.adapters.pypsa.operating.inventory import FIXED_STATUS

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
FIXED_STATUSES = (("status set", f"{FIXED_STATUS}_{_UNIT}", 1.5 * _ONE_STATUS),)
BALANCES = (("short supply", "(?P<c>Bus)(-meshed.*)?-nodal_balance", 1000.0),)
# For a component whose own data contradict each other. A reserve states the rows on its range again.
OWN_BOUNDS = (
    (
        "range",
        r"(ward_reserve_)?(?P<c>[A-Za-z]+)[-_](fix|ext|com)[-_](p|p_dispatch|p_store)[-_](lower|upper).*",
        1e4,
    ),
    ("capacity", r"(?P<c>\w+)-(ext-[pse]_nom-(lower|upper)|[pse]_nom_set)", 1e4),
)
RATINGS = (("limit", "(?P<c>Line|Transformer)-(fix|ext)-s-(lower|upper)", BRANCH_WEIGHT),)  # beside losses
_OWN_CONSTRAINT = 3.0


@dataclass(frozen=True)
class Slack:
    kind: str
    component: str
    variable: str
    weight: Any  # one number, or one for each of the variable's entries; zero where it breaks no rule
    name: str | None = None  # of the component or the constraint, in place of the variable's own names

    def costs(self, model: linopy.Model) -> xr.DataArray:
        labels = model.variables[self.variable].labels
        return ((labels >= 0) * self.weight).transpose(*labels.dims)

    def used(self, model: linopy.Model) -> Iterator[tuple[str, int | None, float]]:
        """The name, the snapshot's position and the amount, wherever the solution draws on it."""
        amounts = model.variables[self.variable].solution.fillna(0.0) * (self.costs(model) > 0)
        names, rows = amounts.indexes.get("name"), amounts.indexes.get("snapshot")
        periods = None if rows is None else modelled_snapshots(model).get_indexer(list(rows))
        for position in np.argwhere(amounts.to_numpy() > _NOISE):
            at = dict(zip(amounts.dims, position.tolist(), strict=True))
            name = names[at["name"]] if self.name is None and names is not None else self.name
            period = None if periods is None else int(periods[at["snapshot"]])
            yield str(name), period, float(amounts.to_numpy()[tuple(position)])


def own_rules(constraints: Iterable[str]) -> tuple[tuple[str, str, float], ...]:
    """Return a rule for each of a callback's constraints."""
    return tuple(
        ("own constraint", f"(?P<c>)(?P<name>{re.escape(name)})", _OWN_CONSTRAINT) for name in constraints
    )


def add_slacks(model: linopy.Model, rules: tuple[tuple[str, str, float], ...]) -> list[Slack]:
    slacks = []
    for constraint in list(model.constraints):
        for kind, pattern, weight in rules:
            if not (match := re.fullmatch(pattern, constraint)):
                continue
            rows = model.constraints[constraint]
            signs = set(np.unique(rows.sign.to_numpy()))
            for side in [1] * bool(signs & {">=", "="}) + [-1] * bool(signs & {"<=", "="}):
                name, exists = f"ward_slack_{len(model.variables)}", rows.labels >= 0
                variable = model.add_variables(xr.zeros_like(exists, dtype=float), name=name, mask=exists)
                add_term(model, constraint, side, variable.labels)
                own = "surplus" if kind == "short supply" and side < 0 else kind
                slacks.append(Slack(own, match["c"], name, weight, match.groupdict().get("name")))
    return slacks
