"""pypowsybl's kinds of branch as one table, with the susceptances of its DC power flow."""

from typing import Any

import numpy as np
import pandas as pd


def branch_table(grid: Any, names: pd.Series, kv: pd.Series) -> pd.DataFrame:
    """Return the branches in service, given each bus's name and nominal voltage by pypowsybl's identifier.

    `r` and `x` are per unit of 1 MVA, with any tap in them. Star points and boundaries are new buses.
    """
    limits = grid.get_loading_limits(show_inactive_sets=True).reset_index()  # of several sets, none is active
    limits = limits[(limits.acceptable_duration == -1) & (limits.value < 1e100)]  # the permanent ones
    values = limits.groupby(["element_id", "side", "type"]).value.transform("nunique")

    def rating(table: pd.DataFrame, side: str, bus: str) -> pd.Series:
        own = limits[limits.element_id.isin(table.index) & (limits.side == side)]
        mw_per_ampere = np.sqrt(3) * own.element_id.map(table[bus].map(kv)).astype(float) / 1000
        mw = own.value * mw_per_ampere.where(own.type == "CURRENT", 1.0)
        return mw.groupby(own.element_id).min().reindex(table.index).astype(float).fillna(np.inf)

    def between(table: pd.DataFrame) -> pd.DataFrame:
        ends = {"bus0": table.bus1_id.map(names), "bus1": table.bus2_id.map(names)}
        ends |= {"kv0": table.bus1_id.map(kv), "kv1": table.bus2_id.map(kv)}
        lowest = np.minimum(rating(table, "ONE", "bus1_id"), rating(table, "TWO", "bus2_id"))
        return pd.DataFrame(ends).assign(rating=lowest)

    # Each part has its impedance in ohms at bus1, behind the voltage ratio `rho`.
    lines, pairs = grid.get_lines(), grid.get_2_windings_transformers(all_attributes=True)
    at_tap = {"r": pairs.r_at_current_tap, "x": pairs.x_at_current_tap, "phase_shift": -pairs.alpha}
    parts = [
        between(lines).assign(r=lines.r, x=lines.x, rho=1.0, phase_shift=0.0, transforms=False),
        between(pairs).assign(rho=pairs.rho, transforms=True, **at_tap),
    ]
    triples = grid.get_3_windings_transformers(all_attributes=True)
    for leg, side in enumerate(("ONE", "TWO", "THREE"), start=1):
        bus = f"bus{leg}_id"
        columns = {
            "bus0": triples[bus].map(names),
            "bus1": triples.index.to_series().astype(str) + " star",
            "kv0": triples[bus].map(kv),
            "kv1": triples.rated_u0,
            "r": triples[f"r{leg}_at_current_tap"],
            "x": triples[f"x{leg}_at_current_tap"],
            "rho": triples[f"rho{leg}"],
            "phase_shift": -triples[f"alpha{leg}"],
            "rating": rating(triples, side, bus),
        }
        parts.append(pd.DataFrame(columns).assign(transforms=True).add_suffix(f" leg {leg}", axis=0))
    halves = grid.get_boundary_lines(all_attributes=True)
    ends = {"bus0": halves.bus_id.map(names), "bus1": boundary_buses(halves), "kv0": halves.bus_id.map(kv)}
    part = halves[["r", "x"]].assign(**ends, kv1=ends["kv0"], rating=rating(halves, "NONE", "bus_id"))
    parts.append(part.assign(rho=1.0, phase_shift=0.0, transforms=False))

    table = pd.concat([part for part in parts if len(part)] or parts[:1]).dropna(subset=["bus0", "bus1"])
    table[["r", "x"]] = table[["r", "x"]].div(table.kv0 * table.kv1 * table.rho, axis=0)
    table["transforms"] |= table.kv0 != table.kv1
    element = table.index.astype(str).str.replace(r" leg \d$", "", regex=True)
    return table.assign(element=element, several_ratings=element.isin(limits.element_id[values > 1]))


def boundary_buses(halves: pd.DataFrame) -> pd.Series:
    """Name the far end of each line to a boundary; the two halves of a tie line share theirs."""
    return halves.tie_line_id.where(halves.paired, halves.index.to_series()).astype(str) + " boundary"
