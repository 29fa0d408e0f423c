"""The grid: balances, flows, and limits with and without outages."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from pypsa_ward.adapters.pypsa.branches import Branches
from pypsa_ward.adapters.pypsa.operating.soft_limits import paid_overload, with_overloads
from pypsa_ward.adapters.pypsa.security import Contingencies
from pypsa_ward.adapters.pypsa.solution import Flows, bus_injection, injections
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables, times
from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.grid.arrays import sum_by
from pypsa_ward.grid.outages import Outages
from pypsa_ward.results.verify.assets import Assets
from pypsa_ward.results.verify.finding import ROUNDING, Finding, Findings, apart, outside
from pypsa_ward.results.verify.losses import loss_range
from pypsa_ward.results.verify.solve import Solve

_RELATIVE = 1e-6  # of a limit, for the solver's own tolerance


class SolvedGrid:
    """The power flow of the stored dispatch, against the limits and the stored flows."""

    def __init__(self, solve: Solve, branches: Branches, flows: Flows, losses: FloatArray | None) -> None:
        self.solve, self.tables, self.branches, self.flows = solve, solve.tables, branches, flows
        self.losses = np.broadcast_to(0.0, flows.flows.shape) if losses is None else losses
        self.lossy = losses is not None
        self.splitting: dict[int, str] = {}  # the outages that were left out, with their names
        self._noise = cache(lambda: _rounding_errors(solve.tables))

    def intact(self) -> Findings:
        yield Finding("balance", "Bus", self.tables.buses, abs(self.flows.imbalance), self._island_noise)
        yield self._current_law()
        if self.lossy and not self.solve.losses:
            yield "the size of the transmission losses"
        for assets, columns in self._parts():
            yield from self._branches(assets, columns)

    def _current_law(self) -> Finding:
        """Whether the computed flows balance at each bus, which shows any error of the power flow itself."""
        grid, flows = self.branches.grid, self.flows
        surplus = flows.injection - flows.imbalance - grid.outflow(flows.flows)
        if self.lossy:
            surplus -= sum(sum_by(self.losses / 2, end, grid.n_buses) for end in (grid.bus0, grid.bus1))
        largest = abs(flows.flows).max(axis=1, initial=0.0, keepdims=True)
        return Finding("balance", "Bus", self.tables.buses, abs(surplus), lambda: _RELATIVE * largest)

    def after_outages(self, lost: Contingencies, rating: FloatArray) -> Findings:
        rating, n_branches = with_overloads(self.tables, rating), len(self.branches.labels)
        excess, cause = np.zeros(rating.shape), np.zeros(rating.shape, dtype=np.intp)
        names = [*map(str, self.branches.labels.get_level_values(1)), *lost.groups]
        for topology in self.flows.topologies:
            where, (single, groups) = (
                np.ix_(topology.periods, topology.branches),
                lost.among(topology.branches),
            )
            outages = Outages(topology.flow, single, rating[where], groups)
            cases = np.append(topology.branches, n_branches + np.arange(len(groups)))
            excess[where], local, _ = outages.worst(self.flows.flows[where], 0.0)
            cause[where] = cases[local]
            self.splitting |= {case: names[case] for case in cases[outages.splitting].tolist()}
        for assets, columns in self._parts():
            yield self._outage(assets, excess[:, columns], rating[:, columns], cause[:, columns], names)

    def _parts(self) -> Iterator[tuple[Assets, slice]]:
        start = 0
        for component in PASSIVE:
            if assets := Assets(self.tables, component):
                yield assets, slice(start, start := start + len(assets))

    def _branches(self, assets: Assets, columns: slice) -> Findings:
        grid, active = self.branches.grid, self.branches.active[:, columns]
        flow, loss = self.flows.flows[:, columns], self.losses[:, columns]

        def finding(kind: str, excess: FloatArray, scale: Callable[[], Any], where: Any = True) -> Finding:
            excess[~(active & where)] = 0.0
            return Finding(kind, assets.component, assets.names, excess, lambda: scale() + self._flow_noise())

        excess = outside(flow, grid.lower[:, columns], grid.upper[:, columns])
        if self.lossy:
            excess = np.maximum(excess, outside(abs(flow) + loss, upper=self.branches.rating[:, columns]))
        share = np.where(assets.extendable | self.lossy, ROUNDING, _RELATIVE)
        yield finding("limit", excess, lambda: share * abs(flow), self.solve.whole | ~assets.extendable)
        if not (in_service := self.branches.in_service[:, columns]).all():
            yield finding(
                "in service", abs(self.tables.dense(assets.component, "p0", 0.0)), float, ~in_service
            )
        if self.solve.losses:
            least, most = loss_range(self.tables, assets.component, flow, self.solve.losses)
            yield finding(
                "loss", outside(loss, least, np.nan_to_num(most, nan=np.inf)), lambda: 3 * ROUNDING * loss
            )
        if not np.isnan(assets.get("s_set")).all():
            excess = apart(flow, self.tables.dense(assets.component, "s_set"))
            yield finding("set point", excess, lambda: _RELATIVE * abs(flow))

        def stored_rounding() -> Any:
            return ROUNDING * (abs(flow) + loss) + _RELATIVE * np.nan_to_num(abs(flow)).max()

        if self.lossy and assets.component == "Line" and not self.solve.whole:
            yield "the stored flows of earlier windows, which PyPSA erases when it adds losses"
            return
        for attribute, signed in (("p0", np.subtract), ("p1", np.add)):
            excess = signed(self.tables.dense(assets.component, attribute, 0.0), flow)
            if self.lossy and assets.component == "Line":  # PyPSA adds none to a transformer's flows
                excess -= loss / 2
            yield finding("stored flow", np.abs(excess, out=excess), stored_rounding)

    def _outage(
        self, assets: Assets, excess: FloatArray, rating: FloatArray, cause: IntArray, names: list[str]
    ) -> Finding:
        return Finding(
            "outage",
            assets.component,
            assets.names,
            np.where(self.solve.whole | ~assets.extendable, excess, 0.0),
            lambda: np.where(assets.extendable, ROUNDING, _RELATIVE) * rating + self._flow_noise(),
            outage=lambda period, column: names[cause[period, column]],
        )

    def _island_noise(self) -> FloatArray:
        noise = self._noise() + abs(self.flows.injection) * _RELATIVE / 100
        if self.lossy:
            noise += ROUNDING * sum_by(self.losses, self.branches.grid.bus0, len(self.tables.buses))
        for topology in self.flows.topologies:
            grid, periods = topology.flow.grid, topology.periods
            noise[periods] = sum_by(noise[periods], grid.island, grid.n_islands)[:, grid.island]
        return noise

    def _flow_noise(self) -> FloatArray:
        """(periods, 1): errors at different buses reach a branch in parts and with either sign."""
        noise = self._noise()
        return np.asarray(np.minimum(noise.sum(axis=1), 2 * np.linalg.norm(noise, axis=1))[:, None])


def stored_flows(solve: Solve, losses: FloatArray | None) -> Findings:
    """Balances and ratings from the stored flows, for a grid that has no unique power flow."""
    tables = solve.tables
    yield "the voltage law, since the reactances do not determine the flows"
    surplus, moved = bus_injection(tables), np.zeros((tables.n_periods, len(tables.buses)))
    for component in PASSIVE:
        if not (assets := Assets(tables, component)):
            continue
        rating = times(assets.get("s_max_pu"), assets.size(built=solve.whole))
        rating = rating + paid_overload(tables, component).reshape(assets.shape)
        for end in "01":
            power = np.where(assets.active, assets.series(f"p{end}"), 0.0)
            yield assets.finding("limit", outside(abs(power), upper=rating), [power, power])
            power = power.reshape(tables.n_periods, -1)
            if losses is not None and component == "Transformer":
                power = power + losses[:, -len(assets) :] / 2
            bus = assets.buses(f"bus{end}")
            surplus -= sum_by(power[:, bus >= 0], bus[bus >= 0], len(tables.buses))
            moved += sum_by(abs(power[:, bus >= 0]), bus[bus >= 0], len(tables.buses))
    yield Finding(
        "balance", "Bus", tables.buses, abs(surplus), lambda: _rounding_errors(tables) + ROUNDING * moved
    )


def _rounding_errors(tables: Tables) -> FloatArray:
    """(periods, buses): how wrong the injections can be if the solver printed six digits."""
    error = np.zeros((tables.n_periods, len(tables.buses)))
    for component, bus, injected in injections(tables):
        size = np.nan_to_num(abs(injected), copy=False)
        if component == "Load":
            continue
        if component == "StorageUnit":
            units = Assets(tables, component)
            both = (units.series("p_dispatch") + units.series("p_store")) * units.get("sign")
            size = abs(np.nan_to_num(both)).reshape(size.shape)
        elif component == "Generator":  # half a unit of the sixth digit, unless a sign has scaled the number
            plain = abs(Assets(tables, component).get("sign")[0, 0]) == 1
            size = np.where(plain, 10 ** np.floor(np.log10(size)), size)
        error += ROUNDING * sum_by(size[:, bus >= 0], bus[bus >= 0], len(tables.buses))
    return error
