"""What ``rundcopp`` dispatches becomes a ``Generator``; one that consumes has negative bounds."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray

from pypsa_ward.adapters.pandapower.bus_branch import BusBranchModel
from pypsa_ward.adapters.pandapower.commitment import commitment_data
from pypsa_ward.adapters.pandapower.costs import Cost, read_costs
from pypsa_ward.adapters.pandapower.dispatchable import add_dispatchable
from pypsa_ward.adapters.pandapower.loads import DIRECTION, is_controllable
from pypsa_ward.adapters.pandapower.naming import element_names, listed
from pypsa_ward.adapters.pandapower.time_series import Profiles
from pypsa_ward.errors import WardError, WardWarning

UNIT_TABLES = ("ext_grid", "gen", "sgen", "load", "storage")
NO_LIMIT = 1e9  # MW; what rundcopp puts in place of a missing limit


@dataclass(frozen=True)
class Units:
    """Dispatchable elements of one table."""

    static: pd.DataFrame  # by name: bus, carrier, control and commitment data, in PyPSA's words
    lower: NDArray[np.float64]  # MW fed in; a column per unit, and a row per snapshot or a single row
    upper: NDArray[np.float64]
    costs: list[Cost]

    def where(self, chosen: NDArray[np.bool_]) -> "Units":
        """Return some of the units."""
        costs = [cost for cost, keep in zip(self.costs, chosen, strict=True) if keep]
        return Units(self.static[chosen], self.lower[:, chosen], self.upper[:, chosen], costs)


def add_units(network: pypsa.Network, model: BusBranchModel, profiles: Profiles) -> float:
    """Add the units, and return the cost per snapshot that no decision changes."""
    constant = 0.0
    for table in UNIT_TABLES:
        chosen = model.is_live(table) & (is_controllable(model.net, table) | (table == "gen"))
        if not chosen.any():
            continue
        units = _read_units(model, profiles, table, chosen)
        committed, ramped = units.static.committable.to_numpy(), _has_ramp_limit(units.static)
        constants = np.array([cost.constant for cost in units.costs])
        units.static["stand_by_cost"] += constants * committed  # paid only while the unit runs
        constant += constants[~committed].sum()

        in_parts = (committed | ramped) & np.array([bool(cost.kinks) for cost in units.costs])
        _add_generators(network, units.where(~in_parts))
        _add_behind_links(network, units.where(in_parts))
    return float(constant)


def _read_units(model: BusBranchModel, profiles: Profiles, table: str, chosen: NDArray[np.bool_]) -> Units:
    elements = model.net[table][chosen]
    names = element_names(table, elements.index)
    lower, upper = (bound[:, chosen] for bound in _bounds(profiles, table))
    if (crossed := (lower > upper).any(axis=0)).any():
        raise WardError(f"{listed(names[crossed])}: min_p_mw is above max_p_mw")
    if DIRECTION[table] < 0:
        lower, upper = -upper, -lower

    static = commitment_data(elements if table == "gen" else elements[[]], names)
    unlimited = (np.maximum(-lower, upper) >= NO_LIMIT).any(axis=0)
    if (vague := unlimited & (static.committable.to_numpy() | _has_ramp_limit(static))).any():
        raise WardError(f"{listed(names[vague])}: commitment and ramp limits need min_p_mw and max_p_mw")
    is_slack = elements.slack.to_numpy(bool) if table == "gen" else table == "ext_grid"
    static["control"] = np.where(is_slack, "Slack", "PQ").tolist()
    static["bus"], static["carrier"] = model.bus_names(elements.bus), table

    _warn_of_surprises(profiles, table, chosen)
    return Units(static, lower, upper, read_costs(model.net, table, elements.index.tolist()))


def _bounds(profiles: Profiles, table: str) -> list[NDArray[np.float64]]:
    """Return the least and the most power of each element, in the direction of its table."""
    limits = profiles.values(table, "min_p_mw", -NO_LIMIT), profiles.values(table, "max_p_mw", NO_LIMIT)
    bounds = [limit.clip(-NO_LIMIT, NO_LIMIT) for limit in limits]
    if table == "gen":
        free, p_mw = is_controllable(profiles.net, table), profiles.values(table, "p_mw")
        bounds = [np.where(free, bound, p_mw) for bound in bounds]
    return list(np.broadcast_arrays(*bounds))


def _has_ramp_limit(static: pd.DataFrame) -> NDArray[np.bool_]:
    return static.filter(like="ramp_limit").notna().any(axis=1).to_numpy()


def _warn_of_surprises(profiles: Profiles, table: str, chosen: NDArray[np.bool_]) -> None:
    """Say where following ``rundcopp`` may not be what the author of the net expects."""
    free = is_controllable(profiles.net, table)
    scaled = (profiles.values(table, "scaling", 1.0) != 1).any(axis=0)
    has_series = profiles.varies(table, "p_mw") | profiles.varies(table, "scaling")
    is_gap = profiles.net[table].reindex(columns=["controllable"]).controllable.isna().to_numpy()
    surprises = {
        "a gen whose controllable is None is held at p_mw": ~free & is_gap,
        "a gen that is not controllable runs at p_mw without its scaling": ~free & scaled,
        "a controllable element ignores series of p_mw and scaling (vary max_p_mw)": free & has_series,
        "storage has no energy limit": free & (table == "storage" and profiles.snapshots is not None),
    }
    for surprise, affected in surprises.items():
        if (affected & chosen).any():
            names = element_names(table, profiles.net[table].index[affected & chosen])
            warnings.warn(f"{listed(names)}: as in rundcopp, {surprise}", WardWarning, stacklevel=2)


def _add_generators(network: pypsa.Network, units: Units) -> None:
    """Add one generator per segment of each cost curve. The first has the unit's name and lower bound."""
    segments = pd.DataFrame(
        [
            (unit, f"_segment_{number}" if number else "", start, end, slope, cost.quadratic)
            for unit, cost in enumerate(units.costs)
            for number, (start, end, slope) in enumerate(
                zip((-np.inf, *cost.kinks), (*cost.kinks, np.inf), cost.slopes, strict=True)
            )
        ],
        columns=["unit", "suffix", "start", "end", "slope", "quadratic"],
    )
    if segments.empty:
        return
    unit, start, end = (segments[column].to_numpy() for column in ("unit", "start", "end"))
    offset = np.where(np.isfinite(start), start, 0.0)
    lower, upper = (bound[:, unit].clip(start, end) - offset for bound in (units.lower, units.upper))
    static = units.static.iloc[unit]
    add_dispatchable(
        network,
        "Generator",
        static.index + segments.suffix.to_numpy(),
        (lower, upper),
        marginal_cost=segments.slope.to_numpy(),
        marginal_cost_quadratic=segments.quadratic.to_numpy(),
        **_columns(static),
    )


def _add_behind_links(network: pypsa.Network, units: Units) -> None:
    """Put the segments on a bus of their own, so that one link starts, stops and ramps their sum."""
    if units.static.empty:
        return
    names = units.static.index
    inner = (names + "_inner").to_numpy()
    site = network.buses.loc[units.static.bus, ["v_nom", "x", "y"]]
    network.add("Bus", inner, carrier="AC", **_columns(site))
    static = units.static.drop(columns="control").rename(columns={"bus": "bus1"})
    add_dispatchable(network, "Link", names, (units.lower, units.upper), bus0=inner, **_columns(static))
    segments = units.static[["carrier"]].assign(bus=inner)
    _add_generators(network, Units(segments, units.lower.clip(max=0), units.upper.clip(min=0), units.costs))


def _columns(frame: pd.DataFrame) -> dict[str, NDArray[Any]]:
    return {str(column): frame[column].to_numpy() for column in frame}
