"""The solves of the full network that a reduction makes for itself, where a user can set no limit."""

from pypsa import Network

from pypsa_ward.adapters.pypsa.security import BranchOutages
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.reduce.problem_size import problem_size
from pypsa_ward.solve.optimize import optimize

_GAP = 0.02  # a closer schedule drops few more limits, and takes much longer
_STEPS = 30  # for each row and column. On the stock route, nothing else ends a quadratic solve that circles.


def solve_for_a_trial(network: Network, outages: BranchOutages, *, integer: bool) -> tuple[str, str]:
    variables, constraints, _ = problem_size(Tables(network))
    steps = min(_STEPS * int(variables + constraints + 100), 2**31 - 1)
    return optimize(
        network,
        multi_investment_periods=network.has_investment_periods,
        linearized_unit_commitment=not integer,
        include_objective_constant=False,
        solver_name="highs",
        solver_options={"mip_rel_gap": _GAP, "qp_iteration_limit": steps},
        branch_outages=outages,
    )
