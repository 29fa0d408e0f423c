"""``pypsa-ward demo``: one problem, solved three ways."""

import math
import time
from argparse import Namespace
from typing import Any

import pandas as pd

from pypsa_ward import demo_network, expand, optimize, summary, verify, ward_reduce
from pypsa_ward.cli import findings
from pypsa_ward.cli.console import Console
from pypsa_ward.cli.destinations import draw_reduction
from pypsa_ward.cli.result import Exit, Result

# Linearised, so that the costs must agree to rounding, not merely within a gap.
_OPTIONS: dict[str, Any] = {
    "linearized_unit_commitment": True,
    "include_objective_constant": False,
    "log_to_console": False,
    "progress": False,
}
_THE_THREE_LINES = """
    network = ward_reduce(network)
    network.optimize(linearized_unit_commitment=True)
    full = expand(network)
"""
_SAME_COST = 1e-7
_ROUTES = {
    "full": "PyPSA on the full grid",
    "reduced": "with the one line",
    "optimize": "pypsa_ward.optimize",
}


def demo(arguments: Namespace, console: Console) -> Result:
    console.expect(4)
    console.step("Making the grid")
    network = demo_network(buses=arguments.buses, hours=arguments.hours)
    full, direct = network.copy(), network.copy()
    clock = [time.perf_counter()]

    console.step(_ROUTES["full"])
    full.optimize(**_OPTIONS)
    clock.append(time.perf_counter())

    console.step(_ROUTES["reduced"])
    reduced = ward_reduce(network)
    reduced.optimize(**_OPTIONS)
    expanded = expand(reduced)
    clock.append(time.perf_counter())

    console.step(_ROUTES["optimize"])
    status, condition = optimize(direct, **_OPTIONS)
    clock.append(time.perf_counter())
    if status != "ok":
        return Result.failure(Exit.NO_SCHEDULE, f"no schedule: the solve ended as {condition!r}")

    costs = [float(solved.objective) for solved in (full, expanded, direct)]
    table = pd.DataFrame({"seconds": pd.Series(clock).diff().to_numpy()[1:], "cost": costs}, list(_ROUTES))
    shown = table.rename(index=_ROUTES).assign(faster=table["seconds"].iloc[0] / table["seconds"].to_numpy())
    formats = {"seconds": "{:.1f}".format, "cost": "{:,.2f}".format, "faster": "{:.1f}x".format}
    lines = [
        f"Linearised commitment of {network.generators['committable'].sum()} units, {arguments.hours} hours",
        _THE_THREE_LINES,
        summary(reduced).headline,
        "",
        shown.to_string(formatters=formats, col_space=9),
        "",
    ]
    is_equal = all(math.isclose(cost, costs[0], rel_tol=_SAME_COST) for cost in costs)
    facts = {"sizes": summary(reduced).to_frame().to_dict("index"), "routes": table.to_dict("index")}
    return (
        Result(lines, facts | {"equal_cost": is_equal})
        + (
            Result(["The costs are equal."])
            if is_equal
            else Result.failure(Exit.CHECK_FAILED, "costs differ")
        )
        + findings.of_check(verify(expanded))
        + draw_reduction(network, reduced, arguments.plot)
    )
