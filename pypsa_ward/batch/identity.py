"""Tell whether a stored result answers the question that is asked now."""

import hashlib
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from pypsa import Network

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
