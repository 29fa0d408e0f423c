"""The shadow prices of ratings and interfaces: from a model's duals into the record of a solve, and back."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pypsa_ward.adapters.pypsa.operating.interfaces import ROWS, interface_names
from pypsa_ward.adapters.pypsa.record import as_ranges
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.grid import BoolArray, FloatArray, IntArray

Label = tuple[str, str]  # a component and a name
Limit = tuple[Label, Label | None]  # what is limited, and the outage after which it is
DualsOf = Callable[
    [str, str], FloatArray | None
]  # (periods, names) of a constraint, by its name and component

_NOISE = 1e-7
_DIMS = {"snapshot", "name"}
_RATINGS = [f"{kind}-{side}" for kind in ("fix-s", "ext-s", "v_ang") for side in ("lower", "upper")]


@dataclass(frozen=True)
class Duals:
    """The nonzero duals of some `limits`, with the solver's sign: negative where the upper side binds."""

    limits: list[Limit]
    number: IntArray  # (duals,) positions in `limits`
    period: IntArray
    value: FloatArray

    @classmethod
    def of_table(cls, limits: list[Limit], table: FloatArray) -> Duals:
        period, number = np.nonzero(np.nan_to_num(table))
        return cls(limits, number, period, table[period, number])


def of_ratings_and_interfaces(
    tables: Tables, duals_of: DualsOf, wanted: BoolArray | bool = True
) -> Iterator[Duals]:
    """Yield the duals on the intact grid, of the interfaces and of the `wanted` branches."""
    wanted = np.broadcast_to(wanted, sum(len(tables.names(component)) for component in PASSIVE))
    for component, own in zip(PASSIVE, np.split(wanted, [len(tables.names("Line"))]), strict=True):
        for name in _RATINGS if own.any() else ():
            if (duals := duals_of(f"{component}-{name}", component)) is not None:
                yield Duals.of_table(_intact(tables, component), duals * own)
    for name in ROWS.values() if len(interface_names(tables)) else ():
        if (duals := duals_of(name, "GlobalConstraint")) is not None:
            yield Duals.of_table(_intact(tables, "GlobalConstraint"), duals)


def has_duals(model: Any) -> bool:
    return any("dual" in constraint for _, constraint in model.constraints.items())


def duals_in(model: Any, tables: Tables) -> DualsOf:
    def duals_of(name: str, component: str) -> FloatArray | None:
        if name not in model.constraints or set((duals := model.constraints[name].dual).dims) != _DIMS:
            return None  # a callback may have removed or replaced it
        return (
            tables.by_period(duals, component, 0.0) if duals.sizes["snapshot"] == tables.n_periods else None
        )

    return duals_of


def of_model(model: Any, tables: Tables) -> Iterator[Duals]:
    """Yield the duals in PyPSA's solved model, with those of its own rows for outages."""
    yield from of_ratings_and_interfaces(tables, duals_in(model, tables))
    for name, rows in model.constraints.items():
        if match := re.match(r"(Line|Transformer)-.*-security-for-((Line|Transformer)-outage)", name):
            duals = rows.dual.transpose("snapshot", "name", match[2])
            branches, lost = duals.indexes["name"], duals.indexes[match[2]]
            period, branch, outage = np.nonzero(np.nan_to_num(values := duals.to_numpy()))
            limits: list[Limit] = [
                ((match[1], branches[k]), (match[3], lost[j])) for k, j in zip(branch, outage, strict=True)
            ]
            within = tables.snapshots.get_indexer(list(duals.indexes["snapshot"]))  # an investment period
            yield Duals(limits, np.arange(len(limits)), within[period], values[period, branch, outage])


def as_record(parts: Sequence[Duals], tables: Tables, *, multi_period: bool) -> dict[str, Any]:
    """Return the value of ``"shadow_prices"``. A price is per MWh, and positive at the upper side."""
    numbers: dict[Limit, int] = {}
    rows = [np.zeros(0, dtype=np.intp)]
    for part in parts:
        used, position = np.unique(part.number, return_inverse=True)
        known = [numbers.setdefault(part.limits[k], len(numbers)) for k in used]
        rows.append(np.array(known, dtype=np.intp)[position])
    period = np.concatenate([rows[0], *(part.period for part in parts)])
    weights = tables.objective_weights(multi_period=multi_period)[period]
    price = -np.concatenate([[], *(part.value for part in parts)]) / np.where(weights == 0, np.inf, weights)
    table = sp.csr_array(
        (price * (abs(price) > _NOISE), (np.concatenate(rows), period)), (len(numbers), tables.n_periods)
    )
    table.eliminate_zeros()
    limits = [
        {
            "limit": list(map(str, limit)),
            "outage": outage and list(map(str, outage)),
            "periods": table.indices[start:stop].tolist(),
            "prices": table.data[start:stop].tolist(),
        }
        for (limit, outage), start, stop in zip(numbers, table.indptr, table.indptr[1:], strict=False)
        if stop > start
    ]
    return _record(tables, limits)


def joined(records: Sequence[dict[str, Any]], starts: Sequence[int], tables: Tables) -> dict[str, Any]:
    """Return one record for the windows that begin at `starts` of the `tables`, each up to the next."""
    limits: dict[str, dict[str, Any]] = {}
    for record, start, stop in zip(records, starts, [*starts[1:], tables.n_periods], strict=True):
        for own in record["limits"]:
            if count := int(np.searchsorted(own["periods"], stop - start)):
                entry = limits.setdefault(
                    repr([own["limit"], own["outage"]]), own | {"periods": [], "prices": []}
                )
                entry["periods"] += [start + period for period in own["periods"][:count]]
                entry["prices"] += own["prices"][:count]
    return _record(tables, list(limits.values()))


def outline(snapshots: Any) -> list[Any]:
    """Return enough of a network's snapshots to tell whether positions among them still hold."""
    return [len(snapshots), str(snapshots[0]), str(snapshots[-1])]


def _record(tables: Tables, limits: list[dict[str, Any]]) -> dict[str, Any]:
    return {"index": outline(tables.network.snapshots), "snapshots": as_ranges(tables.rows), "limits": limits}


def _intact(tables: Tables, component: str) -> list[Limit]:
    return [((component, name), None) for name in tables.names(component)]
