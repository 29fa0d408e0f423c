"""One window: the request for it, its solve, and its results as a value that can travel or be stored."""

import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.record import SOLUTION, as_ranges
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.solve.request import Request
from pypsa_ward.solve.routes.router import Router
from pypsa_ward.solve.write_back import conclude

LEVELS = {"Store": "e", "StorageUnit": "state_of_charge"}
_FOR_THE_RUN = ("objective", "bound", "gap", "shadow_prices")  # of a window's record

Levels = dict[str, list[float]]  # by component, in the order of its static table


@dataclass(frozen=True)
class Windows:
    """How `snapshots` are cut up. A window is known by the position of its first snapshot among them."""

    snapshots: pd.Index
    horizon: int
    overlap: int

    @property
    def stride(self) -> int:
        return self.horizon - self.overlap

    def starts(self, first: int = 0, stop: int | None = None) -> range:
        return range(first, len(self.snapshots) if stop is None else stop, self.stride)

    def at(self, start: int) -> pd.Index:
        return self.snapshots[start : start + self.horizon]


@dataclass(frozen=True)
class Solved:
    """The outcome for the snapshots from `start` to before `stop`. If the solve failed, `note` is empty."""

    start: int
    stop: int
    condition: str
    seconds: float
    levels: Levels  # that it started from
    note: dict[str, Any] = field(default_factory=dict)
    state: dict[str, Any] = field(default_factory=dict)  # PyPSA's objective, and how it was obtained
    series: dict[tuple[str, str], pd.DataFrame] = field(default_factory=dict)  # by component and attribute
    static: dict[tuple[str, str], list[float]] = field(default_factory=dict)
    is_seam: bool = False
    token: str = field(default_factory=lambda: uuid.uuid4().hex)  # tells it from another solve of the same

    def without_results(self) -> "Solved":
        figures: dict[str, Any] = {key: self.note[key] for key in _FOR_THE_RUN if key in self.note}
        return replace(self, note=figures, series={}, static={})


def initial_levels(network: Network) -> Levels:
    return {
        c: network.c[c].static[f"{level}_initial"].tolist()
        for c, level in LEVELS.items()
        if len(network.c[c].static)
    }


def set_initial_levels(network: Network, levels: Levels) -> None:
    for component, values in levels.items():
        network.c[component].static[f"{LEVELS[component]}_initial"] = values


def levels_after(network: Network, snapshot: Any) -> Levels:
    """Return the storage levels that a solved snapshot leaves."""
    levels = {}
    for component in initial_levels(network):
        c, level = network.c[component], LEVELS[component]
        found = c.dynamic[level].loc[snapshot].reindex(c.static.index)
        levels[component] = found.fillna(c.static[f"{level}_initial"]).tolist()
    return levels


def prepare(network: Network, request: Request, windows: Windows, start: int, last: Solved | None) -> Request:
    """Let a window begin where the `last` one has got to, and return its request."""
    if last is None:
        return replace(request, snapshots=windows.at(start))
    set_initial_levels(network, levels_after(network, windows.snapshots[start - 1]))
    binding, shift = last.note.get("binding_limits", []), start - last.start
    # An hour that is solved again keeps its limits. A new one gets those of its place in the window.
    seeds = [[period - shift, *rest] for period, *rest in binding if period >= shift]
    seeds += [limit for limit in binding if limit[0] >= windows.overlap]
    return replace(request, snapshots=windows.at(start), seed_limits=seeds, n_guessed=last.stop - start)


def solve_window(
    network: Network, router: Router, request: Request, start: int, *, final: bool, keep: bool
) -> Solved:
    """Solve a window into `network`. Only if they are to `keep` does the outcome hold its results too."""
    request = replace(request, settings=replace(request.settings, started=time.perf_counter()))
    levels, before = initial_levels(network), _other_series(network, request.snapshots) if keep else {}
    changes = {(c, f"{LEVELS[c]}_initial"): network.c[c].static[f"{LEVELS[c]}_initial"] for c in levels}
    status, condition = conclude(network, request, router.solve(request, changes, final=final))
    solved = Solved(start, start + len(request.snapshots), condition, request.settings.elapsed, levels)
    if status != "ok":
        return solved
    solved = replace(solved, note=network.meta[SOLUTION], state=compat.solve_state(network))
    if not keep:
        return solved
    # A series that PyPSA does not declare is a result if the solve has changed it.
    series = {
        (component, attribute): frame
        for (component, attribute), frame in _other_series(network, request.snapshots).items()
        if attribute in network.c[component].defaults.index
        or not frame.equals(before.get((component, attribute)))
    }
    static = {
        (c.name, column): c.static[column].tolist()
        for c in network.components
        for column in c.static
        if len(c.static) and (column == "mu" or str(column).endswith("_opt"))
    }
    return replace(solved, series=series, static=static)


def write_series(network: Network, solves: Sequence[Solved]) -> None:
    """Put the series of `solves` into the snapshots that `network` has. In an overlap the later counts."""
    for component, attribute in dict.fromkeys(key for solved in solves for key in solved.series):
        parts = [
            solved.series[component, attribute]
            for solved in solves
            if (component, attribute) in solved.series
        ]
        new = pd.concat(parts) if len(parts) > 1 else parts[0]
        new, dynamic = new[~new.index.duplicated(keep="last")], network.c[component].dynamic
        rows, old = network.snapshots.get_indexer(new.index), dynamic.get(attribute, pd.DataFrame())
        columns = new.columns.append(old.columns.difference(new.columns)) if old.size else new.columns
        table = (
            old.reindex(columns=columns, fill_value=0.0)
            if old.size
            else pd.DataFrame(0.0, network.snapshots, columns)
        )
        values = table.to_numpy(dtype=float, copy=True)
        values[rows[rows >= 0], : new.shape[1]] = new.to_numpy(dtype=float)[rows >= 0]
        index = compat.series_index(network, component, attribute, network.snapshots)
        dynamic[attribute] = pd.DataFrame(values, index, columns)


def write_state(network: Network, windows: Windows, last: Solved) -> None:
    """Leave all but the series as the solve of the `last` window would have."""
    for (component, column), values in last.static.items():
        network.c[component].static[column] = values
    set_initial_levels(network, last.levels)
    compat.set_solve_state(network, last.state)
    compat.set_model(network, None)
    rows = network.snapshots.get_indexer(windows.snapshots[last.start : last.stop])
    network.meta = network.meta | {SOLUTION: last.note | {"snapshots": as_ranges(rows)}}


def _other_series(network: Network, snapshots: pd.Index) -> dict[tuple[str, str], pd.DataFrame]:
    """Return some snapshots of each series that PyPSA does not declare as an input."""
    tables, found = Tables(network), {}
    for c in network.components:
        for attribute in {name for name, frame in c.dynamic.items() if frame.size} - set(
            tables.inputs(c.name)
        ):
            found[c.name, attribute] = c.dynamic[attribute].reindex(snapshots).copy()
    return dict(sorted(found.items()))
