"""`optimize` beside stock PyPSA on PyPSA's example networks, with and without line outages."""

from typing import Any

import pandas as pd
from pypsa import Network

from benchmarks.harness import SHARED, Results, case_path, parser, stopwatch
from pypsa_ward import optimize, read_case, summary, verify, ward_reduce

EXAMPLES = ["scigrid-de", "ac-dc-meshed", "storage-hvdc", "stochastic-network", "model-energy"]
SECURE_RATING = 2.0  # scigrid-de has no N-1 secure dispatch at its own ratings


def example(name: str) -> Network:
    return read_case(SHARED / "pypsa" / f"{name}.nc")


def dispatch(name: str, route: str) -> dict[str, Any]:
    """The best of three, because most of these solve in a second or two."""
    rows = []
    for _ in range(3):
        network, row = example(name), {}
        with stopwatch(row):
            _, row["condition"] = (
                optimize(network) if route == "ours" else network.optimize(log_to_console=False)
            )
        rows.append(row | {"objective": network.objective})
        if row["seconds"] > 20:
            break
    return min(rows, key=lambda row: row["seconds"])


def secure_dispatch(count: int, route: str) -> dict[str, Any]:
    """scigrid-de over its 24 hours, with the first `count` lines that do not split it."""
    network, row = example("scigrid-de"), {}
    network.lines["s_nom"] *= SECURE_RATING
    outages = summary(
        ward_reduce(network, active=[], branch_outages=network.lines.index[: 2 * count])
    ).branch_outages[:count]
    with stopwatch(row):
        if route == "ours":
            _, row["condition"] = optimize(network, branch_outages=outages)
        else:
            _, row["condition"] = network.optimize.optimize_security_constrained(
                branch_outages=outages, log_to_console=False
            )
    return row | {"outages": len(outages), "objective": network.objective}


def all_outages(case: str, rating: float) -> dict[str, Any]:
    network, row = read_case(case_path(case)), {}
    network.lines["s_nom"] *= rating
    with stopwatch(row):
        status, row["condition"] = optimize(network, linearized_unit_commitment=True, branch_outages="all")
    if status == "ok":
        note = network.meta["pypsa_ward_solution"]
        row |= {name: note[name] for name in ("objective", "shed_mwh", "limits")}
        row |= {
            "outages": len(network.lines) - len(note["skipped_outages"]),
            "verified": verify(network, branch_outages="all").ok,
        }
    return row


def main() -> None:
    arguments = parser(__doc__, EXAMPLES)
    arguments.add_argument(
        "--parts", nargs="+", choices=["plain", "secure", "all"], default=["plain", "secure", "all"]
    )
    arguments.add_argument(
        "--outages", nargs="+", type=int, default=[30, 120, 240], help="sizes of outage sets"
    )
    arguments.add_argument(
        "--rating", type=float, default=1.5, help="scales 1354pegase's ratings for all outages"
    )
    chosen = arguments.parse_args()
    results = Results(chosen, "other_studies")
    for part, job, inputs in (("plain", dispatch, chosen.cases), ("secure", secure_dispatch, chosen.outages)):
        if part in chosen.parts:
            rows = {
                (value, route): results.measure(job, value, route)
                for value in inputs
                for route in ("stock", "ours")
            }
            table = pd.DataFrame.from_dict(rows, orient="index")
            seconds = table["seconds"].where(table["condition"] == "optimal").unstack()
            print(table.to_string(float_format="{:.10g}".format))
            print((seconds["stock"] / seconds["ours"]).rename("times faster").to_string())
    if "all" in chosen.parts:
        print(results.measure(all_outages, "1354pegase", chosen.rating))


if __name__ == "__main__":
    main()
