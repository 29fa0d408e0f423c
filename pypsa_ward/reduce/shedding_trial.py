"""Questions on load shedding that only a solve of the full network can answer."""

import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.linopy.compat import reported_bound, reported_seconds
from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.record import SOLUTION, read_solution
from pypsa_ward.adapters.pypsa.results import forget_outputs
from pypsa_ward.adapters.pypsa.security import BranchOutages
from pypsa_ward.adapters.pypsa.solution import MULTI_PORTS, ONE_PORTS
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.adapters.pypsa.tables import NOMINAL, Tables
from pypsa_ward.errors import WardError
from pypsa_ward.grid import BoolArray
from pypsa_ward.reduce.trial_solve import solve_for_a_trial
from pypsa_ward.screening.merit_order import near_penalty
from pypsa_ward.solve.optimize import optimize

logger = logging.getLogger("pypsa_ward")

_USUAL_GAP = 1e-4
_LEAST_PATIENCE = 30.0  # seconds


@dataclass(frozen=True)
class MissedSaving:
    """Shedding that was left out may have been worth using. At `buses` it certainly was."""

    message: str
    buses: list[str] = field(default_factory=list)
    saving: float = 0.0


def shedding_in_a_relaxation(network: Network, study: Study, branch_outages: BranchOutages) -> BoolArray:
    """Which of the study's shedding the linearised optimum uses or nearly wants; all, if it fails."""
    trial = compat.clone(network)
    try:
        _, condition = solve_for_a_trial(trial, branch_outages, integer=False)
    except (WardError, ValueError):  # such as modular units, which PyPSA will not linearise
        condition = "error"
    if condition != "optimal":
        return np.ones(len(study.shedding), dtype=bool)
    solved = Tables(trial)
    prices = solved.dense("Bus", "marginal_price", np.inf)
    prices = prices * solved.objective_weights(multi_period=network.has_investment_periods)[:, None]
    return solved.flag("Generator", "p")[study.sheds] | near_penalty(prices, study.shedding)


def check_left_out_shedding(
    reduced: Network, solved: Tables, left_out: pd.Index, outages: BranchOutages
) -> MissedSaving | None:
    """Solve the full problem, for a solution whose prices cannot clear the shedding that was `left_out`."""
    cost, model = float(compat.objective(reduced) or 0.0), compat.model_of(reduced)
    bounds = (reported_bound(model), read_solution(reduced).get("bound"))
    bound = max((bound for bound in bounds if bound is not None), default=None)
    gap = (cost - bound) / max(abs(cost), 1.0) if bound is not None and bound <= cost else 0.0
    gap = gap if np.isfinite(gap) else 0.0
    least = cost - gap * abs(cost)  # a schedule without that shedding may cost as little
    gap = max(gap, _USUAL_GAP)
    patience = max(_LEAST_PATIENCE, reported_seconds(model))
    logger.info("Checking for up to %.0f s whether shedding at a removed bus would have paid.", patience)
    trial = _before_the_solve(solved.network)
    note = _try(trial, solved, outages, {"mip_rel_gap": gap, "time_limit": patience})

    allowed = gap * abs(cost) + 1e-6
    if note and note["objective"] < least - 1e-9 * abs(cost) - 1e-6:
        used = Tables(trial, solved.snapshots).dense("Generator", "p", 0.0) * solved.dense(
            "Generator", "sign"
        )
        sheds = (used > 1e-6).any(axis=0) & solved.names("Generator").isin(left_out)
        if buses := solved.buses[np.unique(solved.bus_numbers("Generator")[sheds])].tolist():
            found = f"bus {buses[0]!r} lowers the cost from {cost:.9g} to {note['objective']:.9g}"
            return MissedSaving(f"Shedding load at {found}.", buses, cost - note["objective"])
    if note and note["bound"] >= cost - 2 * allowed and note["objective"] <= cost + 2 * allowed:
        return None
    return MissedSaving("A solve of the full network could not rule out that shedding at a removed bus pays.")


def _before_the_solve(solved: Network) -> Network:
    tables = Tables(compat.clone(solved))
    # Snapshots that were not solved hold zeros, which PyPSA would take for the state before a window.
    forget_outputs(tables, (*ONE_PORTS, *MULTI_PORTS))
    for component, nominal in NOMINAL.items():  # PyPSA refuses its own results if they differ by scenario
        tables.network.c[component].static[f"{nominal}_opt"] = 0.0
    return tables.network


def _try(trial: Network, solved: Tables, outages: BranchOutages, options: dict[str, float]) -> dict[str, Any]:
    try:
        status, _ = optimize(
            trial,
            solved.snapshots,
            multi_investment_periods=compat.is_multi_period(solved.network),
            linearized_unit_commitment=compat.is_linearized(solved.network),
            solver_name="highs",
            solver_options=options,
            include_objective_constant=bool(compat.objective_constant(solved.network)),
            committable_big_m=compat.chosen_big_m(solved.network),
            branch_outages=outages,
        )
    except (WardError, ValueError):  # such as quadratic costs with integer variables
        return {}
    return trial.meta[SOLUTION] if status == "ok" else {}
