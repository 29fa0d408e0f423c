"""What interfaces and planned outages add to the time of a dispatch of scigrid-de.

python -m benchmarks.operating --repeats 5

Each interface is a cut from west to east, limited to nine tenths of its peak flow. Each outage takes one of
the most loaded lines out for four hours. Load shedding keeps every variant feasible.
"""

import sys
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from benchmarks.harness import SHARED, Results, parser, stopwatch
from pypsa_ward import add_interface, binding_constraints, optimize, verify

sys.path.append(str(SHARED / "studies"))


def with_operating_data(network: Network, n_interfaces: int, n_outages: int) -> None:
    optimize(free := network.copy(), log_to_console=False)
    flows, north = free.lines_t.p0, network.buses["y"]
    for number, latitude in enumerate(north.quantile(np.linspace(0.1, 0.9, n_interfaces))):
        ends = [network.lines[end].map(north > latitude).astype(float) for end in ("bus0", "bus1")]
        weights = (ends[0] - ends[1])[lambda weight: weight != 0]
        add_interface(network, f"cut {number}", weights, upper=0.9 * (flows[weights.index] @ weights).max())
    loaded = (abs(flows) / network.lines["s_nom"]).mean().nlargest(n_outages).index
    hours, starts = np.arange(len(flows))[:, None], np.linspace(0, len(flows) - 4, n_outages).round()
    network.lines_t["in_service"] = pd.DataFrame(
        (hours < starts) | (hours >= starts + 4), flows.index, loaded
    )


def run(days: int, n_interfaces: int, n_outages: int, repeat: int) -> dict[str, Any]:
    """Both variants follow one solve, so neither pays for first uses. `repeat` tells the runs apart."""
    plain = import_module("recipes").scigrid(days)
    plain.optimize.add_load_shedding(sign=1, marginal_cost=3000, p_nom=1e4)
    with_operating_data(network := plain.copy(), n_interfaces, n_outages)
    row: dict[str, Any] = {}
    for column, own in (("without_s", plain), ("with_s", network)):
        with stopwatch(row, column):
            optimize(own, log_to_console=False, solver_options={"threads": 1})
    binding = binding_constraints(network).query("component == 'Interface'")
    return row | {"verified": verify(network).ok, "interfaces that bind": binding["name"].nunique()}


def main() -> None:
    command = parser(__doc__, [])
    command.add_argument("--days", type=int, default=2)
    command.add_argument("--interfaces", type=int, default=10)
    command.add_argument("--outages", type=int, default=20)
    command.add_argument("--repeats", type=int, default=5)
    chosen = command.parse_args()
    results = Results(chosen, "operating")
    table = pd.DataFrame(
        results.measure(run, chosen.days, chosen.interfaces, chosen.outages, k) for k in range(chosen.repeats)
    )
    print(table.to_string(), f"Median ratio: {(table['with_s'] / table['without_s']).median():.2f}", sep="\n")


if __name__ == "__main__":
    main()
