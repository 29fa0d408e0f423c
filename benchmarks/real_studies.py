"""Weeks and years on congested grids, beside stock PyPSA: the studies of `studies/recipes.py`."""

import json
import runpy
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from benchmarks.harness import SHARED, Results, geometric_mean, parser, stopwatch
from pypsa_ward import expand, optimize, optimize_with_rolling_horizon, read_case, verify, ward_reduce

Study = tuple[Any, ...]  # a recipe's name, then its arguments
WEEKS = [("saved", "eur-640"), ("scigrid", 7), ("saved", "earth-386"), ("saved", "eur-254", 168)]
PAIRS = {  # a short study, a long one, and the gap
    "growth": [
        (("scigrid", 7), ("scigrid", 70), None),
        (("saved", "eur-254", 65), ("saved", "eur-254"), None),
    ],
    "years": [
        (("texas", 168, 0), ("texas", 8784, 0), None),
        (("texas", 168, 0, True), ("texas", 8784, 0, True), None),
        (("scigrid", 7), ("scigrid", 365), 1e-3),
    ],
}
PARTS = ["weeks", "agreement", "interior", "growth", "years", "threads", "rolling"]
QUIET = {"log_to_console": False, "progress": False}
WHOLE = [("saved", name) for name in ("eur-640", "earth-386", "eur-254")]
HIPO = {"solver": "hipo", "run_crossover": "off", "ipm_optimality_tolerance": 1e-9}  # needs highspy[extras]


def through_the_command_line(network: Any) -> tuple[Any, str]:
    """The solved network as it was saved, and the condition."""
    with TemporaryDirectory() as folder:
        case, solved = Path(folder) / "case.nc", Path(folder) / "solved.nc"
        network.export_to_netcdf(case)
        command = [sys.executable, "-m", "pypsa_ward", "solve", str(case), "-o", str(solved), "--json"]
        facts = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        return read_case(solved), facts["condition"]


def solve(study: Study, route: str, options: dict[str, Any]) -> dict[str, Any]:
    network, row = runpy.run_path(str(SHARED / "studies" / "recipes.py"))[study[0]](*study[1:]), {}
    with stopwatch(row):
        if route == "optimize":
            _, row["condition"] = optimize(network, **options)
        elif route == "stock":
            _, row["condition"] = network.optimize(**QUIET, **options)
        elif route == "line":
            network = ward_reduce(network)
            _, row["condition"] = network.optimize(**QUIET, **options)
            network = expand(network)
        elif route == "command line":
            network, row["condition"] = through_the_command_line(network)
        elif route == "rolling":
            optimize_with_rolling_horizon(network, **options)
        else:
            network.optimize.optimize_with_rolling_horizon(**QUIET, **options)
    row |= {"objective": network.objective, "gap": network.meta.get("pypsa_ward_solution", {}).get("gap")}
    # `optimize` has checked its own result, and a second check of a year would count in the peak memory.
    return row if route == "optimize" else row | {"verified": verify(network).ok}


def main() -> None:
    arguments = parser(__doc__, [])
    arguments.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    arguments.add_argument("--cap", type=float, default=1800, help="seconds for one run")
    chosen = arguments.parse_args()
    results = Results(chosen, "real_studies")

    def run(study: Study, route: str, **options: Any) -> dict[str, Any]:
        if chosen.cases and not any(name in " ".join(map(str, study)) for name in chosen.cases):
            return {}
        return results.measure(solve, study, route, options, timeout=chosen.cap)

    def report(title: str, pairs: list[tuple[Any, dict[str, Any], dict[str, Any]]]) -> None:
        """The time and the memory of each pair, and the first time over the second."""
        columns = ["seconds", "peak_mb", "objective"]
        rows = {str(name): [row.get(c) for row in both for c in columns] for name, *both in pairs}
        table = pd.DataFrame.from_dict(
            rows, orient="index", columns=[*columns, *(f"{c} 2" for c in columns)], dtype=float
        )
        table["ratio"] = table["seconds"] / table["seconds 2"]
        print(f"\n{title}\n{table.to_string()}\ngeometric mean {geometric_mean(table['ratio']):.2f}")

    for part in chosen.parts:
        if part in ("weeks", "interior"):
            method = {"solver": "ipm"} if part == "interior" else {}
            report(
                f"{part}: stock, optimize",
                [(s, run(s, "stock", **method), run(s, "optimize")) for s in WEEKS],
            )
        elif part == "agreement":
            routes = {"optimize": {}, "command line": {}, "line": {}, "stock": HIPO}
            rows = {(s[1], route): run(s, route, **routes[route]) for s in WHOLE for route in routes}
            table = pd.DataFrame.from_dict(rows, orient="index").reindex(columns=["objective", "verified"])
            table["off stock"] = (
                table["objective"] / table["objective"].xs("stock", level=1).reindex(table.index, level=0) - 1
            )
            print(table.to_string())
        elif part == "threads":
            month = ("texas", 720, 0)
            report(
                "one thread, two",
                [(month, run(month, "optimize", threads=1), run(month, "optimize", threads=2))],
            )
        elif part == "rolling":
            study, windows = ("scigrid", 14), {"horizon": 48, "overlap": 24}
            report(
                "rolling: stock, ours",
                [(study, run(study, "stock rolling", **windows), run(study, "rolling", **windows))],
            )
        else:
            pairs = [(long, short, {"linear_gap": gap} if gap else {}) for short, long, gap in PAIRS[part]]
            report(
                f"{part}: long, short",
                [(a, run(a, "optimize", **gap), run(b, "optimize", **gap)) for a, b, gap in pairs],
            )


if __name__ == "__main__":
    main()
