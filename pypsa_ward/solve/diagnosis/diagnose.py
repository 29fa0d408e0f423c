"""`diagnose`."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from pypsa import Network

from pypsa_ward.adapters.inputs import as_network
from pypsa_ward.adapters.linopy.matrices import Matrices
from pypsa_ward.adapters.linopy.run import run
from pypsa_ward.adapters.linopy.sheet import weighted_sum
from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.adapters.pypsa.operating.reserves import reserve_names
from pypsa_ward.adapters.pypsa.operating.soft_limits import PENALTY, overload_penalty
from pypsa_ward.adapters.pypsa.security import BranchOutages, EmergencyRatings
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import WardError
from pypsa_ward.full_grid import full_network
from pypsa_ward.model.from_linopy import ComponentModel
from pypsa_ward.model.linopy_problem import LinopyProblem
from pypsa_ward.model.outages import NO_OUTAGES, add_outage_rows, branch_values, outages_of
from pypsa_ward.solve.diagnosis.causes import COLUMNS, Diagnosis
from pypsa_ward.solve.diagnosis.slacks import (
    BALANCES,
    BRANCH_WEIGHT,
    RESERVE_WEIGHT,
    RULES,
    Slack,
    add_slacks,
)
from pypsa_ward.solve.optimize import read_request
from pypsa_ward.solve.request import Request
from pypsa_ward.solve.routes.admission import admit
from pypsa_ward.solve.routes.stock import build_for_pypsa, has_feasible_solution
from pypsa_ward.solve.whole_model import build
from pypsa_ward.solvers.unsupported import UnsupportedError


def diagnose(
    network: Any,
    snapshots: Sequence[Any] | None = None,
    *,
    branch_outages: BranchOutages = None,
    emergency_ratings: EmergencyRatings = None,
    linearized_unit_commitment: bool = False,
    solver_name: str | None = None,
    solver_options: dict[str, Any] | None = None,
    time_series: Any = None,
) -> Diagnosis:
    """Find the least relaxation of its constraints that gives an infeasible network a schedule.

    Reserves, branch ratings, minimum times, ramps, set points, storage levels, energy limits and global
    constraints are relaxed first. Only if that is not enough may a bus lack power, or have too much.
    Costs play no part. The arguments are those of `optimize`, and the network is not changed.

    Returns
    -------
    Diagnosis
        It prints the causes in words, and holds them as the table ``causes``.

    Examples
    --------
    >>> print(diagnose(network, branch_outages="case"))
    Infeasible. The least that has to give way:
    - Line 'l7' needs 12.5 MW more than its rating without 'l9' at 18 (the worst of 3 snapshots)
    """
    options, started = dict(locals()), time.perf_counter()
    given, network = network, clone(full_network(as_network(network, time_series)))
    if network.has_scenarios:
        raise WardError("diagnose takes one scenario at a time; pass network.get_scenario(name).")
    options |= {
        "multi_investment_periods": network.has_investment_periods,
        "include_objective_constant": False,
    }
    request, _ = read_request(given, network, options | {"reduce": False}, started)
    problem = _ElasticProblem(network, request)
    condition, solved = problem.solve()
    if proven := condition.startswith("infeasible"):  # these slacks are many, and each is in every limit
        problem.slacks += add_slacks(problem.model, BALANCES)
        condition, solved = problem.solve()
    causes = problem.causes() if solved else pd.DataFrame(columns=COLUMNS)
    if solved and causes.empty:
        return Diagnosis(causes, True, condition)
    return Diagnosis(causes, False if proven or condition == "optimal" else None, condition)


class _ElasticProblem:
    """PyPSA's model of a private `network`, with slacks on its rules and their sum as the objective."""

    def __init__(self, network: Network, request: Request) -> None:
        self.request, self.tables = request, Tables(network, request.snapshots)
        self.slacks: list[Slack] = []
        ours = _soften(self.tables)
        self.study: Study | None = None

        def loosen(model: linopy.Model) -> None:
            self.slacks += add_slacks(model, RULES)

        try:
            self.study = admit(network, request)
        except UnsupportedError as why:
            self.model = build_for_pypsa(network, request, why, loosen).model
        else:
            self.model = build(network, request, NO_OUTAGES, self.study, loosen).model
        self.outages = None if self.study is None else outages_of(self.study, request.security)[0]
        self._lazy = self.study is not None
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
                self._lazy = False
                if self.outages is not None:
                    add_outage_rows(model, self.study, self.outages)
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
        excess, cause, _ = self.outages.worst(flows, 0.0)
        intact = (abs(flows) - study.branches.rating[:, study.in_grid]).clip(min=0)
        labels = study.branches.labels[study.in_grid]
        return {
            (labels[k][0], labels[k][1], t): labels[cause[t, k]][1]
            for t, k in np.argwhere(excess > intact + 1e-6).tolist()
        }


def _soften(tables: Tables) -> list[Slack]:
    """Give every limit and reserve a penalty, so that it gets its variable. Only the hard ones count."""
    network, slacks = tables.network, []

    def soften(component: str, attribute: str) -> None:
        network.c[component].static[attribute] = 1.0
        network.c[component].dynamic.pop(attribute, None)

    for component in PASSIVE:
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
