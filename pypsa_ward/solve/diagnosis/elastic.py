"""PyPSA's model with a slack on each rule, and the least total slack as its objective."""

from dataclasses import replace
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from pypsa import Network

from pypsa_ward.adapters.linopy.matrices import Matrices
from pypsa_ward.adapters.linopy.run import run
from pypsa_ward.adapters.linopy.sheet import weighted_sum
from pypsa_ward.adapters.pypsa.adding import unused_names
from pypsa_ward.adapters.pypsa.model_names import TIGHTENING
from pypsa_ward.adapters.pypsa.operating.interfaces import OVERLOAD, interface_names
from pypsa_ward.adapters.pypsa.operating.reserves import reserve_names
from pypsa_ward.adapters.pypsa.operating.soft_limits import PENALTY, overload_penalty
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.model.from_linopy import ComponentModel
from pypsa_ward.model.linopy_problem import LinopyProblem
from pypsa_ward.model.outage_rows import add_outage_rows, branch_values
from pypsa_ward.model.outages import NO_OUTAGES, case_labels, outages_of, topologies_of
from pypsa_ward.solve.diagnosis.causes import COLUMNS
from pypsa_ward.solve.diagnosis.slacks import (
    BRANCH_WEIGHT,
    FIXED_STATUSES,
    RATINGS,
    RESERVE_WEIGHT,
    RULES,
    Slack,
    add_slacks,
    own_rules,
)
from pypsa_ward.solve.request import Request
from pypsa_ward.solve.routes.admission import admit
from pypsa_ward.solve.routes.stock import build_for_pypsa, has_feasible_solution
from pypsa_ward.solve.whole_model import build
from pypsa_ward.solvers.unsupported import UnsupportedError


class ElasticProblem:
    """PyPSA's model of a private `network`, with slacks on its rules and their sum as the objective."""

    def __init__(self, network: Network, request: Request) -> None:
        _give_each_load_a_balance(network)
        self.request, self.tables = request, Tables(network, request.snapshots)
        self.slacks: list[Slack] = []
        is_lossy = bool(request.for_the_model.get("transmission_losses"))  # which rules out soft limits
        ours = _soften(self.tables, () if is_lossy else PASSIVE)
        self.study: Study | None = None
        callback, added = request.extra_functionality, list[str]()

        def loosen(model: linopy.Model) -> None:
            self.slacks += add_slacks(model, RULES + RATINGS * is_lossy)

        def noting_what_it_adds(network: Network, snapshots: Any) -> None:
            assert callback is not None
            before = set(network.model.constraints)
            callback(network, snapshots)
            added.extend(name for name in network.model.constraints if name not in before)
            if tighter := [name for name in added if name.startswith(TIGHTENING)]:  # they allow no slack
                network.model.remove_constraints(tighter)

        request = replace(request, extra_functionality=callback and noting_what_it_adds)
        try:
            self.study = admit(network, request)
        except UnsupportedError as why:
            whole = build_for_pypsa(network, request, why, loosen)
        else:
            whole = build(network, request, NO_OUTAGES, self.study, loosen)
        self.model, self._lazy = whole.model, self.study is not None
        self.outages = None if self.study is None else outages_of(self.study, request.security)[0]
        if whole.is_edited:
            self._give_up_our_methods()
        self.slacks += add_slacks(self.model, FIXED_STATUSES + own_rules(added))
        for slack in ours:
            if slack.variable in self.model.variables:
                names = self.model.variables[slack.variable].indexes["name"]
                weight = slack.weight[:, self.tables.names(slack.component).get_indexer(names)]
                self.slacks.append(replace(slack, weight=xr.DataArray(weight, dims=("snapshot", "name"))))

    def solve(self) -> tuple[str, bool]:
        """The condition, and whether the model holds a solution."""
        model, request = self.model, self.request
        self._minimise_slacks()
        if self.study is not None and self._lazy:
            try:
                matrices = Matrices(model)
                matrices.require_plain()
                problem = LinopyProblem(ComponentModel(self.study, matrices), self.outages, tight=False)
                if (answer := request.solve(problem, self.study)).schedule is not None:
                    problem.assign(answer)
                return answer.condition, answer.schedule is not None
            except UnsupportedError:
                self._give_up_our_methods()
        ran = run(model, request.settings, request.for_a_stock_solve(integer="MI" in model.type))
        return ran.condition, ran.status == "ok" and (
            ran.condition == "optimal" or has_feasible_solution(model, request)
        )

    def causes(self) -> pd.DataFrame:
        lost = self._outages_behind_overloads()
        rows: dict[tuple[Any, ...], float] = {}
        found = [
            (amount, slack, name, period)
            for slack in self.slacks
            for name, period, amount in slack.used(self.model)
        ]
        for amount, slack, name, period in sorted(found, key=lambda entry: -entry[0]):
            outage = lost.get((slack.component, name, period)) if slack.kind == "limit" else None
            snapshot = None if period is None else self.tables.period(period)
            key = (slack.kind if outage is None else "outage", slack.component, name, snapshot, outage)
            rows.setdefault(key, amount)  # several rows may state one rule
        table = pd.DataFrame([(*key, amount) for key, amount in rows.items()], columns=COLUMNS, dtype=object)
        return table.astype({"amount": float})

    def _give_up_our_methods(self) -> None:
        self._lazy = False
        if self.study is not None and self.outages is not None:
            add_outage_rows(self.model, self.study, self.outages)

    def _minimise_slacks(self) -> None:
        first = next(variable for _, variable in self.model.variables.items() if (variable.labels >= 0).any())
        weights, labels = [np.zeros(1)], [np.array([int(first.labels.max())])]  # an objective needs a term
        for slack in self.slacks:
            costs = slack.costs(self.model).to_numpy()
            weights.append(costs[costs > 0])
            labels.append(self.model.variables[slack.variable].labels.to_numpy()[costs > 0])
        total = weighted_sum(self.model, np.concatenate(weights), np.concatenate(labels))
        self.model.add_objective(total, overwrite=True)

    def _outages_behind_overloads(self) -> dict[tuple[str, str, int | None], str]:
        """By branch and period: the outage that overloads it most, unless the intact grid does."""
        if self.study is None or self.outages is None:
            return {}
        study = self.study
        flows = branch_values(self.model, study, "s", "solution", 0.0)
        intact = (abs(flows) - study.branches.rating[:, study.in_grid]).clip(min=0)
        labels, found = case_labels(study, self.request.security), {}
        for (power_flow, outages), at in topologies_of(study, self.outages).each():
            assert outages is not None
            excess, cause, _ = outages.on(power_flow, outages.rating[at]).worst(flows[at], 0.0)
            periods = np.arange(len(flows))[at].tolist()
            for t, k in np.argwhere(excess > intact[at] + 1e-6).tolist():
                found[*labels[k], periods[t]] = labels[cause[t, k]][1]
        return dict(found)


