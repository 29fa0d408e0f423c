"""A picture of the limits that cost most."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter

from pypsa_ward.errors import WardError
from pypsa_ward.plot.canvas import BLUE, ORANGE
from pypsa_ward.results.congestion import binding_constraints, by_limit


def congestion(solved: Any, *, top: int = 15, ax: Axes | None = None) -> Axes:
    """Draw the ratings and interfaces with the largest congestion rent, and how often each binds.

    Parameters
    ----------
    solved : pypsa.Network
        A solved network, as for `binding_constraints`.
    top : int
        The most limits to draw.
    ax : matplotlib axes, optional
        Where to draw. By default, in a new figure.
    """
    if top < 1:
        raise WardError(f"top must be at least 1, not {top}.")
    limits = by_limit(binding_constraints(solved))
    shown = limits.head(top)
    ax = ax or plt.subplots(figsize=(9, 1.5 + 0.35 * len(shown)), layout="constrained")[1]
    is_intact = shown["outage"].isna()
    for chosen, colour, label in (
        (is_intact, BLUE, "on the intact grid"),
        (~is_intact, ORANGE, "after an outage"),
    ):
        if len(own := shown[chosen]):
            bars = ax.barh(own.index, own["rent"], color=colour, label=label)
            counts = [f"{count} snapshot{'s' * (count != 1)}" for count in own["snapshots"]]
            ax.bar_label(bars, counts, padding=3, fontsize=8)
    names = [
        f"{row.component.lower()} " * (row.component != "Line")
        + row.name
        + ("" if row.outage is None else f" without {row.outage}")
        for row in shown.itertuples()
    ]
    ax.set_yticks(shown.index, names, fontsize=9, parse_math=False)
    title = f"The limits that cost most ({len(shown)} of {len(limits)})" if len(limits) else "No limit binds"
    ax.set(title=title, xlabel="congestion rent", ylim=(max(len(shown), 1) - 0.4, -0.6))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.margins(x=0.18)
    if not is_intact.all():
        ax.legend(loc="lower right", frameon=False, fontsize=9)
    return ax
