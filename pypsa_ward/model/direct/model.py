"""A study of plain components as a horizon, and its solution back into PyPSA's tables."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.operating.interfaces import read_interfaces
from pypsa_ward.adapters.pypsa.results import write_branches, write_fixed_capacities
from pypsa_ward.adapters.pypsa.shadow_prices import DualsOf
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.adapters.pypsa.tables import PASSIVE
from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.grid.outages import Outages
from pypsa_ward.model.direct.assembler import Assembler, Family
from pypsa_ward.model.direct.branches import BranchConstraints, add_losses, add_overloads
from pypsa_ward.model.direct.commitment import add_commitment
from pypsa_ward.model.direct.components import WRITERS, Group, efficiency_of
from pypsa_ward.model.direct.expansion import add_transmission_limits
from pypsa_ward.model.named import NamedModel
from pypsa_ward.model.outages import topologies_of
from pypsa_ward.model.units.columns import decisions_of
from pypsa_ward.model.units.tighten import tighten
from pypsa_ward.network.horizon import Answer, Horizon, Schedule
from pypsa_ward.solvers.certificates import require_regular
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError

Labelled = Callable[[], dict[str, xr.DataArray]]  # on demand: the first array costs xarray a second
CONSTANT = "objective_constant"


class DirectModel(NamedModel):
    """The `horizon` of a study. With `constant`, its objective leaves out what standing capacity has cost."""

    def __init__(self, study: Study, outages: Outages | None, *, constant: bool) -> None:
        self.study, tables = study, study.tables
        assembler, groups = Assembler(tables.n_periods, len(tables.buses)), []
        chosen = {component: np.ones(len(tables.names(component)), bool) for component in WRITERS}
        pinned = np.isin(np.arange(len(study.branches.labels)), study.in_grid[study.pinned])
        chosen |= {component: pinned[study.branches.of(component)] for component in PASSIVE}
        chosen["Generator"] = ~study.sheds
        with np.errstate(divide="ignore", invalid="ignore"):
            for component in (component for component, which in chosen.items() if which.any()):
                groups.append(Group(assembler, tables, component, chosen[component]))
                if component in WRITERS:
                    WRITERS[component](groups[-1])
                    if component == "Generator" and tables.flag(component, "committable").any():
                        add_commitment(groups[-1])
                elif study.losses:
                    add_losses(groups[-1], study.branches.in_service[:, study.branches.of(component)])
            standing = [(g.static("capital_cost") * g.static(g.nominal))[g.extendable].sum() for g in groups]
        add_transmission_limits(assembler, study, groups)
        self.constant = float(sum(standing)) if constant else 0.0
        if self.constant:
            assembler.add_columns(
                CONSTANT, pd.Index([CONSTANT]), self.constant, self.constant, cost=-1.0, timeless=True
            )
        if (interfaces := read_interfaces(tables)) is not None:
            add_overloads(assembler, tables, interfaces)
        self._variables, self._constraints = assembler.variables, assembler.constraints
        program, injection = assembler.program(), assembler.injection()
        branches = BranchConstraints(study, assembler, [g for g in groups if g.component in PASSIVE])
        if interfaces is not None:
            branches.add_interfaces(interfaces, assembler)
        stated, self._stated = branches.stated(), branches.families
        require_regular(program)
        if not (np.isfinite(injection.data).all() and np.isfinite(stated.own.matrix.data).all()):
            raise UnsupportedError(
                Reason.MISSING_NUMBERS, "an efficiency, a sign or a rating that is not finite"
            )
        if not program.cost.any() and program.hessian is None:
            raise UnsupportedError(Reason.MODEL_FEATURE, "a network without costs")
        self.whole = self.program = program
        self.n_stock_rows, self.row_source = len(program.rows), np.arange(len(program.rows))
        topologies = topologies_of(study, outages)
        self.horizon = Horizon(program, injection, assembler.periods(), topologies, study.shedding, stated)
        self._tighten()

    def set_loads(self, study: Study, outages: Outages | None) -> None:
        """Take in a study that differs from the last in its loads alone. The tighter rows depend on them."""
        self.study, self.horizon = study, replace(self.horizon, topologies=topologies_of(study, outages))
        self._tighten()

    @property
    def variable_names(self) -> Collection[str]:
        return self._variables

    def columns(self, name: str, component: str, layers: str | None = None) -> IntArray:
        return self._by_name(self._variables.get(name), component)

    def rows(self, name: str, component: str, layers: str | None = None) -> IntArray:
        return self._by_name(self._constraints.get(name), component)

    def owners(self, component: str) -> IntArray:
        owner = np.full(self.whole.n_columns, -1)
        for name, family in self._variables.items():
            if name.startswith(f"{component}-"):
                owner[family.positions] = self.study.tables.names(component).get_indexer(family.names)
        return owner

    def stated_duals(self, schedule: Schedule) -> DualsOf:
        """Give the duals of the constraints on flows by name."""
        duals = np.append(schedule.stated_duals(len(self.horizon.stated)), 0.0)  # the last is for no row
        return lambda name, component: duals[self._by_name(self._stated.get(name), component)]

    def _by_name(self, family: Family | None, component: str) -> IntArray:
        tables = self.study.tables
        found = np.full((tables.n_periods, len(tables.names(component))), -1)
        if family is not None:
            found[:, tables.names(component).get_indexer(family.names)] = family.positions
        return found

    def _tighten(self) -> None:
        self.decisions, self._kept_rows = None, self.row_source
        if self.program.integer.any():
            tight = tighten(self)
            self.horizon, self._kept_rows = replace(self.horizon, program=tight.program), tight.row_source
            self.decisions = decisions_of(self, tight.program, tight.fleets)

    def write(self, answer: Answer, *, linearized: bool) -> tuple[Labelled, Labelled]:
        """Fill the components' tables, and return the values and the duals under PyPSA's names."""
        tables, network, schedule = self.study.tables, self.study.tables.network, answer.schedule
        assert schedule is not None
        write_fixed_capacities(tables)
        row_duals = np.zeros(len(self.whole.rows))
        row_duals[self._kept_rows] = schedule.row_duals[: len(self._kept_rows)]
        for attribute in ("status", "start_up", "shut_down") * (self.decisions is not None):
            tables.write("Generator", attribute, np.zeros((tables.n_periods, len(tables.names("Generator")))))
        if self.study.losses:  # for the lines without a circuit
            write_branches(tables, self.study.branches, "loss", np.zeros(self.study.branches.rating.shape))
        for name, family in self._variables.items():
            component, _, attribute = name.partition("-")
            values = schedule.x[family.positions] + 0.0
            if values.ndim == 2:
                tables.write(component, attribute, values, family.names)
            elif name != CONSTANT:
                network.c[component].static.loc[family.names, f"{attribute}_opt"] = values
        if len(tables.names("StorageUnit")):
            tables.write(
                "StorageUnit",
                "p",
                tables.dense("StorageUnit", "p_dispatch") - tables.dense("StorageUnit", "p_store"),
            )
        for port in tables.bus_columns("Link") if len(tables.names("Link")) else ():
            share = 1.0 if port == "bus0" else -tables.dense("Link", efficiency_of(port))
            power = np.where(tables.bus_numbers("Link", port) >= 0, share * tables.dense("Link", "p"), 0.0)
            tables.write("Link", port.replace("bus", "p"), power)
        for name, family in self._constraints.items():
            if family.names is None:
                network.c.global_constraints.static.loc[name.partition("-")[2], "mu"] = row_duals[
                    family.positions
                ]
        compat.mark_solved(network, schedule.objective, self.constant, linearized=linearized)
        # The generators' outputs are in the tables, and bounds are no rows here.
        variables = {name: family for name, family in self._variables.items() if name != "Generator-p"}
        duals = [
            (self._constraints, row_duals),
            (self._stated, schedule.stated_duals(len(self.horizon.stated))),
        ]
        return partial(_labelled, [(variables, schedule.x)]), partial(_labelled, duals)


def _labelled(parts: list[tuple[dict[str, Family], FloatArray]]) -> dict[str, xr.DataArray]:
    return {
        name: xr.DataArray(
            values[family.positions],
            {} if family.names is None else {"name": family.names.to_numpy()},
            ("secant", "snapshot", "name")[3 - family.positions.ndim :],
        ).squeeze(["name"] * (name == CONSTANT), drop=True)
        for families, values in parts
        for name, family in families.items()
    }
