"""Pictures of a solved network over time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, LinearSegmentedColormap

from pypsa_ward.adapters.inputs import as_solved_network
from pypsa_ward.adapters.pypsa.branches import read_branches
from pypsa_ward.adapters.pypsa.solution import solved_snapshots
from pypsa_ward.adapters.pypsa.study import prepared_tables
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import WardError
from pypsa_ward.plot._canvas import BLUE, INK, ORANGE

if TYPE_CHECKING:
    from pypsa import Network

_BINDS, _OVERLOADED = 99.99, 100.01  # per cent
_MOST_NAMES = 40
_NOISE = 1e-6


def loading(solved: Any, *, top: int = 20, ax: Axes | None = None) -> Axes:
    """Draw the loading over time of the branches that reach their rating.

    A dot marks each snapshot at the rating, and a cross each one above it. If no branch reaches its
    rating, the most loaded ones are drawn.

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
    percent = 100 * flows / np.maximum(branches.rating, _NOISE)
    peak, binding = percent.max(axis=0), (percent >= _BINDS).sum(axis=0)
    order = np.lexsort((-peak, -binding, -np.where(peak > _OVERLOADED, peak, 0.0)))
    count = int((binding > 0).sum())
    shown = order[: min(top, count or top)]
    if not count:
        title = "No branch reaches its rating: the most loaded"
    else:
        title = f"Branches that reach their rating ({len(shown)} of {count})"

    names = [branches.name(branch) for branch in shown]
    colours = LinearSegmentedColormap.from_list("loading", ["white", "#fbe3c4", ORANGE])
    ax = _over_time(ax, tables, percent[:, shown], names, colours, "loading (% of rating)", title)
    over = percent[:, shown] > _OVERLOADED
    size = min(5.0, 200 / tables.n_periods)
    ax.plot(*np.nonzero((percent[:, shown] >= _BINDS) & ~over), "o", color=INK, markersize=0.7 * size)
    ax.plot(*np.nonzero(over), "x", color=INK, markersize=1.5 * size)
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
    return _over_time(
        ax,
        tables,
        np.where(running, percent, np.nan)[:, shown],
        tables.names("Generator")[shown].tolist(),
        LinearSegmentedColormap.from_list("output", ["#c3def0", BLUE, "#08304f"]),
        "output (% of capacity); white is off",
        title,
    )


def _results(solved: Any) -> tuple[Network, pd.Index]:
    """The network, and the snapshots that have results."""
    network = as_solved_network(solved)
    if not len(snapshots := solved_snapshots(network)):
        raise WardError("There are no results to draw; pass a solved pypsa.Network.")
    return network, snapshots


def _over_time(
    ax: Axes | None,
    tables: Tables,
    percent: np.ndarray,
    names: list[str],
    colours: Colormap,
    meaning: str,
    title: str,
) -> Axes:
    """A heat map of (periods, names) percentages, with time running to the right."""
    height = np.clip(1.6 + 0.2 * len(names), 3.0, 8.0)
    ax = ax or plt.subplots(figsize=(9, height), layout="constrained")[1]
    ax.set_title(title)
    if names:
        image = ax.imshow(percent.T, cmap=colours, vmin=0, vmax=100, aspect="auto", interpolation="nearest")
        ax.figure.colorbar(image, ax=ax, label=meaning)
    if len(names) <= _MOST_NAMES:
        ax.set_yticks(range(len(names)), names, fontsize=8, parse_math=False)
    else:
        ax.set_ylabel("rank")
    ticks = range(0, tables.n_periods, -(-tables.n_periods // 8))
    ax.set_xticks(ticks, [_words(tables.period(tick)) for tick in ticks], fontsize=8, parse_math=False)
    ax.set_xlabel("snapshot")
    return ax


def _words(period: object) -> str:
    if isinstance(period, tuple):
        return "\n".join(map(_words, period))
    return period.strftime("%H:%M\n%d %b") if isinstance(period, pd.Timestamp) else str(period)
