"""The stored objective against the costs in the tables."""

import numpy as np

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.results.verify.assets import NOMINAL, UNITS, Assets
from pypsa_ward.results.verify.costs import read_costs
from pypsa_ward.results.verify.finding import TOLERANCE, Finding, Findings
from pypsa_ward.results.verify.solve import Solve


def whole_problem(solve: Solve) -> Findings:
    """PyPSA alone solves another problem than that of a network with reserves, tiers or soft limits."""
    if features := solve.left_out:
        yield Finding("left out", "Network", features, np.full((1, len(features)), np.inf), timed=False)


def objective(solve: Solve) -> Findings:
    stored = compat.objective(solve.tables.network)
    if failed := solve.note.get("failed_window"):
        yield f"the run from {failed[0]} on, where it stopped at a window that ended as {failed[2]!r}"
    if solve.own_rows:
        yield "the constraints and variables that a callback added"
    if not solve.whole:
        yield "the objective of earlier windows"
    elif solve.note.get("own_costs"):
        yield "the objective, which a callback changed"
    elif stored is None:
        yield "the objective, which is not stored"
    else:
        costs = read_costs(solve)
        surplus = float(stored - costs.from_each[0])
        if abs(surplus) <= TOLERANCE + costs.slack:
            return
        if _must_agree(solve) and not _may_be_loose(solve, surplus):
            excess = np.array([[abs(surplus)]])
            yield Finding("objective", "Network", ["objective"], excess, lambda: costs.slack, timed=False)
        else:
            yield f"the objective, {stored:.9g} where the tables come to {costs.from_each[0]:.9g}"


def _must_agree(solve: Solve) -> bool:
    """Whether something other than a user's own cost terms is known to cause a difference."""
    if solve.model is None:
        return solve.note.get("own_costs") is False
    model, tables = solve.model, solve.tables
    for component, nominal in NOMINAL.items():
        if Assets(tables, component).extendables() and f"{component}-{nominal}" not in model.variables:
            return False  # PyPSA's iterative line expansion adds their cost after its last solve
    if not np.isclose(model.objective.value, compat.objective(tables.network) or 0.0, rtol=1e-9):
        return True
    return any(_edited(solve, component) for component in UNITS)


def _edited(solve: Solve, component: str) -> bool:
    """Whether the dispatch in the tables is no longer the one in the model."""
    if f"{component}-p" not in solve.model.variables:
        return False
    solution = solve.model.variables[f"{component}-p"].solution.transpose(..., "snapshot", "name")
    units = Assets(solve.tables, component)
    columns = units.names.get_indexer(solution.indexes["name"])
    if (columns < 0).any():
        return False
    return bool((abs(units.power()[..., columns] - solution.to_numpy()) > TOLERANCE).any())


def _may_be_loose(solve: Solve, surplus: float) -> bool:
    """The variables for curves and risk only bound their cost, and meet it at a proven optimum."""
    tables = solve.tables
    curves = any(tables.piecewise(component).any() for component in NOMINAL)
    if curves and solve.linearized:
        return True
    integer = any(Assets(tables, component).having("committable") for component in UNITS)
    risk = tables.network.has_risk_preference and integer and not solve.linearized
    return surplus > 0 and bool(curves or risk)
