"""Every term of PyPSA's objective, computed from the tables."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pypsa.costs import periodized_cost

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.operating.reserves import read_reserves
from pypsa_ward.adapters.pypsa.operating.soft_limits import PENALTY, overload_penalty
from pypsa_ward.adapters.pypsa.operating.tiers import read_tiers
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.grid import FloatArray
from pypsa_ward.results.verify.assets import NOMINAL, UNITS, Assets, hours, period_starts, period_weights
from pypsa_ward.results.verify.curves import follows_curve, scaled
from pypsa_ward.results.verify.finding import ROUNDING
from pypsa_ward.results.verify.solve import Solve

# For each component, the result that each cost multiplies.
_PRICED = {component: {"marginal_cost": "p", "marginal_cost_quadratic": "p"} for component in UNITS} | {
    "Store": {"marginal_cost": "p", "marginal_cost_quadratic": "p", "marginal_cost_storage": "e"},
    "StorageUnit": {
        "marginal_cost": "p_dispatch",
        "marginal_cost_quadratic": "p_dispatch",
        "marginal_cost_storage": "state_of_charge",
        "spill_cost": "spill",
    },
}


@dataclass(frozen=True)
class Costs:
    from_each: FloatArray  # (snapshots,) the objective of a solve from that snapshot to the last
    of_each: FloatArray  # (snapshots,) the expected cost of operation
    slack: float  # for the rounding of every term, and of the objective itself


def read_costs(solve: Solve) -> Costs:
    tables, network = solve.tables, solve.tables.network
    probability = tables.scenario_weights()[:: len(tables.rows)]
    constant = float(np.nan_to_num(compat.objective_constant(network)))
    operation, turnover = np.zeros((tables.n_scenarios, len(tables.rows))), abs(constant)
    for term in _operating_costs(solve):
        operation += term.sum(axis=2)
        turnover += abs(term).sum(axis=(1, 2)).max()
    investment = -constant
    for term in _investments(solve):
        investment += float(probability @ term.sum(axis=(1, 2)))
        turnover += abs(term).sum(axis=(1, 2)).max()
    remaining = operation[:, ::-1].cumsum(axis=1)[:, ::-1]
    expected = probability @ remaining
    if network.has_scenarios and (risk := network.risk_preference):
        expected += risk["omega"] * (_tail_mean(remaining, probability, risk["alpha"]) - expected)
    return Costs(investment + expected, probability @ operation, 2 * ROUNDING * turnover)


def capital_cost(assets: Assets, *, upkeep: bool) -> FloatArray:
    """(scenarios, 1, names): per unit of capacity, with overnight costs as annuities."""
    c = assets.tables.network.c[assets.component]
    static = c.static.loc[assets.tables.labels(assets.names)]
    inputs = (static[name] for name in ("capital_cost", "overnight_cost", "discount_rate", "lifetime"))
    cost = periodized_cost(*inputs, fom_cost=static.get("fom_cost") if upkeep else None, nyears=c.nyears)
    return np.nan_to_num(np.asarray(cost, dtype=float)).reshape(-1, 1, len(assets))


def lifetime_weight(assets: Assets) -> FloatArray:
    """(scenarios, 1, names): the summed weights of the investment periods in which each is active."""
    first = period_starts(assets.tables)
    weights = period_weights(assets.tables, "objective")[first]
    return np.asarray((assets.active[:, first] * weights).sum(axis=1, keepdims=True))


def _operating_costs(solve: Solve) -> Iterator[FloatArray]:
    weights = hours(solve.tables, "objective")
    if solve.multi_period:
        weights = weights * period_weights(solve.tables, "objective")
    yield from _reserves_tiers_and_overloads(solve.tables, weights)
    for component, priced in _PRICED.items():
        every = Assets(solve.tables, component)
        for cost, result in priced.items() if every else ():
            if assets := every.where(every.flag(cost) | follows_curve(every, cost)):
                x = assets.power() if result == "p" else assets.series(result)
                linear = assets.number(cost) * (x * x if cost.endswith("quadratic") else x)
                yield np.where(assets.active, scaled(assets, cost, x, linear), 0.0) * weights
        committed = every.having("committable")
        for cost, result, weight in (
            ("stand_by_cost", "status", weights),
            ("start_up_cost", "start_up", 1.0),
            ("shut_down_cost", "shut_down", 1.0),
        ):
            if units := committed.having(cost):
                yield np.where(units.active, units.number(cost) * units.series(result, 1.0), 0.0) * weight


def _reserves_tiers_and_overloads(tables: Tables, weights: FloatArray) -> Iterator[FloatArray]:
    def priced(component: str, result: str, cost: FloatArray) -> FloatArray:
        amount = np.nan_to_num(tables.dense(component, result, 0.0))
        return (amount * np.where(np.isfinite(cost), cost, 0.0)).reshape(Assets(tables, component).shape)

    for reserve in read_reserves(tables):
        own = tables.names("GlobalConstraint") == reserve.name
        yield weights * priced(
            "GlobalConstraint", "shortfall", np.where(own, reserve.shortfall_penalty[:, None], 0)
        )
        yield from (weights * priced(*offer) for offer in reserve.offers)
    yield from (priced("Generator", tier.attribute, tier.surcharge) for tier in read_tiers(tables))
    for component in (*PASSIVE, "GlobalConstraint"):
        if tables.has(component, PENALTY):
            yield weights * priced(component, "overload", overload_penalty(tables, component))


def _investments(solve: Solve) -> Iterator[FloatArray]:
    for component in NOMINAL:
        if assets := Assets(solve.tables, component).extendables():
            size = assets.size()[:, :1]
            weight = (
                lifetime_weight(assets) if solve.multi_period else assets.active.any(axis=1, keepdims=True)
            )
            yield weight * scaled(assets, "capital_cost", size, size * capital_cost(assets, upkeep=True))


def _tail_mean(cost: FloatArray, probability: FloatArray, alpha: float) -> FloatArray:
    """The conditional value at risk of each column: the mean over the dearest ``1 - alpha`` of scenarios."""
    order = np.argsort(-cost, axis=0)
    share = np.diff(probability[order].cumsum(axis=0).clip(max=1 - alpha), axis=0, prepend=0.0)
    return np.asarray((share * np.take_along_axis(cost, order, axis=0)).sum(axis=0) / (1 - alpha))
