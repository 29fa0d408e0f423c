"""Notice edits to those parts of a reduced network and of its original that cannot be compared."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pypsa_ward.adapters.pypsa.branches import Branches
from pypsa_ward.adapters.pypsa.injections import load_injection
from pypsa_ward.adapters.pypsa.record import is_helper, untouched_names
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.grid import BoolArray, FloatArray

LIMITS = "s_nom s_nom_extendable s_nom_min s_nom_max s_max_pu v_ang_max"
_BRANCH = f"{LIMITS} x r length num_parallel active"
_WATCHED = {
    "Line": _BRANCH,
    "Transformer": f"{_BRANCH} tap_ratio phase_shift",
    "Link": "p_nom p_nom_extendable p_min_pu p_max_pu marginal_cost marginal_cost_quadratic active",
    "Load": "p_set sign active",
}
SET_BY_A_TYPE = {"Line": "x r", "Transformer": "x r s_nom tap_ratio phase_shift"}  # at each solve
_TOLERANCE = 1e-5  # a file may hold single precision


def watched_attributes(tables: Tables, component: str) -> list[str]:
    columns = tables.network.c[component].static.columns
    shares = [name for name in columns if component == "Link" and re.fullmatch(r"efficiency\d*", str(name))]
    return [*filter(columns.__contains__, _WATCHED[component].split()), *shares]


def checksums(tables: Tables, record: dict[str, Any]) -> dict[str, Any]:
    """One number for each attribute, whatever the order of the rows and of the scenarios."""
    static, series = {}, {}
    for component in _WATCHED:
        table, dynamic = tables.static(component), tables.network.c[component].dynamic
        names = tables.names(component).astype(str)
        watched = is_helper(tables, component, record) | (component in PASSIVE)
        untouched = names.isin(untouched_names(record, component))
        weights = np.zeros(len(names))
        weights[watched] = _weights(names[watched])
        typed = table["type"].fillna("").to_numpy(dtype=object) != ""
        for attribute in watched_attributes(tables, component):
            counted = watched & ~(typed & (attribute in SET_BY_A_TYPE.get(component, "").split()))
            counted &= ~(untouched & (attribute in LIMITS.split()))
            key, column = f"{component} {attribute}", tables.network.c[component].static[attribute]
            if tables.scenarios:
                column = column.reindex(tables.labels(tables.names(component)))
            values = column.to_numpy(dtype=float, na_value=np.nan).reshape(tables.n_scenarios, -1)
            static[key] = _checksum(values, counted, weights)
            if attribute in dynamic:
                values = tables.dense(component, attribute) if counted.any() else values
                series[key] = _checksum(values if dynamic[attribute].size else values[:1], counted, weights)
    return {"periods": tables.n_periods, "static": static, "series": series}


def changes(tables: Tables, record: dict[str, Any]) -> Iterator[str]:
    """What differs from the record. Once snapshots are cut off, the series cannot tell."""
    if (stored := record.get("checksums")) is None:
        return
    current = checksums(tables, record)
    compared = {"static": stored["static"]}
    if stored["periods"] == current["periods"]:
        compared["series"] = stored["series"]
        # A series' sum covers each static value in force; a file may lose the others.
        if not tables.scenarios:
            compared["static"] = {k: v for k, v in stored["static"].items() if k not in stored["series"]}
    changed = {
        key: None
        for kind, sums in compared.items()
        for key, value in sums.items()
        if abs(value - current[kind].get(key, value)) > _TOLERANCE
    }
    for component, attribute in map(str.split, changed):
        yield f"{attribute} of a {'helper ' * (component not in PASSIVE)}{component}"


def original_checksums(
    original: Tables, branches: Branches, reduced: Tables, record: dict[str, Any]
) -> dict[str, float]:
    """For the limits and the loads that went into the equivalent."""
    gone = ~branches.labels.isin([tuple(label) for label in record["untouched"]])
    weights = _weights(pd.Index([" ".join(map(str, label)) for label in branches.labels], dtype=object))
    moved = ~original.names("Load").isin(reduced.names("Load"))
    every_bus = np.ones(len(original.buses), dtype=bool)
    return {
        "periods": original.n_periods,
        "ratings": _checksum(branches.grid.upper, gone, weights),
        "phase shifts": _checksum(branches.grid.bias, gone, weights),
        "kinds of branch": _checksum(branches.steerable[None].astype(float), gone, weights),
        "loads": _checksum(load_injection(original, moved), every_bus, _weights(original.buses.astype(str))),
    }


def changes_to_the_original(
    original: Tables, branches: Branches, reduced: Tables, record: dict[str, Any]
) -> Iterator[str]:
    """A schedule can keep all limits of a changed original, and no longer be its optimum."""
    stored = record.get("checksums", {}).get("original")
    if stored is not None and stored["periods"] == original.n_periods:
        for what, value in original_checksums(original, branches, reduced, record).items():
            if abs(value - stored.get(what, value)) > _TOLERANCE:
                yield f"the original's {what}"


def _weights(names: pd.Index) -> FloatArray:
    return np.asarray(2 + np.sin(names.argsort().argsort()))


def _checksum(values: FloatArray, counted: BoolArray, weights: FloatArray) -> float:
    """Logarithmic, so that a rounding error has the same size for every value."""
    finite = np.nan_to_num(values[:, counted], nan=0.0, posinf=1e30, neginf=-1e30)
    return float(np.arcsinh(1e3 * finite).mean(axis=0) @ weights[counted])
