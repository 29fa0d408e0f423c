"""UnitCommitment.jl's security-constrained cases, against the costs and bounds of its published run.

python -m benchmarks.scuc case118 case300 --time-limit 120

Each has its reserves, start-up tiers, soft limits and all its contingencies. The published times are those of
Gurobi with four threads on another machine, and that run dropped shift factors below 0.005.
"""

from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.harness import SHARED, Results, geometric_mean, parser, stopwatch
from pypsa_ward import optimize, read_case, verify

FOLDER = SHARED / "scuc"


def solve(case: str, gap: float, time_limit: float, threads: int) -> dict[str, Any]:
    row: dict[str, Any] = {}
    with stopwatch(row):
        path = Path(case) if Path(case).exists() else FOLDER / f"{case}.json.gz"
        network = read_case(path, soft_limits=True)
        options = {"mip_rel_gap": gap, "time_limit": time_limit, "threads": threads}
        status, row["condition"] = optimize(network, branch_outages="case", solver_options=options)
    if status != "ok":
        return row
    note, report = network.meta["pypsa_ward_solution"], verify(network, branch_outages="case")
    row |= {"cost": note["objective"], "bound": note["bound"], "gap": note["gap"]}
    return row | {"checked": report.ok, "overload_mw": report.overloads["overload"].sum()}


def main() -> None:
    published = pd.read_csv(FOLDER / "reference.csv", index_col="case").add_prefix("published_")
    command = parser(__doc__, list(published.index))
    command.add_argument("--gap", type=float, default=1e-3)
    command.add_argument("--time-limit", type=float, default=1200, help="seconds for each case")
    command.add_argument("--threads", type=int, default=1)
    arguments = command.parse_args()
    results = Results(arguments, "scuc")
    rows = {
        case: results.measure(solve, case, arguments.gap, arguments.time_limit, arguments.threads)
        for case in arguments.cases
    }
    table = pd.DataFrame.from_dict(rows, orient="index").join(published)
    if "cost" in table:  # neither may be negative, but for the shift factors that the published run dropped
        table["cost_over_their_bound"] = table["cost"] / table["published_bound"] - 1
        table["their_cost_over_bound"] = table["published_cost"] / table["bound"] - 1
    print(table.T.to_string())
    if "seconds" in table and len(ratios := (table["seconds"] / table["published_total_s"]).dropna()):
        print(f"Time over the published time, geometric mean of {len(ratios)}: {geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
