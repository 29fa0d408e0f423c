"""Lines and transformers as one list, exactly as the installed PyPSA's optimiser sees them."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from pypsa_ward.adapters.pypsa.compat import LIMITS_ANGLES, SHIFTS_PHASE
from pypsa_ward.adapters.pypsa.coverage import not_understood
from pypsa_ward.adapters.pypsa.operating.planned_outages import in_service
from pypsa_ward.adapters.pypsa.operating.soft_limits import with_overloads
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables, times
from pypsa_ward.adapters.pypsa.validation import GapError, refuse
from pypsa_ward.errors import WardError
from pypsa_ward.grid import BoolArray, FloatArray, Grid, IntArray, Units
from pypsa_ward.grid.model import connected_parts


class Kept(StrEnum):
    """Why a bus or a branch has to stay as it is. The values stand in the record and in the summary."""

    EXTENDABLE = "extendable branch"
    COMES_AND_GOES = "branch not in service in every period"
    PHASE_SHIFTER = "optimised phase shift"
    SHORT_IN_LOOP = "branch without impedance in a loop"
    LAWLESS = "branch with a rating and an infinite reactance"
    UNKNOWN_BRANCH = "branch with an attribute that pypsa-ward does not know"
    FOREIGN_CARRIER = "bus that is not electric, or not of its island's carrier"
    UNKNOWN_INPUT = "component or attribute that pypsa-ward does not know"
    NAMED = "named in keep"
    OUTAGE = "end of an outaged branch"
    SOFT = "end of a soft limit that can be reached"


@dataclass(frozen=True)
class Branches:
    """All passive branches, lines first."""

    labels: pd.MultiIndex  # (component, name)
    grid: Grid  # with every branch, active or not, and no injections
    rating: FloatArray  # (periods, branches) the thermal limit; the limits of `grid` include angle limits
    active: BoolArray  # (periods, branches)
    first_bus: IntArray  # (buses,) that of the bus's island, from which PyPSA takes the island's carrier
    carrier: np.ndarray  # (buses,) that of the bus's island: "AC" uses reactances, any other resistances
    reasons: dict[Kept, BoolArray]
    steerable: BoolArray  # its flow is not the same function of the injections in all periods
    shorted: BoolArray  # no impedance, so equal angles at its ends; `grid` gives it a dummy susceptance
    lawless: BoolArray  # infinite reactance: PyPSA puts it in no cycle, so only its rating limits its flow
    in_service: BoolArray  # (periods, branches) false during a planned outage

    @property
    def present(self) -> BoolArray:
        """(periods, branches): active, and in service."""
        return self.active if self.in_service.all() else self.active & self.in_service

    def of(self, component: str) -> BoolArray:
        return np.asarray(self.labels.get_level_values(0) == component)

    def name(self, branch: int) -> str:
        return str(self.labels[branch][1])


def read_branches(tables: Tables, *, solved: bool = False) -> Branches:
    """Read a network whose dependent values are up to date.

    If `solved`, the optimised capacities, phase shifts and overloads count; otherwise the widest limits.
    A line without a circuit (an infinite reactance and no rating) counts as out of service.
    """

    def dense(attribute: str, default: float = np.nan) -> FloatArray:
        return np.hstack([tables.dense(component, attribute, default) for component in PASSIVE])

    def flag(attribute: str) -> BoolArray:
        return np.concatenate([tables.flag(component, attribute) for component in PASSIVE])

    bus0, bus1 = (np.concatenate([tables.bus_numbers(c, end) for c in PASSIVE]) for end in ("bus0", "bus1"))
    labels = pd.MultiIndex.from_arrays(
        [
            np.repeat(PASSIVE, [len(tables.names(component)) for component in PASSIVE]),
            np.concatenate([tables.names(component).to_numpy(dtype=object) for component in PASSIVE]),
        ],
        names=["component", "name"],
    )
    active = np.hstack([tables.active(component) for component in PASSIVE])
    switched_on = flag("active")
    island = connected_parts(len(tables.buses), bus0[switched_on], bus1[switched_on])
    first_bus = np.unique(island, return_index=True)[1][island]
    carrier = tables.static("Bus")["carrier"].to_numpy(dtype=object)[first_bus]
    lawless = np.isinf(dense("x_pu")).any(axis=0)
    impedance = _impedance(tables, carrier[bus0] == "AC", switched_on & ~lawless)
    shorted = switched_on & ~lawless & (impedance == 0)
    usable = np.isfinite(impedance) & (impedance != 0)
    dummy = np.median(abs(impedance[usable])) if usable.any() else 1.0
    susceptance = 1 / np.where(usable, impedance, np.where(shorted, dummy, 1.0))

    extendable = flag("s_nom_extendable")
    size = dense("s_nom")
    if extendable.any():
        size = np.where(
            extendable,
            np.nan_to_num(dense("s_nom_opt" if solved else "s_nom_max"), nan=np.inf, posinf=np.inf),
            size,
        )
    rating = times(dense("s_max_pu"), size)
    if lawless.any():
        empty = lawless & ~extendable & ~rating.any(axis=0) & np.isnan(dense("s_set")).all(axis=0)
        active, switched_on = active & ~empty, switched_on & ~empty
    lawless &= switched_on
    # The flow on a branch that closes no loop does not depend on its impedance, so any value is exact.
    short_in_loop = shorted & ~bridges(bus0, bus1, switched_on & ~lawless) if shorted.any() else shorted

    available = in_service(tables)
    if short_in_loop.any() and (culprits := short_in_loop & ~available.all(axis=0)).any():
        component, name = labels[culprits.argmax()]
        raise WardError(f"{component} {name!r} has a planned outage and no impedance; give it a small one.")

    shifter: Any = np.zeros(len(labels), dtype=bool)
    bias = np.broadcast_to(0.0, rating.shape)
    if SHIFTS_PHASE and len(tables.names("Transformer")):
        shifter = (dense("phase_shift_min", 0.0) < dense("phase_shift_max", 0.0)).any(axis=0)
        shift = np.where(shifter & solved, dense("phase_shift_opt", 0.0), dense("phase_shift", 0.0))
        bias = -susceptance * np.deg2rad(np.nan_to_num(shift))

    upper = with_overloads(tables, rating) if solved else rating
    lower = -upper
    if LIMITS_ANGLES and np.isfinite(angle := dense("v_ang_max")).any():
        limited = np.isfinite(angle) & (solved | ~shifter)
        limited[:, : len(tables.names("Line"))] &= (tables.static("Line")["carrier"] == "AC").to_numpy()
        with np.errstate(divide="ignore", invalid="ignore"):
            cap = np.deg2rad(angle) / dense("x_pu_eff")
        limited &= np.isfinite(cap) & active & available
        lower = np.where(limited, np.maximum(lower, bias - cap), lower)
        upper = np.where(limited, np.minimum(upper, bias + cap), upper)

    if solved and shorted.any():  # with its own flow as the bias, the dummy impedance opens no angle
        bias = bias + np.where(shorted, np.nan_to_num(dense("p0", 0.0)), 0.0)

    unknown = np.concatenate([not_understood(tables, component) for component in PASSIVE])
    if any(tables.has(component, "s_set") for component in PASSIVE):  # undeclared, and yet PyPSA obeys it
        unknown |= ~np.isnan(dense("s_set")).all(axis=0)
    comes_and_goes = switched_on & ~active.all(axis=0)
    reasons = {
        Kept.EXTENDABLE: extendable & switched_on,
        Kept.COMES_AND_GOES: comes_and_goes,
        Kept.PHASE_SHIFTER: shifter & switched_on,
        Kept.SHORT_IN_LOOP: short_in_loop,
        Kept.LAWLESS: lawless,
        Kept.UNKNOWN_BRANCH: unknown & switched_on,
    }
    no_injection = np.broadcast_to(0.0, (tables.n_periods, len(tables.buses)))
    grid = Grid(bus0, bus1, susceptance, bias, lower, upper, no_injection, Units.none(tables.n_periods))
    steerable = switched_on & (comes_and_goes | shifter | unknown | short_in_loop | lawless)
    return Branches(
        labels, grid, rating, active, first_bus, carrier, reasons, steerable, shorted, lawless, available
    )


def bridges(bus0: IntArray, bus1: IntArray, present: BoolArray) -> BoolArray:
    """(branches,): those of the `present` ones that are the only path between their ends."""
    ends = [frozenset(pair) for pair in zip(bus0.tolist(), bus1.tolist(), strict=True)]
    graph = nx.MultiGraph(zip(bus0[present].tolist(), bus1[present].tolist(), strict=True))
    found = set(map(frozenset, nx.bridges(graph)))
    return present & np.array([pair in found for pair in ends])


def _impedance(tables: Tables, is_ac: BoolArray, used: BoolArray) -> FloatArray:
    parts: list[FloatArray] = []
    for component in PASSIVE:
        static = tables.static(component)
        own: IntArray = sum(map(len, parts)) + np.arange(len(static))
        values = np.where(is_ac[own], static["x_pu_eff"].to_numpy(float), static["r_pu_eff"].to_numpy(float))
        if (culprits := ~np.isfinite(values) & used[own]).any():
            what = "reactance x" if is_ac[own][culprits.argmax()] else "resistance r (its buses are not AC)"
            needs = "and a finite, positive s_nom" if component == "Transformer" else "or a standard type"
            problem, cure = f"its {what} is missing in per unit", f"give it a value {needs}"
            refuse(tables, component, culprits, problem, cure, GapError)
        parts.append(values)
    return np.concatenate(parts)
