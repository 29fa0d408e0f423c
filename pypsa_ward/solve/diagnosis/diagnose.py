"""`diagnose`."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.inputs import as_network
from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.adapters.pypsa.failures import last_failure
from pypsa_ward.adapters.pypsa.record import read_solution
from pypsa_ward.adapters.pypsa.security import BranchOutages, EmergencyRatings, from_record
from pypsa_ward.errors import WardError
from pypsa_ward.full_grid import full_network
from pypsa_ward.solve.diagnosis.causes import COLUMNS, Diagnosis
from pypsa_ward.solve.diagnosis.elastic import ElasticProblem
from pypsa_ward.solve.diagnosis.slacks import (
    BALANCES,
    OWN_BOUNDS,
    add_slacks,
)
from pypsa_ward.solve.optimize import read_request


def diagnose(
    network: Any,
    snapshots: Sequence[Any] | None = None,
    *,
    branch_outages: BranchOutages = None,
    emergency_ratings: EmergencyRatings = None,
    linearized_unit_commitment: bool | None = None,
    transmission_losses: Any = None,
    extra_functionality: Callable[[Network, Any], Any] | None = None,
    solver_name: str | None = None,
    solver_options: dict[str, Any] | None = None,
    time_series: Any = None,
) -> Diagnosis:
    """Find the least relaxation of its constraints that gives an infeasible network a schedule.

    Reserves, ratings, interfaces, minimum times, ramps, set points, storage levels, energy limits, global
    constraints and your own constraints are relaxed first. Only if that is not enough may a bus lack power,
    or have too much, and last a component leave its own bounds. Costs play no part.

    The arguments are those of `optimize`, and the network is not changed. The outages, their ratings, the
    losses and the linearisation default to those of the last solve, and the snapshots too if it has failed.
    A callback has to be passed again, and gets a copy of the network.

    Returns
    -------
    Diagnosis
        It prints the causes in words, and holds them as the table ``causes``.

    Examples
    --------
    >>> print(diagnose(network, branch_outages="case"))
    Infeasible. The smallest change that gives a schedule:
    - Line 'l7' needs 12.5 MW more than its rating without 'l9' at 18 (the worst of 3 snapshots)
    """
    options, started = dict(locals()), time.perf_counter()
    given, network = network, clone(full_network(as_network(network, time_series)))
    if network.has_scenarios:
        raise WardError("diagnose takes one scenario at a time; pass network.get_scenario(name).")
    recalled, had_a_callback = _last_solve(given, network)
    if branch_outages is not None:
        recalled.pop("emergency_ratings", None)
    options |= {name: value for name, value in recalled.items() if options[name] is None}
    options |= {
        "multi_investment_periods": network.has_investment_periods,
        "include_objective_constant": False,
    }
    request, _ = read_request(given, network, options | {"reduce": False}, started)
    is_blind = had_a_callback and extra_functionality is None
    unseen = ("the constraints of the last solve's callback; pass it as extra_functionality",) * is_blind
    problem, proven = ElasticProblem(network, request), False
    condition, solved = problem.solve()
    for rules in (BALANCES, OWN_BOUNDS):  # these slacks are many, and each is in every limit
        if condition.startswith("infeasible"):
            problem.slacks += add_slacks(problem.model, rules)
            (condition, solved), proven = problem.solve(), True
    causes = problem.causes() if solved else pd.DataFrame(columns=COLUMNS)
    if solved and causes.empty:
        return Diagnosis(causes, True, condition, unseen)
    return Diagnosis(causes, False if proven or condition == "optimal" else None, condition, unseen)


def _last_solve(given: Any, copy: Network) -> tuple[dict[str, Any], bool]:
    """Return the options of the last solve, and whether it had a callback. `copy` gets its initial levels."""
    if (failure := last_failure(given)) is None:
        note = read_solution(copy)
        options: dict[str, Any] = dict(
            zip(("branch_outages", "emergency_ratings"), from_record(note), strict=True)
        )
        options |= {"linearized_unit_commitment": note.get("linearized")}
        return options | {"transmission_losses": note.get("transmission_losses")}, bool(note.get("own_rows"))
    for (component, attribute), levels in failure.initial_levels.items():
        if len(levels) == len(copy.c[component].static):
            copy.c[component].static[attribute] = levels
    options = dict(failure.options)
    if not options["snapshots"].isin(copy.snapshots).all():
        del options["snapshots"]
    return options, failure.had_a_callback
