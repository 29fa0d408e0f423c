"""Transmission losses: each lies between PyPSA's approximation and its value at the rating."""

from typing import Any

import numpy as np

from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.grid import FloatArray


def loss_range(
    tables: Tables, component: str, flow: FloatArray, option: dict[str, Any]
) -> tuple[FloatArray, FloatArray]:
    """Return the least and the most that may be lost at these (periods, branches) flows. NaN is no bound."""
    resistance, grows = tables.dense(component, "r_pu_eff"), tables.flag(component, "s_nom_extendable")
    size = np.where(grows, tables.dense(component, "s_nom_max"), tables.dense(component, "s_nom"))
    largest, carried = tables.dense(component, "s_max_pu") * size, abs(flow)
    if option["mode"] == "tangents":  # the highest is the one whose point of contact is nearest
        step = largest / option["segments"]
        start = end = step * np.clip(np.round(carried / step), 0, option["segments"])
    else:
        first, ratio = (
            2 * np.sqrt(option["atol"] / resistance),
            (np.sqrt(option["rtol"]) + np.sqrt(1 + option["rtol"])) ** 2,
        )
        start, end = np.zeros(flow.shape), first
        for k in range(1, int(option["max_segments"]) + 1):
            beyond = carried > end
            start, end = np.where(beyond, end, start), np.where(beyond, end * max((k + 1) / k, ratio), end)
    least = resistance * ((start + end) * carried - start * end)
    return np.where(resistance > 0, np.nan_to_num(least), 0.0), resistance * largest**2
