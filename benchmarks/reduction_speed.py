"""What a reduction costs: beside PyPSA's `create_model`, as the problem grows, and when a plan is reused."""

from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from benchmarks.harness import Results, case_path, parser, stopwatch
from pypsa_ward import read_case, summary, ward_plan, ward_reduce

HOURS = [("1354pegase", 36), ("1354pegase", 360), ("1354pegase", 8760)]
BUSES = [("2736sp", 36), ("6468rte", 36), ("13659pegase", 36)]


def stretched(network: Network, hours: int) -> Network:
    """The case's first day over and over, each day's load scaled by a seeded factor of 0.85 to 1."""
    if hours == len(network.snapshots):
        return network
    days = np.random.default_rng(0).uniform(0.85, 1.0, hours // 24 + 1).repeat(24)[:hours, None]
    series = {"p_set": network.loads_t.p_set, "p_max_pu": network.generators_t.p_max_pu}
    series = {name: frame.iloc[np.arange(hours) % 24] * days for name, frame in series.items()}
    network.set_snapshots(pd.RangeIndex(hours))
    network.loads_t.p_set = series["p_set"].set_axis(network.snapshots)
    network.generators_t.p_max_pu = series["p_max_pu"].set_axis(network.snapshots)
    return network


def reduce(case: str, hours: int, screening: str) -> dict[str, Any]:
    network, row = stretched(read_case(case_path(case)), hours), {}
    with stopwatch(row):
        reduced = ward_reduce(network, screening=screening)
    return row | summary(reduced).to_frame()["after"].to_dict()


def create_model(case: str) -> dict[str, Any]:
    network, row = read_case(case_path(case)), {}
    with stopwatch(row):
        network.optimize.create_model()
    return row


def reuse(case: str, margin: float) -> dict[str, Any]:
    network, row = read_case(case_path(case)), {}
    with stopwatch(row, "plan"):
        plan = ward_plan(network, margin=margin)
    network.loads_t.p_set *= np.random.default_rng(0).uniform(1 - margin, 1, network.loads_t.p_set.shape)
    with stopwatch(row, "anew"):
        ward_reduce(network)
    with stopwatch(row, "apply"):
        plan.apply(network)
    return row | {"ratio": row["anew"] / row["apply"]}


def main() -> None:
    arguments = parser(__doc__, ["1354pegase", "2736sp", "6468rte"])
    arguments.add_argument(
        "--parts", nargs="+", choices=["build", "growth", "reuse"], default=["build", "growth", "reuse"]
    )
    chosen = arguments.parse_args()
    results = Results(chosen, "reduction_speed")
    for case in chosen.cases if "build" in chosen.parts else ():
        build = results.measure(create_model, case)
        for screening in ("lp", "box"):
            seconds = results.measure(reduce, case, 36, screening)["seconds"]
            ratio = (
                f"{seconds / build['seconds']:.2f} of create_model" if "seconds" in build else build["error"]
            )
            print(f"{case}, {screening} screening: {seconds:.1f} s, {ratio}")
    if "growth" in chosen.parts:
        print(
            pd.DataFrame({size: results.measure(reduce, *size, "lp") for size in HOURS + BUSES}).T.to_string()
        )
    if "reuse" in chosen.parts:
        print(pd.DataFrame({case: results.measure(reuse, case, 0.05) for case in chosen.cases}).T.to_string())


if __name__ == "__main__":
    main()
