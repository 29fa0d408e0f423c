"""Integer commitment beside another checkout of this project, case by case in turn.

git worktree add ../release 572e209
python -m benchmarks.versus_release --release ../release
"""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.harness import HERE, Results, case_path, geometric_mean, instances, parser

_SOLVE = """
import json, sys, time
from pypsa_ward import optimize, read_case, verify

network, started = read_case(sys.argv[1]), time.perf_counter()
status, condition = optimize(network, solver_options=json.loads(sys.argv[2]))
row = {"seconds": time.perf_counter() - started, "condition": condition}
if status == "ok":
    note = network.meta["pypsa_ward_solution"]
    row |= {name: note[name] for name in ("objective", "bound", "gap", "shed_mwh")}
    row["verified"] = bool(verify(network).ok)
print(json.dumps(row))
"""


def run(case: str, checkout: str, options: dict[str, float]) -> dict[str, Any]:
    command = [sys.executable, "-c", _SOLVE, str(case_path(case).resolve()), json.dumps(options)]
    done = subprocess.run(command, cwd=checkout, capture_output=True, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def main() -> None:
    arguments = parser(__doc__, instances()[:14])
    arguments.add_argument("--release", type=Path, required=True, help="the other checkout")
    arguments.add_argument("--gap", type=float, default=1e-3)
    arguments.add_argument("--cap", type=float, default=900, help="the time limit in seconds")
    arguments.add_argument("--threads", type=int, default=1)
    chosen = arguments.parse_args()
    results = Results(chosen, "versus_release")
    options = {"mip_rel_gap": chosen.gap, "time_limit": chosen.cap, "threads": chosen.threads}
    checkouts = {"release": chosen.release.resolve(), "this": HERE.parent}
    rows = {
        (case, name): results.measure(run, case, str(checkout), options)
        for case in chosen.cases
        for name, checkout in checkouts.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").drop(columns="peak_mb")
    print(table.to_string(float_format="{:.10g}".format))
    seconds = table["seconds"].unstack()
    print(f"Time over the release's, geometric mean: {geometric_mean(seconds.this / seconds.release):.2f}")


if __name__ == "__main__":
    main()
