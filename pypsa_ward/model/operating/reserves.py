"""Reserves. A unit must keep PyPSA's own rows with its reserve called, so those rows are stated again."""

import re

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.linopy.sheet import Sheet, Term, earlier
from pypsa_ward.adapters.pypsa.operating.reserves import PROVIDERS, SHUT_DOWN_LIMIT, eligible, read_reserves
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import WardError
from pypsa_ward.grid import BoolArray, FloatArray, IntArray


def with_reserve(constraint: str) -> str:
    """The name of one of PyPSA's constraints as it is stated again."""
    return f"ward_reserve_{constraint.replace('-', '_')}"


def add_reserves(network: Network, tables: Tables, weights: FloatArray) -> None:
    model, reserves = network.model, read_reserves(tables)
    if "GlobalConstraint-shortfall" in model.variables:
        raise WardError("A reserve was added after the rows of the others; add it before the model is built.")
    penalty = np.column_stack([reserve.shortfall_penalty for reserve in reserves])
    needed, soft = np.column_stack([reserve.requirement for reserve in reserves]), np.isfinite(penalty)
    shortfall = Sheet(model, pd.Index([reserve.name for reserve in reserves])).add_variable(
        "GlobalConstraint-shortfall",
        np.ones_like(soft),
        np.where(soft, penalty, 0.0) * weights,
        soft * needed,
    )
    supply: list[list[IntArray]] = [[shortfall[:, [k]]] for k in range(len(reserves))]
    for component in PROVIDERS:
        if not (chosen := eligible(tables, component)).any():
            continue
        units = _Units(Sheet(model, tables.names(component)[chosen]), tables, component, chosen)
        held: dict[int, list[IntArray]] = {}
        for reserve, parts in zip(reserves, supply, strict=True):
            if (offers := ~np.isnan(cost := reserve.cost[component][:, chosen])).any():
                labels = units.sheet.add_variable(f"{component}-{reserve.attribute}", offers, cost * weights)
                held.setdefault(reserve.direction, []).append(labels)
                parts += np.hsplit(labels[:, offers.any(axis=0)], offers.any(axis=0).sum())
        for direction, variables in held.items():
            (_limit_generators if component == "Generator" else _limit_storage)(units, direction, variables)
    for reserve, parts in zip(reserves, supply, strict=True):
        terms = [(1.0, labels) for labels in parts]
        name = f"GlobalConstraint-{reserve.name}"
        Sheet(model, pd.Index([reserve.name])).add_rows(name, terms, ">=", reserve.requirement[:, None])
        network.c["GlobalConstraint"].static[f"mu_{reserve.name}"] = 0.0  # asks PyPSA for these duals


class _Units:
    """The eligible units of one component."""

    def __init__(self, sheet: Sheet, tables: Tables, component: str, chosen: BoolArray) -> None:
        self.sheet, self.tables, self.component, self._chosen = sheet, tables, component, chosen

    def get(self, attribute: str) -> FloatArray:
        return self.tables.dense(self.component, attribute)[:, self._chosen]

    def restate(self, pattern: str, terms: list[Term], holds: BoolArray, *, required: bool = True) -> None:
        found = np.zeros(self.sheet.shape, dtype=bool)
        for name in list(self.sheet.model.constraints):
            if re.fullmatch(f"{self.component}-{pattern}", name):
                found |= self.sheet.restate(name, with_reserve(name), terms, holds)
        if required:
            unlimited = np.isinf(self.get("p_nom"))
            self.refuse(holds & ~found & ~unlimited, "the model lacks its limits; take it out of the reserve")

    def refuse(self, culprits: BoolArray, problem: str) -> None:
        if culprits.any():
            raise WardError(
                f"{self.component} {self.sheet.names[culprits.any(axis=0).argmax()]!r}: {problem}."
            )


def _limit_generators(units: _Units, direction: int, held: list[IntArray]) -> None:
    side, way = ("upper", "up") if direction > 0 else ("lower", "down")
    called: list[Term] = [(direction, labels) for labels in held]
    holds = np.max(held, axis=0) >= 0
    units.restate(f"(fix|ext|com|com-mod|com-ext)-p-{side}.*", called, holds)
    units.restate(f"p-ramp_limit_{way}.*", called, holds, required=False)

    limit = units.get(SHUT_DOWN_LIMIT)
    stops = holds & (limit < units.get("p_max_pu")) & (units.get("committable") > 0)
    if direction > 0 and stops.any():
        sized = (units.get("p_nom_extendable") > 0) | (units.get("p_nom_mod") > 0)
        units.refuse(stops & sized, f"{SHUT_DOWN_LIMIT} needs one unit of a fixed size; clear it")
        sheet, size = units.sheet, units.get("p_nom")
        most = units.get("p_max_pu") * size
        terms = [(1, sheet.labels("Generator-p")), *called, (-most, sheet.labels("Generator-status"))]
        terms.append(
            (np.where(stops, most - limit * size, 0), earlier(sheet.labels("Generator-shut_down"), -1))
        )
        sheet.add_rows("ward_reserve_shut_down", terms, "<=", 0.0, stops)


def _limit_storage(units: _Units, direction: int, held: list[IntArray]) -> None:
    """To stop charging is upward reserve too, and to stop dispatching is downward reserve."""
    holds, hours = np.max(held, axis=0) >= 0, units.tables.weighting("stores")[:, None]
    raised, stopped = ("p_dispatch", "p_store")[::direction]
    power: list[Term] = [(1, labels) for labels in held]
    units.restate(
        f"(fix|ext)-{raised}-upper", [*power, (-1, units.sheet.labels(f"StorageUnit-{stopped}"))], holds
    )
    if direction > 0:
        side, energy = "lower", -hours / units.get("efficiency_dispatch")
    else:
        side, energy = "upper", hours * units.get("efficiency_store")
    units.restate(f"(fix|ext)-state_of_charge-{side}", [(energy, labels) for labels in held], holds)
