"""The table of a run's windows, and its totals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pypsa import Network

from pypsa_ward.adapters.pypsa.record import SOLUTION, read_solution
from pypsa_ward.adapters.pypsa.shadow_prices import joined
from pypsa_ward.adapters.pypsa.shedding import shed_by_snapshot
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.results.verify.costs import read_costs
from pypsa_ward.results.verify.solve import read_solve
from pypsa_ward.solve.rolling.window import Levels, Solved, Windows, initial_levels, levels_after


def leave_record(network: Network, windows: Windows, solves: Sequence[Solved], seconds: float) -> None:
    """Add the whole run to its last window's record. Only the last of `solves` may have failed."""
    done, facts = [solved for solved in solves if solved.note], dict[str, Any]()
    rows = [_row(network, windows, solved) for solved in solves]
    if done:
        tables = Tables(network, windows.snapshots[: done[-1].stop])
        starts = [solved.start for solved in done]
        # Each snapshot counts for the last window that has solved it.
        cost = np.add.reduceat(read_costs(read_solve(tables, None)).of_each, starts)
        shed = np.add.reduceat(shed_by_snapshot(tables), starts)
        for row, *figures in zip(
            rows, np.diff([*starts, done[-1].stop]).tolist(), cost.tolist(), shed.tolist(), strict=False
        ):
            row.update(zip(("snapshots", "cost", "shed_mwh"), figures, strict=True))
        facts = {"cost": float(cost.sum()), "shed_mwh": float(shed.sum()), "seconds": seconds}
        facts |= {"gap": max(solved.note["gap"] for solved in done), "initial_levels": done[0].levels}
        prices = [solved.note["shadow_prices"] for solved in done if "shadow_prices" in solved.note]
        facts["shadow_prices"] = joined(prices, starts, tables) if len(prices) == len(done) else None
    if len(done) < len(solves):
        failed = windows.at(solves[-1].start)
        facts["failed_window"] = [str(failed[0]), str(failed[-1]), solves[-1].condition]
    network.meta = network.meta | {SOLUTION: network.meta.get(SOLUTION, {}) | facts | {"windows": rows}}


def levels_before_the_run(network: Network) -> Levels:
    """Return the initial storage levels, or those of an earlier run if it has overwritten them."""
    note, levels = read_solution(network), initial_levels(network)
    last = max((row["position"] for row in note.get("windows", []) if row["snapshots"]), default=0)
    if last and levels == levels_after(network, network.snapshots[last - 1]):
        return dict(note["initial_levels"])
    return levels


def _row(network: Network, windows: Windows, solved: Solved) -> dict[str, Any]:
    first = windows.snapshots[solved.start : solved.start + 1]
    return {
        "start": str(first[0]),
        "position": int(network.snapshots.get_indexer(first)[0]),
        "snapshots": 0,
        "status": solved.condition,
        "cost": None,
        **{key: solved.note.get(key) for key in ("objective", "bound", "gap")},
        "shed_mwh": None,
        "seconds": solved.seconds,
        "seam": solved.is_seam,
    }
