"""Draw buses and branches at a size that suits their number."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.plot.positions import branch_ends, bus_positions

# Told apart with every common kind of colour blindness.
INK, GREY, FAINT, BLUE, ORANGE = "#22303c", "#7d8a96", "#dde2e7", "#0072b2", "#d55e00"
GREEN = "#009e73"
_MOST_NAMES = 40
# The legend spells out the words that only the manual would explain.
_MEANINGS = {
    "possibly active branch": "possibly active branch: its limit may bind",
    "branch without a limit": "branch whose limit cannot bind, or an equivalent one",
    "limit on a link": "limit that became the bound of a link",
    "hub": "hub: a removed bus that keeps its units",
    "hub link": "link that takes a hub's power to kept buses",
    "balance bus": "balance bus: where all power of an island meets",
}


class Canvas:
    """The places of the buses of an original grid, shared by every picture of it."""

    def __init__(self, tables: Tables) -> None:
        self.buses = tables.buses
        self.places, self.aspect = bus_positions(tables)
        self.branches = self.segments(np.vstack([branch_ends(tables, component) for component in PASSIVE]))
        self.links = self.segments(branch_ends(tables, "Link"))
        self.scale = float(np.clip((30 / len(self.buses)) ** 0.33, 0.12, 1.0))
        self.is_small = len(self.buses) <= _MOST_NAMES

    def at(self, buses: Any) -> FloatArray:
        return np.asarray(self.places[self.buses.get_indexer(buses)])

    def segments(self, ends: IntArray) -> FloatArray:
        """(lines, 2 ends, 2 coordinates). A line to a bus that does not exist is not drawn."""
        return np.where((ends >= 0)[..., None], self.places[ends], np.nan)

    def prepare(self, ax: Axes, title: str) -> None:
        ax.update_datalim(self.places)
        ax.margins(0.12 if self.is_small else 0.04)
        ax.autoscale_view()
        ax.set_aspect(self.aspect, anchor="N")  # what room is spare goes to the legend
        ax.set_axis_off()
        ax.set_title(title, parse_math=False, fontsize=11)

    def lines(self, ax: Axes, segments: FloatArray, color: str, width: float, **style: Any) -> None:
        """`segments` has the shape (lines, 2 ends, 2 coordinates)."""
        if len(segments):
            ax.add_collection(
                LineCollection(list(segments), colors=color, linewidths=width * self.scale, zorder=1, **style)
            )

    def dots(self, ax: Axes, buses: pd.Index, color: str, size: float, **style: Any) -> None:
        if len(buses):
            x, y = self.at(buses).T
            ax.scatter(x, y, s=(size * self.scale) ** 2, c=color, linewidths=0, zorder=2, **style)

    def write(self, ax: Axes, bus: str, text: str, color: str = INK) -> None:
        x, y = self.at([bus])[0]
        ax.annotate(
            text,
            (x, y),
            xytext=(6, 6),
            textcoords="offset points",
            color=color,
            fontsize=9,
            parse_math=False,
            bbox={"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.7},
        )


def legend_below(ax: Axes) -> None:
    """With symbols of one size, however small they are in the picture."""
    handles, labels = ax.get_legend_handles_labels()
    if not handles:
        return
    meanings = [_MEANINGS.get(label, label) for label in labels]
    legend = ax.legend(
        handles, meanings, loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False, fontsize=9
    )
    for handle in legend.legend_handles:
        handle.set_alpha(1.0)  # type: ignore[union-attr]
        if hasattr(handle, "set_sizes"):
            handle.set_sizes([40])  # type: ignore[union-attr]
        else:
            handle.set_linewidth(1.8)  # type: ignore[union-attr]
