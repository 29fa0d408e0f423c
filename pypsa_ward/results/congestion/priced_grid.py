"""A solve's shadow prices on its grid: each limit as a linear form on the flows, and its effect."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pypsa import Network

from pypsa_ward.adapters.pypsa import compat, shadow_prices
from pypsa_ward.adapters.pypsa.branches import read_branches
from pypsa_ward.adapters.pypsa.operating.interfaces import read_interfaces
from pypsa_ward.adapters.pypsa.operating.soft_limits import paid_overload
from pypsa_ward.adapters.pypsa.record import from_ranges
from pypsa_ward.adapters.pypsa.security import GROUP, from_record, post_outage_rating, read_contingencies
from pypsa_ward.adapters.pypsa.solution import Topology, branch_losses, run_power_flow
from pypsa_ward.adapters.pypsa.study import prepared_tables
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import OPTIMIZE, WardError
from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.grid.outages import Outages
from pypsa_ward.results.verify.solve import read_solve


class Binding(NamedTuple):
    """One limit in some `periods` of one topology."""

    component: str
    name: str
    outage: str | None
    periods: IntArray
    price: FloatArray  # (periods,) per MWh, and positive where the upper side binds
    flow: FloatArray
    limit: FloatArray
    branches: IntArray  # whose flows it limits
    weights: FloatArray  # of those flows


class PricedGrid:
    """The snapshots of the last solve as `tables`, with their `prices` and the limits that are `binding`."""

    def __init__(self, network: Network) -> None:
        note, record, self.has_own_constraints = _read_record(network)
        self.tables = tables = prepared_tables(network, network.snapshots[from_ranges(record["snapshots"])])
        self._branches, losses = read_branches(tables, solved=True), branch_losses(tables)
        self._flows, self.is_lossy = run_power_flow(tables, self._branches, losses), losses is not None
        self.topologies, self.prices = self._flows.topologies, tables.dense("Bus", "marginal_price", 0.0)
        outages, ratings = from_record(note)
        self._groups = read_contingencies(tables, self._branches, outages).groups
        self._after_outages = post_outage_rating(tables, self._branches, ratings)
        self._paid = np.hstack([paid_overload(tables, component) for component in PASSIVE])
        self._interfaces = read_interfaces(tables)
        self._interface_flows = self._interfaces.flows(tables) if self._interfaces else np.zeros(0)
        try:
            self.binding = [binding for entry in record["limits"] for binding in self._read(entry)]
        except KeyError as error:
            raise WardError(
                f"The last solve had {error}, and the network does not; solve it again."
            ) from None

    def congestion(self) -> FloatArray:
        """Return (periods, buses): what the limits add to the price, up to a constant on each island."""
        on_flows, added = np.zeros(self._flows.flows.shape), np.zeros(self.prices.shape)
        for binding in self.binding:
            on_flows[np.ix_(binding.periods, binding.branches)] -= np.outer(binding.price, binding.weights)
        for topology in self.topologies:
            own = on_flows[np.ix_(topology.periods, topology.branches)]
            added[topology.periods] = topology.flow.solve(own @ topology.flow.branch_matrix)
        return added

    def _read(self, entry: dict[str, Any]) -> Iterator[Binding]:
        (component, name), periods, price = (
            entry["limit"],
            np.array(entry["periods"]),
            np.array(entry["prices"]),
        )
        if component == "GlobalConstraint":
            yield self._interface(name, periods, price)
            return
        branch, grid = self._branches.labels.get_loc((component, name)), self._branches.grid
        if entry["outage"] is None:
            paid, at = self._paid[periods, branch], (periods, branch)
            limit = np.where(price > 0, grid.upper[at] - paid, grid.lower[at] + paid)
            yield Binding(
                component,
                name,
                None,
                periods,
                price,
                self._flows.flows[at],
                limit,
                np.array([branch]),
                np.ones(1),
            )
            return
        kind, outage = entry["outage"]
        lost = (
            self._groups[outage]
            if kind == GROUP
            else np.array([self._branches.labels.get_loc((kind, outage))])
        )
        for topology in self.topologies:
            if (within := np.isin(periods, topology.periods)).any():
                (branches, weights), own = self._after_an_outage(topology, branch, lost), periods[within]
                flow = self._flows.flows[np.ix_(own, branches)] @ weights
                limit = np.sign(price[within]) * self._after_outages[own, branch]
                yield Binding(component, name, outage, own, price[within], flow, limit, branches, weights)

    def _interface(self, name: str, periods: IntArray, price: FloatArray) -> Binding:
        if (interfaces := self._interfaces) is None:
            raise KeyError(name)
        number = interfaces.names.get_loc(name)
        weights, at = interfaces.on_branches[number], (periods, number)
        limit, branches = (
            np.where(price > 0, interfaces.upper[at], interfaces.lower[at]),
            np.flatnonzero(weights),
        )
        return Binding(
            "Interface",
            name,
            None,
            periods,
            price,
            self._interface_flows[at],
            limit,
            branches,
            weights[branches],
        )

    def _after_an_outage(
        self, topology: Topology, branch: int, lost: IntArray
    ) -> tuple[IntArray, FloatArray]:
        """Return the flow on `branch` without the `lost` ones, as weights on the flows before."""
        present, form = topology.branches, np.zeros(len(topology.branches))
        group = np.flatnonzero(np.isin(present, lost))
        form[present == branch] = 1.0
        for _, members, factors in Outages(topology.flow, group[:0], self._after_outages, [group]).each():
            form[members] += factors @ form
        return present[form != 0], form[form != 0]


def _read_record(network: Network) -> tuple[dict[str, Any], dict[str, Any], bool]:
    """Return the last solve's record, its shadow prices, and whether a callback has added constraints."""
    if network.has_scenarios:
        raise WardError("Prices are explained without scenarios only; solve network.get_scenario(name).")
    if compat.objective(network) is None:
        raise WardError("The network has no prices to explain; solve it first.")
    solve = read_solve(Tables(network), compat.model_of(network))
    record = solve.note.get("shadow_prices")
    # Stock PyPSA leaves no record, but its model has the duals.
    if solve.model is not None and "MI" not in solve.model.type and shadow_prices.has_duals(solve.model):
        tables = Tables(network, network.snapshots[solve.last_rows()])
        duals = list(shadow_prices.of_model(solve.model, tables))
        record = shadow_prices.as_record(duals, tables, multi_period=solve.multi_period)
    if record is None:
        raise WardError("The last solve has left no shadow prices; solve the network with " + OPTIMIZE + ".")
    if record["index"] != shadow_prices.outline(network.snapshots):
        raise WardError("The network's snapshots have changed since its last solve; solve it again.")
    return solve.note, record, solve.own_rows
