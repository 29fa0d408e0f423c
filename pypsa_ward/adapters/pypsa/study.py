"""A PyPSA network as a `Grid`, with all that is needed to get back."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.pypsa.branches import Branches, Kept, read_branches
from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.adapters.pypsa.coverage import not_understood
from pypsa_ward.adapters.pypsa.injections import generator_units, load_injection, other_units
from pypsa_ward.adapters.pypsa.operating.soft_limits import soft_branches
from pypsa_ward.adapters.pypsa.shedding import find_shedding, firm_generators
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.adapters.pypsa.validation import GapError, require_buses, validate
from pypsa_ward.errors import WardError
from pypsa_ward.grid import BoolArray, Grid, IntArray, PowerFlow, SingularIslandError, Units

CARRIER = "ward"  # of every component that the reduction adds
_ACCURACY = 1e-8  # of the flows. Real grids of up to 25,000 buses reach 1e-10 or better.


@dataclass(frozen=True)
class Study:
    """A network read once. Bus i of `grid` is bus i of the network."""

    tables: Tables  # of a private copy that shares its time series with the user's network
    branches: Branches
    grid: Grid  # without `shedding`; each end of a steerable branch is a unit
    power_flow: PowerFlow
    in_grid: IntArray  # (branches of `grid`,) positions in `branches`
    shedding: Units
    sheds: BoolArray  # (generators,) those in `shedding`; the others are the first units of `grid`
    protected: dict[Kept, BoolArray]  # buses that have to stay, by reason
    losses: dict[str, Any] | None = None  # as `loss_option` gives them

    @property
    def pinned(self) -> BoolArray:
        """(branches of `grid`,): those that have to stay as they are, with more than a plain rating."""
        return np.any(list(self.branches.reasons.values()), axis=0)[self.in_grid] | bool(self.losses)

    @property
    def soft(self) -> BoolArray:
        """(branches of `grid`,): those that may carry more than their rating."""
        return soft_branches(self.tables)[self.in_grid]

    @property
    def in_service(self) -> BoolArray | None:
        """(periods, branches of `grid`): false during a planned outage. It is None if there is none."""
        available = self.branches.in_service
        return None if available.all() else available[:, self.in_grid]

    @property
    def foreign_branches(self) -> BoolArray:
        """Which of `branches` lie in an island that is neither AC nor DC."""
        return ~np.isin(self.branches.carrier[self.branches.grid.bus0], ["AC", "DC"])

    @property
    def firm_grid(self) -> Grid:
        """`grid` without help from storage, links or unbuilt capacity, to forecast shedding on."""
        units = self.grid.units
        firm = np.zeros(len(units), dtype=bool)
        firm[: (~self.sheds).sum()] = firm_generators(self.tables)[~self.sheds]
        idle = np.clip(0.0, units.lower, units.upper)
        lower, upper = np.where(firm, units.lower, idle), np.where(firm, units.upper, idle)
        return self.grid.with_units(replace(units, lower=lower, upper=upper))

    def with_its_loads(self) -> Study:
        """Return the study with the loads that its tables have now."""
        grid = replace(self.grid, fixed=load_injection(self.tables))
        return replace(self, grid=grid, power_flow=self.power_flow.on(grid))

    def in_grid_of(self, positions: IntArray) -> BoolArray:
        """(branches of `grid`,): which are among `positions` in `branches`."""
        return np.isin(self.in_grid, positions)


def prepared_tables(network: Network, snapshots: pd.Index | None = None) -> Tables:
    """The tables of a private copy, with standard types and per-unit values applied."""
    tables = Tables(clone(network, share_series=True), snapshots)
    require_buses(tables)
    try:
        tables.network.calculate_dependent_values()
    except ValueError as error:
        raise WardError(f"{error}; add the type, or give the branch its own impedance.") from error
    return tables


def read_study(
    network: Network,
    snapshots: pd.Index | None = None,
    *,
    last_resort: bool = True,
    multi_period: bool | None = None,
) -> Study:
    """Read `network` without changing it, as `study_of` does."""
    return study_of(prepared_tables(network, snapshots), last_resort=last_resort, multi_period=multi_period)


def study_of(
    tables: Tables, *, last_resort: bool, multi_period: bool | None, known: PowerFlow | None = None
) -> Study:
    """Read prepared tables, with the `known` factors if they fit. `last_resort` sets shedding apart.

    Costs carry the investment periods' weights if `multi_period`, by default if the network has any.
    """
    validate(tables)
    branches = read_branches(tables)
    fixed = load_injection(tables)
    generators = generator_units(
        tables, tables.network.has_investment_periods if multi_period is None else multi_period
    )
    sheds = find_shedding(tables, generators) & last_resort

    every = branches.grid
    n_buses = len(tables.buses)
    protected = {
        reason: np.isin(np.arange(n_buses), [*every.bus0[which], *every.bus1[which]])
        for reason, which in branches.reasons.items()
    }
    carrier = tables.static("Bus")["carrier"].to_numpy(dtype=object)
    foreign = ~np.isin(branches.carrier, ["AC", "DC"]) | (
        (carrier != branches.carrier) & (carrier != CARRIER)
    )
    foreign[branches.first_bus[foreign]] = True  # or a foreign bus could become the first
    has_branch = np.isin(np.arange(n_buses), [*every.bus0, *every.bus1])
    protected[Kept.FOREIGN_CARRIER] = foreign & has_branch
    unknown = _unknown_buses(tables)
    protected[Kept.UNKNOWN_INPUT] = unknown

    # Whatever is not understood, or not tied to the angles, may inject anything that its rating allows.
    steered = np.flatnonzero(branches.steerable)
    free_buses = np.concatenate([every.bus0[steered], every.bus1[steered], np.flatnonzero(unknown)])
    reach = np.full((tables.n_periods, len(free_buses)), np.inf)
    reach[:, : 2 * len(steered)] = np.tile(branches.rating[:, steered], 2)
    units = generators[~sheds] + other_units(tables) + Units(free_buses, -reach, reach, np.zeros(reach.shape))

    in_grid = np.flatnonzero(branches.active.all(axis=0) & ~branches.steerable)
    grid = every if len(in_grid) == every.n_branches else every.part(np.arange(n_buses), in_grid)
    grid = replace(grid, fixed=fixed, units=units)
    return Study(
        tables, branches, grid, power_flow(grid, tables, known), in_grid, generators[sheds], sheds, protected
    )


def power_flow(grid: Grid, tables: Tables, known: PowerFlow | None = None) -> PowerFlow:
    """Factorise `grid`, or raise `GapError` if its reactances do not give accurate flows."""
    try:
        flow = PowerFlow.of(grid, known)
    except SingularIslandError as error:
        inside = grid.susceptance[grid.island[grid.bus0] == grid.island[error.bus]]
        if (inside < 0).any() and abs(inside).min() > _ACCURACY * abs(inside).max():
            raise GapError(
                f"Bus {tables.buses[error.bus]!r}: its island is singular, because positive and negative "
                "reactances cancel, so the flows are not determined; correct the reactances."
            ) from None
    else:
        if flow.rounding_error() <= _ACCURACY:
            return flow
    least = abs(grid.susceptance).argmax()
    raise GapError(
        f"{_branch_between(tables, grid.bus0[least], grid.bus1[least])}: its impedance is so much smaller "
        "than the others that rounding errors spoil the flows; give it a larger one, or merge its buses."
    )


def _branch_between(tables: Tables, bus0: int, bus1: int) -> str:
    """Name the branch with the least reactance between two buses."""
    found = [
        (abs(reactance), f"{component} {name!r}")
        for component in PASSIVE
        for name, reactance in tables.static(component)["x_pu_eff"][
            (tables.bus_numbers(component, "bus0") == bus0) & (tables.bus_numbers(component, "bus1") == bus1)
        ].items()
    ]
    return min(found)[1]


def find_names(
    tables: Tables, names: str | Iterable[Any], components: tuple[str, ...], option: str
) -> dict[str, IntArray]:
    """Positions per component for `names`, each a name or a (component, name) pair."""
    found: dict[str, list[int]] = {component: [] for component in components}
    known = {component: tables.names(component) for component in components}
    for entry in [names] if isinstance(names, str) else names:
        kinds, name = ((entry[0],), entry[-1]) if isinstance(entry, tuple | list) else (components, entry)
        matches = [kind for kind in kinds if kind in known and str(name) in known[kind]]
        if not matches:
            raise WardError(
                option + f": the network has no {' or '.join(components)} {entry!r}; check the name."
            )
        for kind in matches:
            found[kind].append(known[kind].get_loc(str(name)))
    return {component: np.unique(np.array(rows, dtype=np.intp)) for component, rows in found.items()}


def branch_positions(tables: Tables, found: dict[str, IntArray]) -> IntArray:
    """Positions in `Branches` for what `find_names` found."""
    return np.concatenate([found["Line"], found["Transformer"] + len(tables.names("Line"))])


def _unknown_buses(tables: Tables) -> BoolArray:
    unknown = not_understood(tables, "Bus")
    for component in tables.network.all_components - {"Bus", *PASSIVE}:
        if len(tables.names(component)) and (which := not_understood(tables, component)).any():
            for column in tables.bus_columns(component):
                buses = tables.bus_numbers(component, column)[which]
                unknown[buses[buses >= 0]] = True
    return unknown
