"""pypowsybl's kinds of branch as one table, with the susceptances of its DC power flow."""

from typing import Any

import numpy as np
import pandas as pd


def branch_table(grid: Any, names: pd.Series, kv: pd.Series) -> pd.DataFrame:
    """Return the branches in service.

    Parameters
    ----------
    grid
        pypowsybl's network.
    names, kv
        The name and nominal voltage of each bus, by pypowsybl's identifier.

    Returns
    -------
    pandas.DataFrame
        `bus0`, `bus1` and their voltages `kv0`, `kv1`; `r` and `x` per unit of 1 MVA, with any tap in
        them; `shift` in degrees; `rating` in MW; and `transforms`. Star points and boundaries are new buses.
    """
    limits = grid.get_operational_limits().reset_index()
    limits = limits[limits.acceptable_duration == -1]  # the permanent ones

    def rating(table: pd.DataFrame, side: str, bus: str) -> pd.Series:
        own = limits[limits.element_id.isin(table.index) & (limits.side == side)]
        own = own[own.value < 1e100]  # "none" is the largest number
        mw_per_ampere = np.sqrt(3) * own.element_id.map(table[bus].map(kv)).astype(float) / 1000
        mw = own.value * mw_per_ampere.where(own.type == "CURRENT", 1.0)
        return mw.groupby(own.element_id).min().reindex(table.index).astype(float).fillna(np.inf)

    def between(table: pd.DataFrame) -> pd.DataFrame:
        ends = {"bus0": table.bus1_id.map(names), "bus1": table.bus2_id.map(names)}
        ends |= {"kv0": table.bus1_id.map(kv), "kv1": table.bus2_id.map(kv)}
        return pd.DataFrame(ends).assign(
            rating=np.minimum(rating(table, "ONE", "bus1_id"), rating(table, "TWO", "bus2_id"))
        )

    # Each part has its impedance in ohms at bus1, behind the voltage ratio `rho`.
    lines, pairs = grid.get_lines(), grid.get_2_windings_transformers(all_attributes=True)
    parts = [
        between(lines).assign(r=lines.r, x=lines.x, rho=1.0, shift=0.0, transforms=False),
        between(pairs).assign(
            r=pairs.r_at_current_tap,
            x=pairs.x_at_current_tap,
            rho=pairs.rho,
            shift=-pairs.alpha,
            transforms=True,
        ),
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
            "shift": -triples[f"alpha{leg}"],
            "rating": rating(triples, side, bus),
        }
        parts.append(pd.DataFrame(columns).assign(transforms=True).add_suffix(f" leg {leg}", axis=0))
    halves = grid.get_boundary_lines(all_attributes=True)
    columns = {
        "bus0": halves.bus_id.map(names),
        "bus1": boundary_buses(halves),
        "kv0": halves.bus_id.map(kv),
        "r": halves.r,
        "x": halves.x,
        "rating": rating(halves, "NONE", "bus_id"),
    }
    parts.append(pd.DataFrame(columns).assign(kv1=columns["kv0"], rho=1.0, shift=0.0, transforms=False))

    table = pd.concat([part for part in parts if len(part)] or parts[:1]).dropna(subset=["bus0", "bus1"])
    base = table.kv0 * table.kv1 * table.rho
    return table.assign(
        r=table.r / base, x=table.x / base, transforms=table.transforms | (table.kv0 != table.kv1)
    )


def boundary_buses(halves: pd.DataFrame) -> pd.Series:
    """Name the far end of each line to a boundary; the two halves of a tie line share theirs."""
    return halves.tie_line_id.where(halves.paired, halves.index.to_series()).astype(str) + " boundary"
