"""Join two stretches: solve again from where the first has got to, and end as the second goes on."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pypsa import Network

from pypsa_ward.adapters.pypsa.operating.tiers import read_tiers
from pypsa_ward.adapters.pypsa.shedding import shed_energy
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.grid import BoolArray, FloatArray
from pypsa_ward.model.units.fleet import COMMITTABLE
from pypsa_ward.solve.request import Request
from pypsa_ward.solve.rolling.whole_horizon import CYCLIC
from pypsa_ward.solve.rolling.window import LEVELS, Solved, solve_window
from pypsa_ward.solve.routes.router import Router

_RAMPS = ("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down")
_NO_MORE = 1e-3  # MWh


def longest_memory(network: Network) -> int:
    """Return the most snapshots for which a status can bear on later ones."""
    tables = Tables(network, network.snapshots[:1])
    return int(max(_memory(tables, component).max(initial=1) for component in COMMITTABLE))


def solve_seam(network: Network, request: Request, start: int) -> Solved:
    """Solve a seam in a `network` that holds the results of both stretches.

    The last snapshot of `request` is only there to be reached, and keeps the second stretch's results. A seam
    that has to shed more load than that stretch counts as failed.
    """
    kept = request.snapshots[:-1]
    shed = shed_energy(Tables(network, kept))
    request = replace(request, extra_functionality=partial(_fix_the_end, request.extra_functionality))
    solved = solve_window(network, Router(network), request, start, final=True, keep=True)
    if not solved.note or shed_energy(Tables(network, kept)) > shed + _NO_MORE:
        return replace(solved, note={}, series={})
    series = {key: frame.iloc[:-1] for key, frame in solved.series.items()}
    return replace(solved, stop=solved.stop - 1, series=series, is_seam=True)


def _memory(tables: Tables, component: str) -> FloatArray:
    """Return (names,): the snapshots for which each unit's status bears on later ones, or zero."""
    times = [
        np.ones(len(tables.names(component))),
        *(tables.dense(component, f"min_{way}_time")[0] for way in ("up", "down")),
    ]
    times += [tier.delay for tier in read_tiers(tables) if component == "Generator"]
    return np.asarray(np.max(times, axis=0) * tables.flag(component, "committable"))


def _fix_the_end(callback: Callable[..., Any] | None, network: Network, snapshots: pd.Index) -> None:
    """Fix all that the last snapshot and its successors depend on at the values in the tables."""
    if callback is not None:
        callback(network, snapshots)
    tables, to_go = Tables(network, snapshots), np.arange(len(snapshots))[::-1, None]

    def fix(component: str, attribute: str, where: BoolArray) -> None:
        if (name := f"{component}-{attribute}") in network.model.variables and where.any():
            variable, labels = network.model[name], {"snapshot": snapshots, "name": tables.names(component)}
            values, mask = (
                xr.DataArray(table, labels, ("snapshot", "name")).sel(name=variable.indexes["name"])
                for table in (tables.dense(component, attribute), where)
            )
            network.model.add_constraints(
                variable == values, name=f"ward_seam_{component}_{attribute}", mask=mask
            )

    for component in COMMITTABLE:
        fix(component, "status", to_go <= _memory(tables, component))
        ramps = ~np.isnan([tables.dense(component, ramp) for ramp in _RAMPS]).all(axis=(0, 1))
        fix(component, "p", (to_go == 0) & ramps)
    for component, level in LEVELS.items():
        fix(component, level, (to_go == 1) & ~tables.flag(component, CYCLIC[component]))
