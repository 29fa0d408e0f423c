"""Tell whether a stored result answers the question that is asked now."""

import hashlib
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from pypsa import Network

from pypsa_ward.adapters.pypsa.compat import clone, curves
from pypsa_ward.adapters.pypsa.export import unexported


class _OpaqueError(Exception):
    """A value, such as a function, whose effect cannot be read off it."""


def question(network: Network, options: Mapping[str, Any]) -> str | None:
    """A digest of all that decides the result, or None if some option cannot be compared."""
    try:
        digest = hashlib.sha256(repr((pypsa.__version__, _plain(options))).encode())
    except _OpaqueError:
        return None
    if missing := unexported(network):
        digest.update(repr(_plain(missing)).encode())
    # PyPSA's own export holds all else, also the tables and attributes of versions to come.
    data = network.export_to_netcdf(None)
    digest.update(repr(sorted(data.attrs.items())).encode())
    for name in sorted(data.variables):
        values = data[name].to_numpy()
        digest.update(repr((name, values.shape, values.dtype.kind)).encode())
        digest.update(values.tobytes() if values.dtype.kind in "biuf" else repr(values.tolist()).encode())
    # The export drops a series that equals the default, though it overrides the static value.
    series = {(c.name, name): frame.columns for c in network.components for name, frame in c.dynamic.items()}
    digest.update(repr(_plain(series)).encode())
    return digest.hexdigest()


def input_digests(network: Network, options: Mapping[str, Any]) -> dict[str, str]:
    """Return a digest of each option, and of each column and series that PyPSA does not take for a result.

    A column that holds only its default has none, so that a newer PyPSA with more columns gives the same.
    """
    network = clone(network, share_series=True)
    network.calculate_dependent_values()  # as any solve does, which fills in carriers and line types
    tables: dict[str, pd.DataFrame | pd.Series] = {
        "snapshots": network.snapshot_weightings,
        "investment periods": network.investment_period_weightings,
    }
    if network.has_scenarios:
        tables["scenarios"] = network.scenario_weightings
        options = {**options, "risk": network.risk_preference}
    for c in network.components:
        if len(c.static) and c.name not in ("SubNetwork", "Shape"):
            results = {*c.defaults.index[c.defaults["status"] == "Output"], "control"}
            defaults, tables[f"{c.name} names"] = c.defaults["default"], c.static[[]]
            given = {
                name: values
                for name, values in c.static.items()
                if not (
                    values.isna().all() if pd.isna(defaults.get(name)) else (values == defaults[name]).all()
                )
            }
            for kind, part in {"": given, " series": c.dynamic, " curve": curves(network, c.name)}.items():
                for name, values in part.items():
                    if values.size and name not in results and not str(name).startswith("mu_"):
                        tables[f"{c.name} {name}{kind}"] = values
    return {name: _digest(values) for name, values in tables.items()} | {
        name: hashlib.sha256(repr(_plain(value)).encode()).hexdigest() for name, value in options.items()
    }


def _digest(values: pd.DataFrame | pd.Series) -> str:
    table = values.to_frame() if values.ndim == 1 else values
    numbers = all(dtype.kind in "biuf" for dtype in table.dtypes if hasattr(dtype, "kind"))
    content = np.ascontiguousarray(table, float).tobytes() if numbers else table.to_csv(index=False).encode()
    return hashlib.sha256(repr([list(map(str, axis)) for axis in table.axes]).encode() + content).hexdigest()


def _plain(value: Any) -> Any:
    """Built-in values, whose `repr` leaves nothing out."""
    if value is None or isinstance(value, str | int | float | np.generic | pd.Timestamp | os.PathLike):
        return value
    if isinstance(value, Mapping | pd.Series):
        return {"items": sorted(((_plain(key), _plain(entry)) for key, entry in value.items()), key=repr)}
    if isinstance(value, set | frozenset):
        return sorted(map(_plain, value), key=repr)
    if isinstance(value, list | tuple | range | np.ndarray | pd.Index):
        return [_plain(entry) for entry in value]
    raise _OpaqueError
