"""Pictures of a solved network over time."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, LinearSegmentedColormap
from matplotlib.patches import Patch
from pypsa import Network

from pypsa_ward.adapters.inputs import as_solved_network, require_choice
from pypsa_ward.adapters.pypsa.branches import Branches, read_branches
from pypsa_ward.adapters.pypsa.operating.reserves import read_reserves
from pypsa_ward.adapters.pypsa.operating.soft_limits import paid_overload
from pypsa_ward.adapters.pypsa.solution import solved_snapshots
from pypsa_ward.adapters.pypsa.study import prepared_tables
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import WardError
from pypsa_ward.plot.canvas import BLUE, GREY, INK, ORANGE

_BINDS, _OVERLOADED = 99.99, 100.01  # per cent
_MOST_NAMES = 40
_MOST_HOLDERS = 6  # of a reserve, each with a shade of its own
_MOST_VALUES = 6  # snapshots in which there is room for a number
_NOISE = 1e-6
_LOAD_COLOURS = LinearSegmentedColormap.from_list("loading", ["white", "#fbe3c4", ORANGE])


def loading(solved: Any, *, top: int = 20, ax: Axes | None = None) -> Axes:
    """Draw the loading over time of the branches that reach their rating.

    A dot marks each snapshot at the rating, and a cross each one above it. If no branch reaches its
    rating, the most loaded ones are drawn, and if no flow meets a rating at all, the largest flows in MW.

    Parameters
    ----------
    solved : pypsa.Network or pandapowerNet
        A solved network, such as the result of `expand`, or a net as `optimize` left it.
    top : int
        The most branches to draw: overloaded ones first, then those that bind most often.
    ax : matplotlib axes, optional
        Where to draw. By default, in a new figure.
    """
    if top < 1:
        raise WardError(f"top must be at least 1, not {top}.")
    tables = prepared_tables(*_results(solved))
    branches = read_branches(tables, solved=True)
    flows = abs(np.hstack([tables.dense(component, "p0", 0.0) for component in PASSIVE]))
    flows[flows < _NOISE] = 0.0
    percent = 100 * flows / np.maximum(branches.rating, _NOISE)
    if not percent.any():
        return _largest_flows(ax, tables, flows, branches, top)
    peak, binding = percent.max(axis=0), (percent >= _BINDS).sum(axis=0)
    order = np.lexsort((-peak, -binding, -np.where(peak > _OVERLOADED, peak, 0.0)))
    count = int((binding > 0).sum())
    shown = order[: min(top, count or int((peak > 0).sum()))]
    if not count:
        title = f"No branch reaches its rating: the most loaded (up to {peak.max():.3g}%)"
    else:
        title = f"Branches that reach their rating ({len(shown)} of {count})"

    names = [branches.name(branch) for branch in shown]
    scale = 100.0 if peak.max() > 50 else peak.max()  # light loads would all be white
    ax = _over_time(
        ax, tables, percent[:, shown], names, _LOAD_COLOURS, "loading (% of rating)", title, scale
    )
    over = percent[:, shown] > _OVERLOADED
    size = min(5.0, 200 / tables.n_periods)
    at_rating = (percent[:, shown] >= _BINDS) & ~over
    dots = ax.plot(*np.nonzero(at_rating), "o", color=INK, markersize=0.7 * size, label="at its rating")
    crosses = ax.plot(*np.nonzero(over), "x", color=INK, markersize=1.5 * size, label="overloaded")
    _legend_above(ax, [*dots * bool(at_rating.any()), *crosses * bool(over.any())])
    if not count:
        _write_values(ax, percent[:, shown], "{:.3g}%")
    return ax


def _largest_flows(ax: Axes | None, tables: Tables, flows: np.ndarray, branches: Branches, top: int) -> Axes:
    peak = flows.max(axis=0)
    shown = np.argsort(-peak, kind="stable")[: min(top, int((peak > _NOISE).sum()))]
    title = "No rated branch carries power: the largest flows" if len(shown) else "No branch carries power"
    names = [branches.name(branch) for branch in shown]
    ax = _over_time(
        ax, tables, flows[:, shown], names, _LOAD_COLOURS, "flow (MW)", title, peak.max(initial=0)
    )
    _write_values(ax, flows[:, shown], "{:,.1f} MW")
    return ax


def commitment(solved: Any, *, ax: Axes | None = None) -> Axes:
    """Draw when each committable generator runs, and at what share of its capacity.

    A unit that is off is white. The units that run longest are at the top; those that never run are
    left out and counted in the title.

    Parameters
    ----------
    solved : pypsa.Network or pandapowerNet
        A solved network, such as the result of `expand`, or a net as `optimize` left it.
    ax : matplotlib axes, optional
        Where to draw. By default, in a new figure.
    """
    tables = Tables(*_results(solved))
    committable = tables.flag("Generator", "committable")
    if not committable.any():
        raise WardError("The network has no committable generator, so there is no commitment to draw.")
    status = tables.dense("Generator", "status", 0.0)
    capacity = tables.dense("Generator", "p_nom_opt")
    percent = 100 * abs(tables.dense("Generator", "p", 0.0)) / np.maximum(capacity, _NOISE)
    running = (status > _NOISE) & committable
    order = np.lexsort((-percent.sum(axis=0), -running.sum(axis=0)))
    shown = order[: running.any(axis=0).sum()]
    title = f"Commitment: {len(shown):,} of {committable.sum():,} units run"
    if (abs(status - status.round())[:, committable] > 1e-4).any():
        title += " (relaxed: some only in part)"
    ax = _over_time(
        ax,
        tables,
        np.where(running, percent, np.nan)[:, shown],
        tables.names("Generator")[shown].tolist(),
        LinearSegmentedColormap.from_list("output", ["#c3def0", BLUE, "#08304f"]),
        "output (% of capacity)",
        title,
    )
    off = Patch(facecolor="white", edgecolor=GREY, label="off")
    _legend_above(ax, [off, Patch(facecolor=BLUE, label="on: the darker, the fuller")])
    return ax


def overloads(solved: Any, *, top: int = 20, ax: Axes | None = None) -> Axes:
    """Draw the overloads of soft limits over time, those after an outage included.

    Parameters
    ----------
    solved : pypsa.Network
        A solved network.
    top : int
        The most branches to draw, by their sum of overloads.
    ax : matplotlib axes, optional
        Where to draw. By default, in a new figure.
    """
    if top < 1:
        raise WardError(f"top must be at least 1, not {top}.")
    tables = Tables(*_results(solved))
    paid = np.hstack([paid_overload(tables, component) for component in PASSIVE])
    names = [name for component in PASSIVE for name in tables.names(component)]
    count = int((paid > _NOISE).any(axis=0).sum())
    shown = np.argsort(-paid.sum(axis=0), kind="stable")[: min(top, count)]
    title = f"Overloaded soft limits ({len(shown)} of {count})" if count else "No soft limit is overloaded"
    drawn = [names[branch] for branch in shown]
    ax = _over_time(
        ax, tables, paid[:, shown], drawn, _LOAD_COLOURS, "overload (MW)", title, paid.max(initial=0)
    )
    _write_values(ax, paid[:, shown], "{:,.1f} MW")
    return ax


def reserves(solved: Any, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw who holds a reserve over time, with its requirement and any shortfall.

    Parameters
    ----------
    solved : pypsa.Network
        A solved network.
    name : str, optional
        The reserve. By default, the first.
    ax : matplotlib axes, optional
        Where to draw. By default, in a new figure.
    """
    tables = Tables(*_results(solved))
    if not (every := {reserve.name: reserve for reserve in read_reserves(tables)}):
        raise WardError("The network has no reserve to draw; see add_reserve.")
    require_choice("name", name := name or next(iter(every)), every)
    reserve, periods = every[name], np.arange(tables.n_periods)
    offers = [offer for own in every.values() if name in own.counts_towards for offer in own.offers]
    by_unit: dict[str, Any] = {}
    for component, attribute, _ in offers:
        by_unit[component] = by_unit.get(component, 0.0) + np.nan_to_num(
            tables.dense(component, attribute, 0.0)
        )
    held = np.hstack([np.zeros((tables.n_periods, 0)), *by_unit.values()])
    units = [unit for component in by_unit for unit in tables.names(component)]
    order = np.argsort(-held.sum(axis=0), kind="stable")[: (held > _NOISE).any(axis=0).sum()]
    named, others = order[:_MOST_HOLDERS], order[_MOST_HOLDERS:]
    missing = tables.dense("GlobalConstraint", "shortfall", 0.0)[:, tables.names("GlobalConstraint") == name]
    layers: list[tuple[str, np.ndarray, Any]] = [
        (units[unit], held[:, unit], plt.get_cmap("Blues")(0.9 - 0.12 * k)) for k, unit in enumerate(named)
    ]
    layers += [
        (f"{len(others)} more", held[:, others].sum(axis=1), GREY),
        ("shortfall", missing[:, 0], ORANGE),
    ]

    ax = ax or plt.subplots(figsize=(9, 4), layout="constrained")[1]
    bottom = np.zeros(tables.n_periods)
    edges = np.append(periods, tables.n_periods) - 0.5
    for label, power, colour in layers:
        if (power > _NOISE).any():
            ax.stairs(bottom + power, edges, baseline=bottom, fill=True, color=colour, label=label)
            bottom = bottom + power
    ax.stairs(reserve.requirement, edges, baseline=None, color=INK, linewidth=2, label="requirement")
    ax.set(title=f"{'Upward' if reserve.direction > 0 else 'Downward'} reserve {name!r}", ylabel="MW")
    ax.set_ylim(bottom=0)
    for text in ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9).get_texts():
        text.set_parse_math(False)
    _label_time(ax, tables)
    return ax