def _give_each_load_a_balance(network: Network) -> None:
    """PyPSA refuses to build the balance of a bus at which nothing can move, so it gets an idle generator."""
    tables = Tables(network)
    ends = [
        tables.bus_numbers(c, end)[tables.active(c).all(axis=0)] for c in PASSIVE for end in ("bus0", "bus1")
    ]
    supplied = tables.bus_numbers("Generator")[tables.active("Generator").all(axis=0)]
    alone = tables.buses[np.setdiff1d(tables.bus_numbers("Load"), np.concatenate([[-1], supplied, *ends]))]
    if len(alone):
        names = unused_names(alone + " idle", tables.names("Generator"))
        tables.append("Generator", pd.DataFrame({"bus": alone.to_numpy()}, names))


def _soften(tables: Tables, branches: tuple[str, ...]) -> list[Slack]:
    """Give every limit and reserve a penalty, so that it gets its variable. Only the hard ones count."""
    network, slacks = tables.network, []

    def soften(component: str, attribute: str) -> None:
        network.c[component].static[attribute] = 1.0
        network.c[component].dynamic.pop(attribute, None)

    if len(interface_names(tables)):
        hard = np.isinf(overload_penalty(tables, "GlobalConstraint"))
        slacks.append(Slack("interface", "GlobalConstraint", OVERLOAD, BRANCH_WEIGHT * hard))
        soften("GlobalConstraint", PENALTY)
    for component in branches:
        hard = np.isinf(overload_penalty(tables, component))
        slacks.append(Slack("limit", component, f"{component}-overload", BRANCH_WEIGHT * hard))
        soften(component, PENALTY)
    if len(reserve_names(tables)):
        hard = ~np.isfinite(tables.dense("GlobalConstraint", "shortfall_penalty"))
        slacks.append(
            Slack("reserve", "GlobalConstraint", "GlobalConstraint-shortfall", RESERVE_WEIGHT * hard)
        )
        soften("GlobalConstraint", "shortfall_penalty")
    if len(tables.names("Generator")):  # PyPSA builds no model without a cost
        network.c["Generator"].static["marginal_cost"] = 1.0
    return slacks
