"""Time to the answer, whole call to whole call, for any routes, cases and solver.

The routes through `ward_reduce` are the paper's: they pass `add_commitment_constraints` to stock PyPSA.
"""

from typing import Any

import pandas as pd

from benchmarks.harness import HEADLINE, HERE, Results, case_path, geometric_mean, parser, stopwatch
from pypsa_ward import add_commitment_constraints, expand, optimize, read_case, verify, ward_reduce
from pypsa_ward.adapters.linopy.compat import reported_bound
from pypsa_ward.files import write_network
from pypsa_ward.solvers.options import DIALECTS

INTERIOR_POINT = {"highs": {"solver": "ipm"}, "gurobi": {"Method": 2}}
REDUCTIONS: dict[str, dict[str, Any]] = {
    "reduce": {},
    "reduce-solve": {"screening": "solve"},
    "reduce-mesh": {"shape": "mesh"},
    "reduce-flat": {"shape": "flat"},
    "reduce-paper": {"preset": "paper"},
    "reduce-degree-one": {"preset": "degree-one"},
}
FORMULATIONS: dict[str, dict[str, Any]] = {
    "optimize": {},
    "ptdf-full": {"reduce": False},
    "btheta": {"formulation": "btheta"},
    "btheta-full": {"formulation": "btheta", "reduce": False},
}
ROUTES = ["stock", "stock-ipm", *REDUCTIONS, *FORMULATIONS]


def run(case: str, route: str, solver: str, gap: float | None, cap: float, threads: int) -> dict[str, Any]:
    """`gap` is None for linearised commitment."""
    network = read_case(case_path(case))
    gap_name, time_name = DIALECTS[solver].gap[0], DIALECTS[solver].time_limit[0]
    options = {time_name: cap} | ({} if gap is None else {gap_name: gap})
    options |= {"threads": threads} if threads else {}
    options |= INTERIOR_POINT[solver] if route == "stock-ipm" else {}
    arguments = {"solver_name": solver, "solver_options": options, "linearized_unit_commitment": gap is None}
    row: dict[str, Any] = {}
    with stopwatch(row):
        if route in FORMULATIONS:
            status, row["condition"] = optimize(network, **arguments, **FORMULATIONS[route])
        else:
            solved = (
                ward_reduce(network, **REDUCTIONS[route], accelerate=False)
                if route in REDUCTIONS
                else network
            )
            arguments["extra_functionality"] = add_commitment_constraints if route in REDUCTIONS else None
            status, row["condition"] = solved.optimize(**arguments, log_to_console=False, progress=False)
            if status == "ok" and route in REDUCTIONS:
                row["bound"] = reported_bound(solved.model) if gap else solved.objective
                with stopwatch(row, "of_which_expand"):
                    network = expand(solved, network)
    row["verified"] = status == "ok" and verify(network).ok
    if status == "ok":
        note = network.meta.get("pypsa_ward_solution", {})
        row |= {"objective": network.objective} | {
            k: note[k] for k in ("bound", "gap", "shed_mwh") if k in note
        }
        if route == "optimize" and gap is not None:
            # Cost-driven screening in the paper's tables starts from these.
            (schedules := HERE / "results" / "schedules").mkdir(parents=True, exist_ok=True)
            write_network(network, schedules / f"{case_path(case).name.split('.')[0]}.nc")
    return row


def main() -> None:
    arguments = parser(__doc__, HEADLINE)
    arguments.add_argument("--routes", nargs="+", choices=ROUTES, default=["stock", "optimize", "reduce"])
    arguments.add_argument("--solver", default="highs", choices=list(DIALECTS))
    arguments.add_argument("--gap", type=float, help="solve the integer problem to this gap")
    arguments.add_argument("--cap", type=float, default=900, help="the solver's time limit in seconds")
    arguments.add_argument("--threads", type=int, default=1, help="0 leaves them to the solver")
    chosen = arguments.parse_args()
    results = Results(chosen, "solve_times")
    table = pd.DataFrame.from_dict(
        {
            (case, route): results.measure(
                run,
                case,
                route,
                chosen.solver,
                chosen.gap,
                chosen.cap,
                chosen.threads,
                timeout=3 * chosen.cap + 600,
            )
            for case in chosen.cases
            for route in chosen.routes
        },
        orient="index",
    )
    print(table.to_string(float_format="{:.10g}".format))
    seconds, finished = table["seconds"].unstack(), table["condition"].unstack() == "optimal"
    for baseline in (route for route in chosen.routes if route.startswith("stock")):
        for route in (route for route in chosen.routes if not route.startswith("stock")):
            ratio = geometric_mean(seconds[baseline] / seconds[route])
            bound = (
                "at most " if not finished[route].all() else "" if finished[baseline].all() else "at least "
            )
            unknown = not finished[route].all() and not finished[baseline].all()
            print(
                f"{route} against {baseline}: "
                + ("both hit the cap" if unknown else f"{bound}{ratio:.1f}x faster")
            )


if __name__ == "__main__":
    main()
