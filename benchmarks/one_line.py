"""The solve after ``network = ward_reduce(network)``, beside `optimize` on the full network.

python -m benchmarks.one_line                                    # linear studies, and linearised commitment
python -m benchmarks.one_line 3012polish 1354pegase --gap 0.001  # integer commitment
"""

import runpy
from typing import Any

import pandas as pd

from benchmarks.harness import HEADLINE, SHARED, Results, case_path, parser, stopwatch
from pypsa_ward import expand, optimize, read_case, verify, ward_reduce

REAL = {"scigrid": ("scigrid", 7)} | {name: ("saved", name) for name in ("eur-640", "earth-386", "eur-254")}


def run(case: str, route: str, gap: float | None, cap: float, repeat: int) -> dict[str, Any]:
    """`gap` is None for linearised commitment. `repeat` only tells one measurement from the next."""
    if case in REAL:
        network = runpy.run_path(str(SHARED / "studies" / "recipes.py"))[REAL[case][0]](*REAL[case][1:])
    else:
        network = read_case(case_path(case))
    options = {"threads": 1, "time_limit": cap} | ({} if gap is None else {"mip_rel_gap": gap})
    arguments, row = {"linearized_unit_commitment": gap is None, "solver_options": options}, {}
    if route == "line":
        with stopwatch(row, "the line"):
            network = ward_reduce(network)
    with stopwatch(row):
        _, row["condition"] = (
            network.optimize(**arguments) if route == "line" else optimize(network, **arguments)
        )
    if route == "line":
        with stopwatch(row, "expand"):
            network = expand(network)
    note = network.meta["pypsa_ward_solution"]
    return row | {"objective": network.objective, "gap": note["gap"], "verified": verify(network).ok}


def main() -> None:
    arguments = parser(__doc__, [*REAL, *HEADLINE])
    arguments.add_argument("--gap", type=float, help="solve the integer problem to this gap")
    arguments.add_argument("--cap", type=float, default=300, help="the time limit in seconds")
    arguments.add_argument("--repeats", type=int, default=1, help="pairs of runs; the table has the medians")
    chosen = arguments.parse_args()
    results, rows = Results(chosen, "one_line"), {}
    for case in chosen.cases:
        runs = pd.DataFrame(
            results.measure(run, case, route, chosen.gap, chosen.cap, repeat, timeout=2 * chosen.cap)
            | {"route": route}
            for repeat in range(chosen.repeats)
            for route in ("optimize", "line")
        )
        direct, line = (
            runs[runs["route"] == route].median(numeric_only=True) for route in ("optimize", "line")
        )
        rows[case] = {
            "optimize (s)": direct["seconds"],
            "after the line (s)": line["seconds"],
            "ratio": line["seconds"] / direct["seconds"],
            "the line (s)": line["the line"],
            "expand (s)": line["expand"],
            "optimize (MB)": direct["peak_mb"],
            "memory ratio": line["peak_mb"] / direct["peak_mb"],
            "objectives differ by": abs(line["objective"] / direct["objective"] - 1),
            "gap": line["gap"],
            "checked": bool(runs["verified"].all() and (runs["condition"] == "optimal").all()),
        }
    print(pd.DataFrame.from_dict(rows, orient="index").to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
