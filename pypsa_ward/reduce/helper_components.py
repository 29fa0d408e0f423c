"""The buses, lines, links and loads that replace what a reduction removed."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypsa_ward.adapters.pypsa.ports import MAX_PORTS, declare_ports
from pypsa_ward.adapters.pypsa.study import CARRIER, Study
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.elimination import Equivalent
from pypsa_ward.elimination.equivalent import Band
from pypsa_ward.grid import FloatArray

_NOT_DEFAULT = 1e-12
MARGIN = 0.01  # by which a link's bounds exceed what its hub can pass on, as a share and in MW
_OUT_OF_REACH = 1e9  # MW; the open side of a limit where the capacity has no bound either


class Helpers:
    """Collects the components that replace what was removed."""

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
        ranges = equivalent.hub_ranges(self.study.grid.units + self.study.shedding)
        gauges = []
        for band, reach in zip(equivalent.gauges, _gauge_ranges(equivalent, ranges), strict=True):
            # What reaches a gauge bus leaves through one link of efficiency zero, whose bounds are the limit.
            near = equivalent.fed_bus
            gauges.append(self._bus("gauge", near, CARRIER))
            self._link(gauges[-1], [(self.names[near], 0.0)], (reach[0], reach[1]), band)
        for turn, (hub, row) in enumerate(equivalent.ports.items()):
            ports = [(self.names[to] if to >= 0 else gauges[-1 - to], share) for to, share in row.items()]
            if min(row) < 0:
                # PyPSA pads each port to the bus that it most often leads to, so spread the gauges out.
                ports = ports[turn % len(ports) :] + ports[: turn % len(ports)]
            start, limit = self.names[hub], equivalent.hub_bands.get(hub)
            while len(ports) > MAX_PORTS:
                stage = self._bus("stage", hub, CARRIER)
                self._link(start, [(stage, 1.0), *ports[: MAX_PORTS - 1]], ranges[hub], limit)
                start, ports, limit = stage, ports[MAX_PORTS - 1 :], None
            self._link(start, ports, ranges[hub], limit)

    def add_loads(self, equivalent: Equivalent) -> None:
        moved = equivalent.grid.fixed - self.study.grid.fixed[:, equivalent.kept]
        for column, bus in enumerate(equivalent.kept):
            self.injection[self.names[bus]] += moved[:, column]
        for bus, power in self.injection.items():
            if abs(power).max() > 1e-10:
                self.series["Load", "p_set"][self._add("Load", "load", bus=bus)] = -power

    def add_stub(self, bus: int) -> None:
        """One idle line. Without any, PyPSA makes a sub-network of every bus, which takes seconds."""
        stub = self._bus("stub", bus, self.study.branches.carrier[bus])
        name = self._line(
            bus, self.names[bus], stub, np.pi
        )  # its many digits show a factor on all reactances
        self.parts["Line"][name]["s_nom"] = 1.0  # finite, so that `expand` sees if all ratings are scaled

    def write(self, tables: Tables) -> None:
        network = tables.network
        if any(self.parts.values()) and CARRIER not in tables.names("Carrier"):
            tables.append("Carrier", pd.DataFrame(index=[CARRIER]))
        for component in ("Bus", "Line", "Link", "Load"):
            if parts := self.parts[component]:
                frame = pd.DataFrame(list(parts.values()), index=list(parts))
                if component == "Link":
                    declare_ports(network, [name[3:] for name in frame if name.startswith("bus")])
                tables.append(component, frame)
        for (component, attribute), series in self.series.items():
            tables.write(
                component,
                attribute,
                np.column_stack(list(series.values())),
                pd.Index(list(series), dtype=object),
            )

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
        unused = abs(ohms) * 1e-6  # PyPSA warns about a zero, though only one of the two counts
        x, r = (ohms, unused) if self.study.branches.carrier[near] == "AC" else (unused, ohms)
        return self._add("Line", "line", bus0=bus0, bus1=bus1, x=x, r=r, s_nom=np.inf)

    def _link(
        self, bus0: str, ports: list[tuple[str, float]], reach: tuple[float, float], limit: Band | None
    ) -> None:
        """The static bounds lie just outside `reach`, so they never bind. A `limit` is a time series.

        PyPSA bounds a committable unit by rows alone. Without tight bounds on the links, the dual simplex
        method starts far from any dispatch and takes ten times as long.
        """
        least, most = _with_margin(reach)
        p_nom = 1.0
        # PyPSA warns of an infinite bound per unit, though not of an infinite capacity.
        if limit is None and np.isinf(most - least):
            p_nom, least, most = np.inf, -1.0, 1.0
        least, most = (np.nan_to_num(x, posinf=_OUT_OF_REACH, neginf=-_OUT_OF_REACH) for x in (least, most))
        attributes: dict[str, Any] = {"bus0": bus0, "p_nom": p_nom, "p_min_pu": least, "p_max_pu": most}
        for number, (bus, share) in enumerate(ports, start=1):
            attributes[f"bus{number}"] = bus
            attributes["efficiency" if number == 1 else f"efficiency{number}"] = share
        name = self._add("Link", "link", **attributes)
        if limit is not None:
            # PyPSA does not export a series that equals the default throughout, such as a bound of zero.
            self.series["Link", "p_min_pu"][name] = np.maximum(limit[0], least) - _NOT_DEFAULT
            self.series["Link", "p_max_pu"][name] = np.minimum(limit[1], most) + _NOT_DEFAULT


def _with_margin(reach: tuple[float, float]) -> tuple[float, float]:
    return min(reach[0], 0.0) * (1 + MARGIN) - MARGIN, max(reach[1], 0.0) * (1 + MARGIN) + MARGIN


def _gauge_ranges(equivalent: Equivalent, ranges: Mapping[int, tuple[float, float]]) -> list[list[float]]:
    """The least and the most that the hubs' links can bring to each gauge."""
    reach = [[0.0, 0.0] for _ in equivalent.gauges]
    for hub, row in equivalent.ports.items():
        least, most = _with_margin(ranges[hub])
        for to, share in row.items():
            if to < 0 and share:
                reach[-1 - to][0] += share * (least if share > 0 else most)
                reach[-1 - to][1] += share * (most if share > 0 else least)
    return reach
