"""One function per component, each stating the columns and rows that PyPSA gives it."""

from typing import Any

import numpy as np

from pypsa_ward.adapters.pypsa.tables import NOMINAL, Tables, times
from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.model.direct.assembler import Assembler, Number, Term
from pypsa_ward.model.named import BEYOND_THE_RANGE


class Group:
    """The `chosen` components of one kind, as they go into `assembler`."""

    def __init__(self, assembler: Assembler, tables: Tables, component: str, chosen: BoolArray) -> None:
        self.assembler, self.tables, self.component = assembler, tables, component
        self.chosen = slice(None) if chosen.all() else chosen
        self.names = tables.names(component)[self.chosen]
        self.nominal = NOMINAL[component]
        self.extendable = self.static(f"{self.nominal}_extendable") > 0
        self.capacity = np.zeros(0, dtype=np.intp)
        if self.extendable.any():
            lower, upper, cost = (
                self.static(a)[self.extendable]
                for a in (f"{self.nominal}_min", f"{self.nominal}_max", "capital_cost")
            )
            self.capacity = assembler.add_columns(
                f"{component}-{self.nominal}",
                self.names[self.extendable],
                lower,
                upper,
                cost=cost,
                timeless=True,
            )

    def __getitem__(self, attribute: str) -> FloatArray:
        return self.tables.dense(self.component, attribute)[:, self.chosen]

    def static(self, attribute: str) -> FloatArray:
        return self.tables.static(self.component)[attribute].to_numpy(dtype=float)[self.chosen]

    def cost(self, attribute: str) -> FloatArray | float:
        values = self[attribute]
        return values * self.tables.weighting("objective")[:, None] if values.any() else 0.0

    def add_sized(self, variable: str, least: Number, most: Number, **costs: Any) -> IntArray:
        """Add columns between `least` and `most` per unit of capacity: bounds if that is fixed, else rows."""
        shape, grows = (self.assembler.n_periods, len(self.names)), self.extendable
        least, most = np.broadcast_to(least, shape), np.broadcast_to(most, shape)
        size = self.static(self.nominal)
        lower, upper = (
            np.where(grows, -np.inf, times(least, size)),
            np.where(grows, np.inf, times(most, size)),
        )
        if self.component == "Generator":  # the rows on its status are a committable one's limits
            committed = self.static("committable") > 0
            lower = np.where(committed, lower.clip(max=0) - BEYOND_THE_RANGE, lower)
            upper = np.where(committed, upper.clip(min=0) + BEYOND_THE_RANGE, upper)
        columns = self.assembler.add_columns(
            f"{self.component}-{variable}", self.names, lower, upper, **costs
        )
        for side, share, bounds in (("lower", least, (0.0, np.inf)), ("upper", most, (-np.inf, 0.0))) * int(
            grows.any()
        ):
            terms: list[Term] = [(1.0, columns[:, grows]), (-share[:, grows], self.capacity)]
            name = f"{self.component}-ext-{variable}-{side}"
            self.assembler.add_rows(name, self.names[grows], columns[:, grows].shape, terms, *bounds)
        return columns

    def running_costs(self) -> dict[str, Any]:
        return {"cost": self.cost("marginal_cost"), "square": self.cost("marginal_cost_quadratic")}

    def inject(self, weights: Number, columns: IntArray, port: str = "bus") -> None:
        self.assembler.inject(weights, self.tables.bus_numbers(self.component, port)[self.chosen], columns)

    def add_balance(
        self, level: IntArray, flows: list[Term], inflow: Number, cyclic: str, initial: str
    ) -> None:
        """Add the rows that make each level what is left of the one before, plus `flows` and `inflow`."""
        hours = self.tables.weighting("stores")[:, None]
        kept = (1 - self["standing_loss"]) ** hours
        opens = (np.arange(len(level)) == 0)[:, None] & ~(self.static(cyclic) > 0)
        terms = [(-1.0, level), (kept * ~opens, np.roll(level, 1, axis=0))]
        terms += [(weight * hours, columns) for weight, columns in flows]
        given = -inflow * hours - np.where(opens, self.static(initial), 0.0)
        self.assembler.add_rows(
            f"{self.component}-energy_balance", self.names, level.shape, terms, given, given
        )


