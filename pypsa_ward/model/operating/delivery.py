"""A unit must keep PyPSA's own rows with its reserves called, so those rows are stated again."""

import re
from typing import NamedTuple

import linopy
import numpy as np

from pypsa_ward.adapters.linopy.sheet import Sheet, Term, earlier
from pypsa_ward.adapters.pypsa.operating.providers import grid_gain, stores_behind
from pypsa_ward.adapters.pypsa.operating.reserves import SHUT_DOWN_LIMIT, Reserve
from pypsa_ward.adapters.pypsa.operating.tiers import time_off_before
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import WardError
from pypsa_ward.grid import BoolArray, FloatArray, IntArray

_SIDES = ((1, "upper", "up"), (-1, "lower", "down"))


class Award(NamedTuple):
    """The variable ``<component>-<attribute>``, which the `chosen` units have."""

    reserve: Reserve
    component: str
    attribute: str
    chosen: BoolArray


def with_reserve(constraint: str) -> str:
    """The name of one of PyPSA's constraints on generators as it is stated again."""
    return f"ward_reserve_{constraint.replace('-', '_')}"


def add_delivery_rows(model: linopy.Model, tables: Tables, awards: list[Award]) -> None:
    running = [award for award in awards if award.attribute == award.reserve.attribute]
    if idle := [award for award in awards if award.attribute != award.reserve.attribute]:
        _limit_idle_units(_Units(model, tables, idle))
    for direction in (1, -1):
        by_component: dict[str, list[Award]] = {}
        for award in running:
            if award.reserve.direction == direction:
                by_component.setdefault(award.component, []).append(award)
        holders = {component: _Units(model, tables, own) for component, own in by_component.items()}
        if units := holders.get("Generator"):
            _limit_dispatch(units, np.full(units.sheet.shape, float(direction)))
            _limit_before_a_stop(units)
        if units := holders.get("Link"):
            gain = grid_gain(tables)[:, units.chosen]
            _limit_dispatch(units, direction / np.where(gain == 0, np.inf, gain))
        if units := holders.get("StorageUnit"):
            _limit_storage(units)
        if holders.keys() & {"Store", "Link"}:
            _limit_stores(Sheet(model, tables.names("Store")), tables, direction, holders)


class _Units:
    """The units of one component that have any of some `awards`, which are all of one direction."""

    def __init__(self, model: linopy.Model, tables: Tables, awards: list[Award]) -> None:
        self.tables, self.component, self.direction = tables, awards[0].component, awards[0].reserve.direction
        self.chosen: BoolArray = np.any([award.chosen for award in awards], axis=0)
        self.sheet = Sheet(model, tables.names(self.component)[self.chosen])
        self.held = [self.labels(award.attribute) for award in awards]
        self.response_times = [award.reserve.response_time for award in awards]
        self.holds: BoolArray = np.max(self.held, axis=0) >= 0

    def get(self, attribute: str) -> FloatArray:
        return self.tables.dense(self.component, attribute)[:, self.chosen]

    def labels(self, attribute: str) -> IntArray:
        return self.sheet.labels(f"{self.component}-{attribute}")

    def restate(self, pattern: str, terms: list[Term], holds: BoolArray, *, required: bool = True) -> None:
        # Either row of a link may be needed for either direction.
        suffix = f"_{self.direction + 1}" if self.component == "Link" else ""
        found = _restate(self.sheet, f"{self.component}-{pattern}", suffix, terms, holds)
        if required:
            unlimited = np.isinf(self.get("p_nom"))
            self.refuse(holds & ~found & ~unlimited, "the model lacks its limits; take it out of the reserve")

    def refuse(self, culprits: BoolArray, problem: str) -> None:
        if culprits.any():
            raise WardError(
                f"{self.component} {self.sheet.names[culprits.any(axis=0).argmax()]!r}: {problem}."
            )


def _restate(sheet: Sheet, pattern: str, suffix: str, terms: list[Term], where: BoolArray) -> BoolArray:
    found = np.zeros(sheet.shape, dtype=bool)
    for name in list(sheet.model.constraints):
        if re.fullmatch(pattern, name):
            found |= sheet.restate(name, with_reserve(name) + suffix, terms, where)
    return found


def _limit_dispatch(units: _Units, step: FloatArray) -> None:
    """`step` is the change of the dispatch for each MW that is called."""
    called: list[Term] = [(step, labels) for labels in units.held]
    for sign, side, way in _SIDES:
        if (holds := units.holds & (sign * step > 0)).any():
            units.restate(f"(fix|ext|com|com-mod|com-ext)-p-{side}.*", called, holds)
            units.restate(f"p-ramp_limit_{way}.*", called, holds, required=False)
            _limit_by_response_time(units, abs(step), way, holds)


