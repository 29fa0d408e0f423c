"""The files that a command writes."""

import os
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from pypsa import Network

from pypsa_ward import plot
from pypsa_ward.adapters.pypsa.operating.reserves import reserve_names
from pypsa_ward.adapters.pypsa.operating.soft_limits import paid_overload
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.cli.result import Result
from pypsa_ward.errors import WardError
from pypsa_ward.files import atomic_output, write_network

_NETWORK_SUFFIXES = ("", ".csv", ".nc", ".h5", ".hdf5")


def check_destinations(arguments: Namespace) -> None:
    """Fail before the long work, not after it."""
    given = {
        name: Path(path).expanduser()
        for name in ("case", "reduced", "output", "plot")
        if (path := getattr(arguments, name, None)) is not None
    }
    inputs = [given[name] for name in ("case", "reduced") if name in given and given[name].exists()]
    picture_suffixes = [f".{kind}" for kind in FigureCanvasBase.get_supported_filetypes()]
    for name, suffixes, advice in (
        ("output", _NETWORK_SUFFIXES, ".nc, .h5, or none for a CSV folder"),
        ("plot", picture_suffixes, ".png, .svg or .pdf"),
    ):
        if (target := given.get(name)) is None:
            continue
        if target.suffix.lower() not in suffixes and not (name == "output" and target.is_dir()):
            raise WardError(f"{target}: unknown suffix; use {advice}")
        if target.exists() and any(target.samefile(source) for source in inputs):
            raise WardError(f"{target}: this is an input; choose another name for the {name}")
        if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
            raise WardError(f"{target}: cannot be written: its folder is missing or read-only")


def save_network(network: Network, path: str | None) -> Result:
    if path is None:
        return Result()
    write_network(network, path)
    return Result([f"Saved {path}"], {"output": path})


def draw_reduction(network: Network, reduced: Network, path: str | None) -> Result:
    if path is None:
        return Result()
    figure = Figure(figsize=(11, 7), layout="constrained")
    plot.before_after(network, reduced, axes=list(figure.subplots(1, 2)))
    return _save_figure(figure, path)


def draw_schedule(solved: Network, path: str | None) -> Result:
    if path is None:
        return Result()
    tables = Tables(solved)
    pictures: list[Callable[..., object]] = [plot.loading]
    pictures += [plot.commitment] * bool(solved.generators["committable"].any())
    pictures += [partial(plot.reserves, name=name) for name in reserve_names(tables)]
    pictures += [plot.overloads] * any(paid_overload(tables, component).any() for component in PASSIVE)
    figure = Figure(figsize=(10, 5 * len(pictures)), layout="constrained")
    for row, draw in enumerate(pictures, start=1):
        draw(solved, ax=figure.add_subplot(len(pictures), 1, row))
    return _save_figure(figure, path)


def draw_congestion(solved: Network, top: int, path: str | None) -> Result:
    if path is None:
        return Result()
    figure = Figure(figsize=(10, 6), layout="constrained")
    plot.congestion(solved, top=top, ax=figure.add_subplot())
    return _save_figure(figure, path)


def _save_figure(figure: Figure, path: str) -> Result:
    with atomic_output(path) as temporary:
        figure.savefig(temporary, dpi=150)
    return Result([f"Saved {path}"], {"plot": path})
