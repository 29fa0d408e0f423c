"""Real studies with one ordinary feature each, beside the plain one and beside stock PyPSA at its best.

python -m benchmarks.ladder plain flow-row one-line-extendable --repeats 3 --routes optimize
python -m benchmarks.ladder --chart docs/images/speed.png
python -m benchmarks.ladder linearised-eur linearised-eur-week planning planning-week --routes optimize
"""

import math
import sys
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.harness import SHARED, Results, geometric_mean, parser, stopwatch
from pypsa_ward import optimize, verify

STOCK = ["hipo", "ipx"]  # HiGHS's two interior-point methods
TITLES = {
    "plain": "Europe, dispatch with storage",
    "flow-row": "Europe, your own constraint on flows",
    "one-line-extendable": "Europe, one line extendable",
    "all-lines-extendable": "Europe, all lines extendable",
    "losses-eur": "Europe, losses",
    "linearised-eur": "Europe, linearised commitment",
    "losses-scigrid": "Germany, losses",
    "linearised-scigrid": "Germany, linearised commitment",
    "stores": "France, two stores at each bus",
    "planning": "France, stores, expansion and losses",
}
sys.path.append(str(SHARED / "studies"))


def study(rung: str) -> tuple[Any, dict[str, Any]]:
    """Return a rung's network and arguments. Two of them also come with 168 hours in place of 48."""
    ladder = import_module("ladder")
    network, arguments = ladder.RUNGS[rung.removesuffix("-week")]()
    weeks = {
        "linearised-eur-week": lambda: ladder.committed(ladder.saved("eur-254", 168)),
        "planning-week": lambda: ladder.france(168),
    }
    return weeks[rung]() if rung.endswith("-week") else network, arguments


def run(rung: str, route: str, cap: float, repeat: int) -> dict[str, Any]:
    """`repeat` only tells one measurement from the next."""
    network, arguments = study(rung)
    arguments["solver_options"] = options = arguments["solver_options"] | {"threads": 1, "time_limit": cap}
    row: dict[str, Any] = {}
    with stopwatch(row):
        if route == "optimize":
            status, row["condition"] = optimize(network, **arguments, log_to_console=False)
        else:
            options["solver"] = route
            status, row["condition"] = network.optimize(**arguments, log_to_console=False, progress=False)
    if status == "ok" and row["condition"] != "time_limit":
        method = network.meta.get("pypsa_ward_solution", {}).get("method", route)
        row |= {"objective": network.objective, "method": method, "verified": verify(network).ok}
    return row


def draw(seconds: pd.DataFrame, path: Path) -> None:
    """Draw our time beside the faster of stock PyPSA's, the largest lead first."""
    ours, stock = seconds["optimize"], seconds[STOCK].min(axis=1)
    order = (stock / ours).sort_values().index
    ax = Figure(figsize=(8, 0.42 * len(order) + 0.8), layout="constrained").subplots()
    rows = np.arange(len(order))
    ax.barh(rows + 0.2, stock[order], 0.38, color="#aab4bd", label="stock PyPSA at its best")
    bars = ax.barh(rows - 0.2, ours[order], 0.38, color="#0072b2", label="pypsa-ward")
    ax.bar_label(
        bars, [f"{ratio:.1f} times as fast" for ratio in (stock / ours)[order]], padding=4, fontsize=8
    )
    ax.set_yticks(rows, [TITLES.get(rung, rung) for rung in order], fontsize=9)
    ax.set_xlabel("seconds for 48 hours, on one core")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="lower right", frameon=False)
    ax.figure.savefig(path, dpi=110)


def main() -> None:
    linear = [rung for rung in import_module("ladder").RUNGS if not rung.startswith("integer")]
    arguments = parser(__doc__, linear)
    arguments.add_argument("--routes", nargs="+", choices=["optimize", *STOCK], default=["optimize", *STOCK])
    arguments.add_argument("--cap", type=float, default=300, help="the time limit in seconds")
    arguments.add_argument("--repeats", type=int, default=1, help="the table has the medians")
    arguments.add_argument("--chart", type=Path, help="a file for the picture of the times")
    chosen = arguments.parse_args()
    results = Results(chosen, "ladder")
    rows = []
    for repeat, rung in product(range(chosen.repeats), chosen.cases):
        cap = chosen.cap
        for route in chosen.routes:
            row = results.measure(run, rung, route, cap, repeat, timeout=2 * chosen.cap)
            rows.append(row | {"rung": rung, "route": route})
            if route in STOCK:  # only the faster of the two counts, so the second need not run for longer
                cap = min(cap, math.ceil(row.get("seconds", cap)))
    runs = pd.DataFrame(rows)
    print(runs.to_string(float_format="{:.10g}".format))
    seconds = runs.groupby(["rung", "route"], sort=False)["seconds"].median().unstack()
    if chosen.chart:
        draw(seconds, chosen.chart)
    if "plain" in seconds.index and "optimize" in seconds:
        seconds["over plain"] = seconds["optimize"] / seconds.at["plain", "optimize"]
    if "optimize" in seconds and (stock := [route for route in STOCK if route in seconds]):
        seconds["faster than stock"] = seconds[stock].min(axis=1) / seconds["optimize"]
        print(
            f"Geometric mean: {geometric_mean(seconds['faster than stock']):.1f} times as fast as stock PyPSA"
        )
    print(
        "Peak MB:",
        runs.groupby(["rung", "route"], sort=False)["peak_mb"].median().unstack().round(),
        sep="\n",
    )
    print(seconds.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