def _results(solved: Any) -> tuple[Network, pd.Index]:
    """The network, and the snapshots that have results."""
    network = as_solved_network(solved)
    if not len(snapshots := solved_snapshots(network)):
        raise WardError("There are no results to draw; pass a solved pypsa.Network.")
    return network, snapshots


def _over_time(
    ax: Axes | None,
    tables: Tables,
    values: np.ndarray,
    names: list[str],
    colours: Colormap,
    meaning: str,
    title: str,
    scale: float = 100.0,
) -> Axes:
    """A heat map of (periods, names) values from zero to `scale`, with time running to the right."""
    height = np.clip(1.6 + 0.2 * len(names), 3.0, 8.0)
    ax = ax or plt.subplots(figsize=(9, height), layout="constrained")[1]
    ax.set_title(title)
    if names:
        image = ax.imshow(values.T, cmap=colours, vmin=0, vmax=scale, aspect="auto", interpolation="nearest")
        ax.figure.colorbar(image, ax=ax, label=meaning)
    else:
        ax.text(0.5, 0.5, "zero in every snapshot", color=GREY, ha="center", transform=ax.transAxes)
    if len(names) <= _MOST_NAMES:
        ax.set_yticks(range(len(names)), names, fontsize=8, parse_math=False)
    else:
        ax.set_ylabel("rank (too many to name)")
    _label_time(ax, tables)
    return ax


def _label_time(ax: Axes, tables: Tables) -> None:
    ticks = range(0, tables.n_periods, -(-tables.n_periods // 8))
    ax.set_xticks(ticks, [_words(tables.period(tick)) for tick in ticks], fontsize=8, parse_math=False)
    ax.set_xlabel("snapshot")


def _legend_above(ax: Axes, handles: list[Artist]) -> None:
    if handles:
        ax.set_title(ax.get_title(), pad=24)
        ax.legend(
            handles=handles,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=2,
            frameon=False,
            fontsize=9,
            borderaxespad=0.1,
        )


def _write_values(ax: Axes, values: np.ndarray, form: str) -> None:
    if len(values) <= _MOST_VALUES and values.shape[1] <= _MOST_NAMES:
        for (period, row), value in np.ndenumerate(values):
            ax.text(period, row, form.format(value), color=INK, fontsize=8, ha="center", va="center")


def _words(period: object) -> str:
    if isinstance(period, tuple):
        return "\n".join(map(_words, period))
    return period.strftime("%H:%M\n%d %b") if isinstance(period, pd.Timestamp) else str(period)