def generators(group: Group) -> None:
    p = group.add_sized("p", group["p_min_pu"], group["p_max_pu"], **group.running_costs())
    group.inject(group.static("sign"), p)
    hours = group.tables.weighting("generators")[:, None]
    for attribute, unlimited in (("e_sum_min", -np.inf), ("e_sum_max", np.inf)):
        if (limited := group.static(attribute) != unlimited).any():
            limit = group.static(attribute)[limited]
            bounds = (limit, np.inf) if unlimited < 0 else (-np.inf, limit)
            group.assembler.add_rows(
                f"Generator-{attribute}", group.names[limited], limit.shape, [(hours, p[:, limited])], *bounds
            )
    _emission_limits(group, p, hours)


def _emission_limits(group: Group, p: IntArray, hours: FloatArray) -> None:
    tables = group.tables
    limits, carrier = tables.static("GlobalConstraint"), tables.static("Generator")["carrier"]
    for name, limit in limits[limits["type"] == "primary_energy"].iterrows():
        rate = (
            carrier.map(tables.static("Carrier")[limit["carrier_attribute"]])
            .fillna(0.0)
            .to_numpy(dtype=float)[group.chosen]
        )
        if (emits := rate != 0).any():
            terms = [(hours * rate[emits] / group["efficiency"][:, emits], p[:, emits])]
            group.assembler.add_rows(f"GlobalConstraint-{name}", None, (), terms, *bounds_of(limit))


def bounds_of(limit: Any) -> tuple[float, float]:
    """Return the lower and the upper bound of a global constraint."""
    sense, constant = limit["sense"], limit["constant"]
    return -np.inf if sense == "<=" else constant, np.inf if sense == ">=" else constant


def links(group: Group) -> None:
    p = group.add_sized("p", group["p_min_pu"], group["p_max_pu"], **group.running_costs())
    group.inject(-1.0, p, "bus0")
    for port in group.tables.bus_columns("Link"):
        if port != "bus0":
            group.inject(group[efficiency_of(port)], p, port)


def efficiency_of(port: str) -> str:
    return "efficiency" if port == "bus1" else port.replace("bus", "efficiency")


def storage_units(group: Group) -> None:
    dispatch = group.add_sized("p_dispatch", 0.0, group["p_max_pu"], **group.running_costs())
    store = group.add_sized("p_store", 0.0, -group["p_min_pu"])
    level = group.add_sized(
        "state_of_charge", 0.0, group["max_hours"], cost=group.cost("marginal_cost_storage")
    )
    group.inject(group.static("sign"), dispatch)
    group.inject(-group.static("sign"), store)
    flows: list[Term] = [(-1 / group["efficiency_dispatch"], dispatch), (group["efficiency_store"], store)]
    if (group["inflow"] > 0).any():
        most = group["inflow"].clip(min=0)
        flows.append(
            (
                -1.0,
                group.assembler.add_columns(
                    "StorageUnit-spill", group.names, 0.0, most, cost=group.cost("spill_cost")
                ),
            )
        )
    group.add_balance(level, flows, group["inflow"], "cyclic_state_of_charge", "state_of_charge_initial")


def stores(group: Group) -> None:
    level = group.add_sized(
        "e", group["e_min_pu"], group["e_max_pu"], cost=group.cost("marginal_cost_storage")
    )
    p = group.assembler.add_columns("Store-p", group.names, -np.inf, np.inf, **group.running_costs())
    group.inject(group.static("sign"), p)
    group.add_balance(level, [(-1.0, p)], 0.0, "e_cyclic", "e_initial")


WRITERS = {"Generator": generators, "Link": links, "StorageUnit": storage_units, "Store": stores}