def _limit_by_response_time(units: _Units, step: FloatArray, way: str, holds: BoolArray) -> None:
    """Within each response time, a unit has to ramp by all its reserves that are due by then."""
    hours, module = units.tables.weighting("stores")[:, None], units.get("p_nom_mod")
    committed, grows = units.get("committable") > 0, units.get("p_nom_extendable") > 0
    by_status = committed & (~grows | (module > 0))
    # The size is so many MW for each of a status or a capacity, or else a plain number of MW.
    size = np.where(by_status & (module > 0), module, np.where(by_status | ~grows, units.get("p_nom"), 1.0))
    count = np.where(by_status, units.labels("status"), units.labels("p_nom"))
    for number, time in enumerate(sorted(filter(np.isfinite, set(units.response_times)))):
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = units.get(f"ramp_limit_{way}") * size * time / hours
        limited = holds & np.isfinite(reach)
        reach = np.where(limited, reach, 0.0)
        due: list[Term] = [
            (step, labels)
            for labels, own in zip(units.held, units.response_times, strict=True)
            if own <= time
        ]
        name = f"ward_reserve_{units.component}_response_{units.direction + 1}_{way}_{number}"
        units.sheet.add_rows(name, [*due, (-reach, count)], "<=", np.where(count < 0, reach, 0.0), limited)


def _limit_before_a_stop(units: _Units) -> None:
    limit = units.get(SHUT_DOWN_LIMIT)
    stops = units.holds & (limit < units.get("p_max_pu")) & (units.get("committable") > 0)
    if units.direction > 0 and stops.any():
        sized = (units.get("p_nom_extendable") > 0) | (units.get("p_nom_mod") > 0)
        units.refuse(stops & sized, f"{SHUT_DOWN_LIMIT} needs one unit of a fixed size; clear it")
        size = units.get("p_nom")
        most = units.get("p_max_pu") * size
        terms: list[Term] = [(1, labels) for labels in (units.labels("p"), *units.held)]
        terms.append((-most, units.labels("status")))
        terms.append((np.where(stops, most - limit * size, 0), earlier(units.labels("shut_down"), -1)))
        units.sheet.add_rows("ward_reserve_shut_down", terms, "<=", 0.0, stops)


def _limit_idle_units(units: _Units) -> None:
    """A unit that is off offers what it can reach with a start, once its minimum down time is over."""
    tables, rest, period = (
        units.tables,
        units.get("min_down_time")[0],
        np.arange(units.tables.n_periods)[:, None],
    )
    most = np.fmin(units.get("p_max_pu"), units.get("ramp_limit_start_up")).clip(min=0) * units.get("p_nom")
    off_before = time_off_before(tables)[units.chosen]
    most = np.where((off_before > 0) & (off_before + period < rest), 0.0, most)
    terms: list[Term] = [*((1, labels) for labels in units.held), (most, units.labels("status"))]
    stops, lags = units.labels("shut_down"), range(min(int(rest.max()), tables.n_periods))
    terms += [(most * ((lag < rest) & (rest > 1)), earlier(stops, lag)) for lag in lags]
    units.sheet.add_rows("ward_reserve_offline", terms, "<=", most, units.holds)


def _limit_storage(units: _Units) -> None:
    """To stop charging is upward reserve too, and to stop dispatching is downward reserve."""
    holds, hours = units.holds, units.tables.weighting("stores")[:, None]
    raised, stopped = ("p_dispatch", "p_store")[:: units.direction]
    power: list[Term] = [(1, labels) for labels in units.held]
    units.restate(f"(fix|ext)-{raised}-upper", [*power, (-1, units.labels(stopped))], holds)
    if units.direction > 0:
        side, energy = "lower", -hours / units.get("efficiency_dispatch")
    else:
        side, energy = "upper", hours * units.get("efficiency_store")
    units.restate(f"(fix|ext)-state_of_charge-{side}", [(energy, labels) for labels in units.held], holds)


def _limit_stores(sheet: Sheet, tables: Tables, direction: int, holders: dict[str, _Units]) -> None:
    """A store's level covers its own reserves, and those of the links that depend on it."""
    draws: list[tuple[int, FloatArray, IntArray]] = []  # a store, the MW into it per MW called, and the award
    if stores := holders.get("Store"):
        for k, store in enumerate(np.flatnonzero(stores.chosen).tolist()):
            draws += [(store, np.full(tables.n_periods, -direction), held[:, k]) for held in stores.held]
    if links := holders.get("Link"):
        for link, store, inflow in stores_behind(tables, links.chosen):
            draws += [(store, direction * inflow, held[:, links.chosen[:link].sum()]) for held in links.held]
    hours = tables.weighting("stores")
    for sign, side, _ in _SIDES:
        terms: list[tuple[FloatArray, IntArray]] = []
        n_terms = np.zeros(len(sheet.names), dtype=int)
        for store, inflow, award in (draw for draw in draws if (sign * draw[1] > 0).any()):
            if n_terms[store] == len(terms):
                terms.append((np.zeros(sheet.shape), np.full(sheet.shape, -1)))
            weights, labels = terms[n_terms[store]]
            weights[:, store], labels[:, store] = hours * inflow, np.where(sign * inflow > 0, award, -1)
            n_terms[store] += 1
        if terms:
            _restate(
                sheet,
                f"Store-(fix|ext)-e-{side}",
                f"_{direction + 1}",
                list(terms),
                np.broadcast_to(n_terms > 0, sheet.shape),
            )
