"""A study of plain components as a horizon, and its solution back into PyPSA's tables."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_ward.adapters.pypsa.results import write_fixed_capacities
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.grid import FloatArray
from pypsa_ward.model.direct.assembler import Assembler, Family
from pypsa_ward.model.direct.components import WRITERS, Group, efficiency_of
from pypsa_ward.network.horizon import Horizon, Schedule
from pypsa_ward.solvers.certificates import require_regular
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError

Labelled = Callable[[], dict[str, xr.DataArray]]  # on demand: the first array costs xarray a second
CONSTANT = "objective_constant"


class PlainModel:
    """With `constant`, the objective leaves out what the capacity that already stands has cost."""

    def __init__(self, study: Study, *, constant: bool) -> None:
        self.study, tables = study, study.tables
        assembler = Assembler(tables.n_periods, len(tables.buses))
        self.constant = 0.0
        with np.errstate(divide="ignore", invalid="ignore"):
            for component, write in WRITERS.items():
                chosen = (
                    ~study.sheds if component == "Generator" else np.ones(len(tables.names(component)), bool)
                )
                if chosen.any():
                    write(group := Group(assembler, tables, component, chosen))
                    standing = group.static("capital_cost") * group.static(group.nominal)
                    self.constant += constant * float(standing[group.extendable].sum())
        if self.constant:
            assembler.add_columns(
                CONSTANT, pd.Index([CONSTANT]), self.constant, self.constant, cost=-1.0, timeless=True
            )
        self._variables, self._constraints = assembler.variables, assembler.constraints
        program, injection = assembler.program(), assembler.injection()
        require_regular(program)
        if not np.isfinite(injection.data).all():
            raise UnsupportedError(Reason.MISSING_NUMBERS, "an efficiency or a sign that is not finite")
        if not program.cost.any() and program.hessian is None:
            raise UnsupportedError(Reason.MODEL_FEATURE, "a network without costs")
        no_flows = np.broadcast_to(-1, study.grid.upper.shape)
        self.horizon = Horizon(
            program, injection, assembler.periods(), no_flows, study.power_flow, study.shedding
        )

    def write(self, schedule: Schedule) -> None:
        """Fill the components' tables of the study."""
        tables, network = self.study.tables, self.study.tables.network
        write_fixed_capacities(tables)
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
                network.c.global_constraints.static.loc[name.partition("-")[2], "mu"] = schedule.row_duals[
                    family.positions
                ]

    def values(self, schedule: Schedule) -> Labelled:
        """By variable, except the generators' outputs, which the tables hold."""
        families = {name: family for name, family in self._variables.items() if name != "Generator-p"}
        return partial(_labelled, families, schedule.x)

    def duals(self, schedule: Schedule) -> Labelled:
        """By constraint. Bounds are no rows here."""
        return partial(_labelled, self._constraints, schedule.row_duals)


def _labelled(families: dict[str, Family], values: FloatArray) -> dict[str, xr.DataArray]:
    return {
        name: xr.DataArray(
            values[family.positions],
            {} if family.names is None else {"name": family.names.to_numpy()},
            ("snapshot", "name")[2 - family.positions.ndim :],
        ).squeeze(["name"] * (name == CONSTANT), drop=True)
        for name, family in families.items()
    }
