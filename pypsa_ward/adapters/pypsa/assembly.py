"""Write an `Equivalent` as a plain network of stock components."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pypsa_ward.adapters.pypsa.study import CARRIER, Study
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables, clone
from pypsa_ward.grid import BoolArray, FloatArray
from pypsa_ward.reduction import Equivalent

if TYPE_CHECKING:
    from pypsa import Network

# PyPSA's build time and memory grow with the widest link, so a hub with more ports gets a chain of links.
_MAX_PORTS = 12


def assemble(network: Network, study: Study, equivalent: Equivalent, untouched: BoolArray) -> tuple[Network, str]:
    """The reduced network, and the prefix of every name that was added to it.

    The `untouched` branches of the study's grid keep their limits even where those are redundant.
    """
    tables = Tables(clone(network))
    prefix = _free_prefix(tables)
    _forget_solution(tables)
    _remove_what_is_gone(tables, study, equivalent)
    _lift_redundant_limits(tables, study, equivalent, untouched)

    helpers = _Helpers(study, prefix)
    helpers.add_lines(equivalent)
    helpers.add_links(equivalent)
    helpers.add_loads(equivalent)
    if equivalent.ports and not helpers.parts["Line"] and not any(len(tables.names(c)) for c in PASSIVE):
        helpers.add_stub(int(equivalent.kept[0]))
    helpers.write(tables)
    return tables.network, prefix


def _free_prefix(tables: Tables) -> str:
    taken = [tables.names(component).astype(str) for component in ("Bus", "Line", "Link", "Load")]
    prefix, level = "ward ", 1
    while any(names.str.startswith(prefix).any() for names in taken if len(names)):
        level += 1
        prefix = f"ward{level} "
    return prefix


def _forget_solution(tables: Tables) -> None:
    """Units keep their past dispatch, which a rolling horizon starts from."""
    network = tables.network
    network._objective = network._objective_constant = None
    network.c.sub_networks.static = network.c.sub_networks.static.iloc[:0]
    for component in ("Bus", "Load", *PASSIVE):
        c = network.c[component]
        for attribute in c.defaults.index[c.defaults["status"] == "Output"].intersection(list(c.dynamic)):
            c.dynamic[attribute] = c.dynamic[attribute].iloc[:, :0]


def _remove_what_is_gone(tables: Tables, study: Study, equivalent: Equivalent) -> None:
    kept = np.isin(np.arange(study.grid.n_buses), equivalent.kept)
    present = kept | np.isin(np.arange(study.grid.n_buses), list(equivalent.ports))
    every = study.branches
    stays = kept[every.grid.bus0] & kept[every.grid.bus1]
    stays[study.in_grid] = False
    stays[study.in_grid[equivalent.original[equivalent.original >= 0]]] = True
    for component in PASSIVE:
        tables.remove(component, tables.names(component)[~stays[every.of(component)]])
    for component, remains in (("Load", kept), ("ShuntImpedance", kept), ("Generator", present)):
        tables.remove(component, tables.names(component)[~remains[tables.bus_numbers(component)]])
    tables.remove("Bus", tables.buses[~present])


def _lift_redundant_limits(tables: Tables, study: Study, equivalent: Equivalent, untouched: BoolArray) -> None:
    edges = np.flatnonzero(equivalent.original >= 0)
    edges = edges[~untouched[equivalent.original[edges]]]
    labels = study.branches.labels[study.in_grid[equivalent.original[edges]]]
    for component in PASSIVE:
        own = np.asarray(labels.get_level_values(0) == component)
        names = labels.get_level_values(1)[own]
        columns = tables.names(component).get_indexer(names)
        size = tables.dense(component, "s_nom")[:, columns]
        # Zero times infinity is not a bound, so a branch rated zero keeps its limit.
        lifted = np.isinf(equivalent.grid.upper[:, edges[own]]) & (size > 0) & np.isfinite(size)
        share = np.where(lifted, np.inf, tables.dense(component, "s_max_pu")[:, columns])
        changed = lifted.any(axis=0)
        _set(tables, component, "s_max_pu", names[changed], share[:, changed])


def _set(tables: Tables, component: str, attribute: str, names: pd.Index, values: FloatArray) -> None:
    """Set (periods, names) values, as a time series only where they vary."""
    c = tables.network.c[component]
    varies = (values != values[:1]).any(axis=0) | names.isin(c.dynamic[attribute].columns.get_level_values(-1))
    if not varies.all():
        c.static.loc[tables.labels(names[~varies]), attribute] = np.tile(values[0, ~varies], tables.n_scenarios)
    if varies.any():
        tables.write(component, attribute, values[:, varies], names[varies])


class _Helpers:
    """Collects the components that stand in for what was removed."""

    def __init__(self, study: Study, prefix: str) -> None:
        self.study, self.prefix = study, prefix
        self.names: list[str] = study.tables.buses.tolist()
        self.buses = study.tables.static("Bus")[["v_nom", "x", "y"]].to_numpy(dtype=float)
        self.parts: dict[str, dict[str, dict[str, Any]]] = defaultdict(dict)
        self.series: dict[tuple[str, str], dict[str, FloatArray]] = defaultdict(dict)
        self.injection: dict[str, FloatArray] = defaultdict(lambda: np.zeros(study.grid.n_periods))

    def add_lines(self, equivalent: Equivalent) -> None:
        grid = equivalent.grid
        for edge in np.flatnonzero(equivalent.original < 0):
            near = int(equivalent.kept[grid.bus0[edge]])
            start, end = self.names[near], self.names[equivalent.kept[grid.bus1[edge]]]
            limited = np.isfinite(grid.upper[:, edge])
            lower, upper = (np.where(limited, side[:, edge], 0.0) for side in (grid.lower, grid.upper))
            centre, radius = (upper + lower) / 2, np.where(limited, (upper - lower) / 2, np.inf)
            susceptance = grid.susceptance[edge]
            if abs(centre).max() > 1e-10:
                # PyPSA's limits are symmetric. An injection at the midpoint, taken back at both ends,
                # shifts the flow in the first half by `centre` and changes nothing else.
                middle = self._bus("midpoint", near, self.study.branches.carrier[near])
                self.injection[middle] += 2 * centre
                self.injection[start] -= centre
                self.injection[end] -= centre
                susceptance *= 2
                self._line(near, middle, end, susceptance)
                end = middle
            name = self._line(near, start, end, susceptance)
            if limited.any():
                self.parts["Line"][name]["s_nom"] = 1.0
                self.series["Line", "s_max_pu"][name] = radius

    def add_links(self, equivalent: Equivalent) -> None:
        gauges = []
        for band in equivalent.gauges:
            # What reaches a gauge bus leaves through one lossy link, whose bounds are the limit.
            near = int(equivalent.kept[0])
            gauges.append(self._bus("gauge", near, CARRIER))
            self._link(gauges[-1], [(self.names[near], 0.0)], band)
        for turn, (hub, row) in enumerate(equivalent.ports.items()):
            ports = [(self.names[to] if to >= 0 else gauges[-1 - to], share) for to, share in row.items()]
            start, band = self.names[hub], equivalent.hub_bands.get(hub)
            if min(row) < 0:
                # PyPSA pads each port to the bus that it most often leads to, so spread the gauges out.
                ports = ports[turn % len(ports) :] + ports[: turn % len(ports)]
            while len(ports) > _MAX_PORTS:
                stage = self._bus("stage", hub, CARRIER)
                self._link(start, [(stage, 1.0), *ports[: _MAX_PORTS - 1]], band)
                start, ports, band = stage, ports[_MAX_PORTS - 1 :], None
            self._link(start, ports, band)

    def add_loads(self, equivalent: Equivalent) -> None:
        moved = equivalent.grid.fixed - self.study.grid.fixed[:, equivalent.kept]
        for column, bus in enumerate(equivalent.kept):
            self.injection[self.names[bus]] += moved[:, column]
        for bus, power in self.injection.items():
            if abs(power).max() > 1e-10:
                self.series["Load", "p_set"][self._add("Load", "load", bus=bus)] = -power

    def add_stub(self, bus: int) -> None:
        """One idle line. Without any, PyPSA makes a sub-network of every bus, which takes seconds."""
        self._line(bus, self.names[bus], self._bus("stub", bus, self.study.branches.carrier[bus]), 1.0)

    def write(self, tables: Tables) -> None:
        network = tables.network
        if any(self.parts.values()) and CARRIER not in tables.names("Carrier"):
            network.add("Carrier", CARRIER)
        for component in ("Bus", "Line", "Link", "Load"):
            if parts := self.parts[component]:
                frame = pd.DataFrame(list(parts.values()), index=list(parts))
                frame = frame.fillna({name: "" if name.startswith("bus") else 1.0 for name in frame})
                network.add(component, frame.index, **frame)
        for (component, attribute), series in self.series.items():
            _set(tables, component, attribute, pd.Index(list(series)), np.column_stack(list(series.values())))

    def _add(self, component: str, kind: str, **attributes: Any) -> str:
        name = f"{self.prefix}{kind} {len(self.parts[component])}"
        self.parts[component][name] = {"carrier": CARRIER} | attributes
        return name

    def _bus(self, kind: str, near: int, carrier: str) -> str:
        v_nom, x, y = self.buses[near]
        return self._add("Bus", kind, v_nom=v_nom, x=x, y=y, carrier=carrier)

    def _line(self, near: int, bus0: str, bus1: str, susceptance: float) -> str:
        """`bus0` has the voltage of bus `near`, which PyPSA takes as the line's base."""
        ohms = self.buses[near, 0] ** 2 / susceptance
        is_ac = self.study.branches.carrier[near] == "AC"
        return self._add("Line", "line", bus0=bus0, bus1=bus1, x=ohms * is_ac, r=ohms * (not is_ac), s_nom=np.inf)

    def _link(self, bus0: str, ports: list[tuple[str, float]], band: tuple[FloatArray, FloatArray] | None) -> None:
        attributes: dict[str, Any] = {"bus0": bus0, "p_nom": np.inf if band is None else 1.0, "p_min_pu": -1.0}
        for number, (bus, share) in enumerate(ports, start=1):
            attributes[f"bus{number}"] = bus
            attributes["efficiency" if number == 1 else f"efficiency{number}"] = share
        name = self._add("Link", "link", **attributes)
        if band is not None:
            self.series["Link", "p_min_pu"][name], self.series["Link", "p_max_pu"][name] = band
