"""Pictures of what a reduction did."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.text import OffsetFrom
from pypsa import Network

from pypsa_ward.adapters.inputs import as_network
from pypsa_ward.adapters.pypsa.record import is_helper, read_record
from pypsa_ward.adapters.pypsa.study import branch_positions, find_names
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables, times
from pypsa_ward.errors import WardError
from pypsa_ward.full_grid.sentinels import UNLIMITED
from pypsa_ward.grid import BoolArray, FloatArray
from pypsa_ward.plot.canvas import BLUE, FAINT, GREEN, GREY, INK, ORANGE, Canvas, legend_below
from pypsa_ward.plot.positions import branch_ends
from pypsa_ward.reduce.summary import summary

_MOST_LABELS = 6
_LEAST_SHARE = 0.05  # of a hub's power, for a port of its link to be drawn


def before_after(
    network: Any, reduced: Network, *, axes: Sequence[Axes] | None = None, time_series: Any = None
) -> tuple[Axes, Axes]:
    """Draw a grid and its reduction side by side, with the possibly active branches marked.

    Buses stand at their coordinates, or in a graph layout if most have none.

    Parameters
    ----------
    network : pypsa.Network or pandapowerNet
        The original.
    reduced : pypsa.Network
        What `ward_reduce` made of it.
    axes : two matplotlib axes, optional
        Where to draw. By default, in a new figure.
    time_series : mapping of DataFrames, optional
        For a pandapower net: those that `ward_reduce` was given.

    Examples
    --------
    >>> before, after = plot.before_after(network, ward_reduce(network))
    >>> before.figure.savefig("before-after.png")
    """
    view = _View(as_network(network, time_series), reduced)
    canvas = view.canvas
    before, after = plt.subplots(1, 2, figsize=(11, 7), layout="constrained")[1] if axes is None else axes

    canvas.lines(before, canvas.branches, GREY, 1.6, label="branch")
    canvas.lines(before, canvas.branches[view.active], ORANGE, view.emphasis, label="possibly active branch")
    canvas.lines(before, canvas.links, GREEN, view.emphasis, linestyles="--", label="link")
    canvas.dots(before, canvas.buses, INK, 7, label="bus")

    segments, limited = view.reduced_branches()
    if not view.is_unreduced:
        canvas.lines(after, canvas.branches, FAINT, 1.6, label="original grid")
    canvas.lines(after, view.hub_links(), BLUE, max(1.4, 0.5 / canvas.scale), alpha=0.5, label="hub link")
    canvas.lines(after, segments[~limited], GREY, 1.6, label="branch without a limit")
    canvas.lines(after, segments[limited], ORANGE, view.emphasis, label="branch with a limit")
    canvas.lines(
        after, view.limits_on_links(), ORANGE, view.emphasis, linestyles=":", label="limit on a link"
    )
    canvas.lines(after, canvas.links, GREEN, view.emphasis, linestyles="--", label="link")
    canvas.dots(after, view.hubs, BLUE, view.prominence(view.hubs), marker="^", label="hub")
    canvas.dots(after, view.kept, INK, view.prominence(view.kept), label=view.kept_label)

    for ax, when, named in ((before, "before", canvas.buses), (after, "after", view.kept.union(view.hubs))):
        canvas.prepare(ax, view.title(when))
        legend_below(ax)
        for bus in named if canvas.is_small else ():
            canvas.write(ax, bus, bus)
    return before, after


def split(
    network: Any, reduced: Network, generator: str, *, ax: Axes | None = None, time_series: Any = None
) -> Axes:
    """Draw the kept buses at which the output of one generator arrives, with the share of each.

    Parameters
    ----------
    network : pypsa.Network or pandapowerNet
        The original.
    reduced : pypsa.Network
        What `ward_reduce` made of it. In the flat shape, everything lands on the balance bus.
    generator : str
        The generator's name.
    ax : matplotlib axes, optional
        Where to draw. By default, in a new figure.
    time_series : mapping of DataFrames, optional
        For a pandapower net: those that `ward_reduce` was given.
    """
    view = _View(as_network(network, time_series), reduced)
    canvas, homes = view.canvas, view.after.static("Generator")["bus"]
    if generator not in homes.index:
        raise WardError(f"The reduced network has no generator {generator!r}; check the name.")
    home = homes[generator]
    shares = view.summary.split_factors.loc[home] if home in view.hubs else pd.Series({home: 1.0})
    shares = shares[shares != 0].sort_values(key=abs, ascending=False)
    ax = ax or plt.subplots(figsize=(7, 6), layout="constrained")[1]

    source, targets = canvas.at([home])[0], canvas.at(shares.index)
    canvas.lines(ax, canvas.branches, FAINT, max(2.0, 0.8 / canvas.scale), label="original grid")
    canvas.dots(ax, view.kept, GREY, view.prominence(view.kept), label="kept bus")
    for target, share in zip(targets, shares, strict=True):
        ax.plot(*np.column_stack([source, target]), color=ORANGE, linewidth=0.5 + 4 * min(abs(share), 1))
    areas = 15 + 300 * abs(shares.to_numpy()).clip(max=1)
    ax.scatter(
        targets[:, 0],
        targets[:, 1],
        s=areas,
        c=ORANGE,
        zorder=3,
        label="where it lands: the larger, the more",
    )
    ax.scatter(source[0], source[1], s=110, c=BLUE, marker="^", zorder=4, label="generator")
    _label_beside(ax, canvas, shares.head(_MOST_LABELS))
    is_flat = view.is_flat and len(shares) == 1
    if home not in view.hubs:
        story = f"its bus {home} is kept, so it stays there"
    elif is_flat:
        story = "flat shape: all of it on the balance bus"
    else:
        story = f"its bus {home} is removed; it feeds {_count(len(shares), 'kept bus')}"
    canvas.prepare(ax, f"Where the output of {generator} lands\n{story}")
    if not canvas.is_small and not is_flat:
        _zoom(ax, np.vstack([source, targets]), 0.04 * np.ptp(canvas.places, axis=0).max())
    legend_below(ax)
    return ax


def _label_beside(ax: Axes, canvas: Canvas, shares: pd.Series) -> None:
    """In a column to the right of the map, where labels cannot collide however close their buses are."""
    places = canvas.at(shares.index)
    for row, k in enumerate(np.argsort(-places[:, 1], kind="stable")):
        share = shares.iloc[k]
        ax.annotate(
            f"{shares.index[k]}: {share:.1%}" if abs(share) >= 5e-4 else f"{shares.index[k]}: under 0.1%",
            tuple(places[k]),
            xytext=(8, 18 * ((len(shares) - 1) / 2 - row)),
            textcoords=OffsetFrom(ax, (1.0, 0.5)),
            va="center",
            color=INK,
            fontsize=9,
            parse_math=False,
            arrowprops={
                "arrowstyle": "-",
                "color": GREY,
                "linewidth": 0.6,
                "linestyle": ":",
                "relpos": (0, 0.5),
            },
        )


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}" + ("es" if thing.endswith(("s", "ch")) else "s") * bool(number != 1)


def _zoom(ax: Axes, places: FloatArray, least: float) -> None:
    low, high = places.min(axis=0), places.max(axis=0)
    (x, y), reach = (low + high) / 2, max(0.75 * (high - low).max(), least)
    ax.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach))


class _View:
    """A reduced network laid over its original."""

    def __init__(self, network: Network, reduced: Network) -> None:
        self.record, self.summary = read_record(reduced), summary(reduced)
        self.is_flat, self.is_unreduced = self.record["shape"] == "flat", "unreduced" in self.record
        before, self.after = Tables(network), Tables(reduced)
        self.is_helper = is_helper(self.after, "Bus", self.record)
        own = self.after.buses[~self.is_helper]
        if len(before.buses) != self.record["sizes"]["buses"][0] or not own.isin(before.buses).all():
            raise WardError("The original is not the network that was reduced: its buses differ.")
        feeding = [
            bus
            for link, bus in self.after.static("Link")["bus0"].items()
            if str(link).startswith(self.record["prefix"])
        ]
        self.hubs, self.kept = own[own.isin(feeding)], own[~own.isin(feeding)]
        self.canvas = Canvas(before)
        named = find_names(before, self.record["active_branches"], PASSIVE, "The original network")
        self.active = branch_positions(before, named)
        self.active_ends = np.vstack([branch_ends(before, component) for component in PASSIVE])[self.active]
        self.emphasis = 3.2 if len(self.active) > 100 else 2.4 / self.canvas.scale**0.8

    @property
    def kept_label(self) -> str:
        return "balance bus" if self.is_flat and not self.record["sizes"]["branches"][1] else "kept bus"

    def title(self, when: str) -> str:
        """The totals are those of the network's own tables."""
        sizes = self.summary.to_frame()[when]
        lines = [
            f"{when.title()}: {_count(sizes['total buses'], 'bus')}, {_count(sizes['branches'], 'branch')}"
        ]
        if when == "before":
            lines.append("the original grid")
        elif self.is_unreduced:
            lines.append("left unreduced")
        else:
            parts = f"{sizes['buses']:,} kept, {_count(sizes['hubs'], 'hub')}"
            helpers = f", {_count(sizes['helper buses'], 'helper')} (not drawn)" * bool(sizes["helper buses"])
            lines.append(f"{self.record['shape']} shape: {parts}{helpers}")
        if "non-zeros" in sizes:
            lines.append(f"about {sizes['non-zeros']:,} non-zeros in PyPSA's model")
        return "\n".join(lines)

    def hub_links(self) -> FloatArray:
        """The segments from each hub to the kept buses that take the most of its power."""
        factors = self.summary.split_factors.abs()
        if factors.empty:
            return np.empty((0, 2, 2))
        least = factors.max(axis=1).clip(1e-12, _LEAST_SHARE)
        hub, bus = np.nonzero(factors.ge(least, axis=0).to_numpy())
        return np.stack([self.canvas.at(factors.index[hub]), self.canvas.at(factors.columns[bus])], axis=1)

    def prominence(self, buses: pd.Index) -> float:
        """The size of a marker: a few buses on a large grid must still catch the eye."""
        return float(np.clip(60 / np.sqrt(len(buses) + 1) / self.canvas.scale, 9, 8 / self.canvas.scale + 1))

    def reduced_branches(self) -> tuple[FloatArray, BoolArray]:
        """The segments of the reduced network's branches, and which of them have a limit."""
        ends = np.vstack([branch_ends(self.after, component) for component in PASSIVE])
        limited = np.concatenate([self._is_limited(component) for component in PASSIVE])
        known = (ends >= 0).all(axis=1)
        ends, limited = ends[known], limited[known]
        places = np.zeros((len(self.is_helper), 2))
        places[~self.is_helper] = self.canvas.at(self.after.buses[~self.is_helper])
        # A helper bus on a line stands halfway between its neighbours.
        bus, neighbour = np.vstack([ends, ends[:, ::-1]]).T
        bus, neighbour = bus[self.is_helper[bus]], neighbour[self.is_helper[bus]]
        degree = np.bincount(bus, minlength=len(places))
        np.add.at(places, bus, places[neighbour] / degree[bus, None])
        is_stub = (degree[ends] == 1).any(axis=1)
        return places[ends[~is_stub]], limited[~is_stub]

    def _is_limited(self, component: str) -> BoolArray:
        """An original branch may keep a rating that it cannot reach, which does not count."""
        rating = times(self.after.dense(component, "s_nom"), self.after.dense(component, "s_max_pu"))
        listed = [
            name
            for kind, name in self.record["active_branches"] + self.record["untouched"]
            if kind == component
        ]
        counts = is_helper(self.after, component, self.record) | self.after.names(component).isin(listed)
        return np.asarray((rating < UNLIMITED).any(axis=0) & (counts | self.is_unreduced))

    def limits_on_links(self) -> FloatArray:
        """The segments of the possibly active branches that became bounds of links."""
        is_hub = self.canvas.buses.isin(self.hubs)
        on_link = is_hub[self.active_ends].any(axis=1) | self.is_flat
        on_link &= ~self.canvas.buses.isin(self.kept)[self.active_ends].all(axis=1)
        return np.asarray(self.canvas.branches[self.active[on_link]])
