"""The record that a reduced network carries in its `meta`. docs/reference/record.md describes the format."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
from pypsa import Network

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.branches import Branches
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import Message, WardError
from pypsa_ward.grid import BoolArray, IntArray

FORMAT = 3
REDUCTION = "pypsa_ward"  # the key in a reduced network's `meta`
SOLUTION = "pypsa_ward_solution"  # the key in a network that `expand` or `optimize` filled


def read_record(network: Network) -> dict[str, Any]:
    held = compat.held_by(network)  # it outlives a replaced meta
    record = getattr(network, "meta", {}).get(REDUCTION) or getattr(held, "record", None)
    if not isinstance(record, dict) or "format" not in record:
        cure = "pass the result of " + Message("ward_reduce.", "`pypsa-ward reduce`.")
        raise WardError(f"This network has no reduction record in meta[{REDUCTION!r}]; " + cure)
    check_format(record["format"], "This network's record")
    return record


def as_unreduced(record: dict[str, Any]) -> dict[str, Any]:
    """Return the record for a reduced network's full grid, which lacks nothing."""
    if record["grid"] is None:
        return record
    whole = {
        "grid": None,
        "unreduced": "it is being solved on its full grid",
        "shedding": {"kept": 0, "left_out": 0},
    }
    return {key: value for key, value in record.items() if key != "checksums"} | whole


def check_format(version: Any, what: str) -> None:
    if not isinstance(version, int) or version > FORMAT:
        raise WardError(f"{what} has format version {version}, newer than {FORMAT}; upgrade pypsa-ward.")


def read_solution(network: Network) -> dict[str, Any]:
    """How the results were obtained, or nothing if the network has been solved again since."""
    note = network.meta.get(SOLUTION, {})
    stored, current = note.get("objective"), compat.objective(network)
    return (
        note if stored is not None and current is not None and np.isclose(stored, current, rtol=1e-12) else {}
    )


def is_helper(reduced: Tables, component: str, record: dict[str, Any]) -> BoolArray:
    """(names,): those that the reduction added."""
    return np.asarray(reduced.names(component).astype(str).str.startswith(record["prefix"]), dtype=bool)


def untouched_names(record: dict[str, Any], component: str) -> list[str]:
    """The branches that stay with their own limits."""
    return [name for kind, name in record["untouched"] if kind == component]


def unforeseen_outages(record: dict[str, Any], outages: Iterable[tuple[Any, ...]]) -> list[tuple[str, ...]]:
    """Those of the (component, name) pairs that the reduction is not exact under."""
    return sorted({tuple(map(str, label)) for label in outages} - set(map(tuple, record["branch_outages"])))


def as_ranges(rows: IntArray) -> list[list[int]]:
    """Positions of snapshots as [start, stop] pairs."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)
    return [[int(run[0]), int(run[-1]) + 1] for run in runs if len(run)]


def from_ranges(ranges: list[list[int]]) -> IntArray:
    return np.concatenate([np.arange(start, stop) for start, stop in ranges])


def fingerprint(tables: Tables, branches: Branches) -> dict[str, Any]:
    """What identifies a grid, whatever its loads, costs and order, after a trip through any file format."""
    grid, buses = branches.grid, tables.buses.astype(str).to_numpy(dtype=object)
    rows = [
        (component, str(name), buses[start], buses[end], bool(used))
        for (component, name), start, end, used in zip(
            branches.labels, grid.bus0, grid.bus1, np.asarray(branches.active.any(axis=0)), strict=True
        )
    ]
    order = sorted(range(len(rows)), key=rows.__getitem__)
    text = json.dumps([sorted(buses), [rows[k] for k in order]])
    # Text formats round reactances, so those go into a sum that is compared with a tolerance.
    checksum = np.arcsinh(1e6 * grid.susceptance[order]) @ (2 + np.sin(np.arange(len(rows))))
    return {"topology": hashlib.sha256(text.encode()).hexdigest(), "reactances": float(checksum)}


def grid_difference(stored: dict[str, Any], current: dict[str, Any]) -> str | None:
    if stored["topology"] != current["topology"]:
        return "its buses or branches differ"
    if abs(stored["reactances"] - current["reactances"]) > 1e-7:
        return "its reactances differ"
    return None
