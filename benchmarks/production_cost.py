"""RTS-GMLC's day-ahead commitment as a rolling horizon of 48 hours with 24 of overlap.

python -m benchmarks.production_cost 2020-01-01 2020-07-05 --days 7
python -m benchmarks.production_cost 2020-01-01 --days 366 --workers 0 2

With workers, the stretches run on a local Dask cluster. A run that was killed goes on from its checkpoint,
and its seconds are then those of the last call alone.
"""

import sys
from contextlib import ExitStack
from importlib import import_module
from typing import Any

import pandas as pd

from benchmarks.harness import SHARED, Results, parser, stopwatch
from pypsa_ward import optimize_with_rolling_horizon, verify

sys.path.append(str(SHARED / "studies"))


def roll(
    first_day: str, days: int, gap: float, time_limit: float, workers: int, folder: str
) -> dict[str, Any]:
    network, row = import_module("rts_gmlc").network(first_day, days), dict[str, Any]()
    options = {"mip_rel_gap": gap, "time_limit": time_limit}
    with ExitStack() as stack, stopwatch(row):
        executor = None
        if workers:
            client = import_module("distributed").Client(
                n_workers=workers, threads_per_worker=1, dashboard_address=None
            )
            executor = stack.enter_context(client).get_executor()
        optimize_with_rolling_horizon(
            network,
            horizon=48,
            overlap=24,
            solver_options=options,
            log_to_console=False,
            executor=executor,
            checkpoint=f"{folder}/{first_day}-{days}-{gap}-{workers}",
        )
    note = network.meta["pypsa_ward_solution"]
    windows = pd.DataFrame(note["windows"])
    row |= {key: note[key] for key in ("cost", "shed_mwh", "gap")} | {"verified": verify(network).ok}
    row |= {"windows": len(windows), "unproven": int((windows["status"] != "optimal").sum())}
    return row | {
        "seams": int(windows["seam"].sum()),
        "median_s": windows["seconds"].median(),
        "slowest_s": windows["seconds"].max(),
    }


def main() -> None:
    command = parser(__doc__, ["2020-01-01", "2020-07-05"])
    command.add_argument("--days", type=int, default=7)
    command.add_argument("--gap", type=float, default=5e-3)
    command.add_argument("--time-limit", type=float, default=120, help="seconds for each window")
    command.add_argument("--workers", type=int, nargs="+", default=[0], help="none is window by window")
    chosen = command.parse_args()
    results, folder = Results(chosen, "production_cost"), str(chosen.results / "checkpoints")
    rows = {
        (day, workers): results.measure(
            roll, day, chosen.days, chosen.gap, chosen.time_limit, workers, folder
        )
        for day in chosen.cases
        for workers in chosen.workers
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["first day", "workers"])
    if "cost" in table:
        table["cost over the first, %"] = 100 * (
            table["cost"] / table["cost"].groupby("first day").transform("first") - 1
        )
    print(table.T.to_string())


if __name__ == "__main__":
    main()
