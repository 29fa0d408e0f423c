"""A study whose components PyPSA builds, on a copy of the network that lacks whatever only the grid needs."""

from typing import Any

import numpy as np
from pypsa.consistency import check_big_m_exceeded

from pypsa_ward.adapters.linopy.matrices import Matrices
from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.big_m import inferred_big_m
from pypsa_ward.adapters.pypsa.operating.interfaces import in_an_interface
from pypsa_ward.adapters.pypsa.results import take_dispatch
from pypsa_ward.adapters.pypsa.shadow_prices import DualsOf, duals_in
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.grid.outages import Outages
from pypsa_ward.model.direct.model import Labelled
from pypsa_ward.model.from_linopy import ComponentModel
from pypsa_ward.model.linopy_problem import LinopyProblem
from pypsa_ward.model.operating import add_operating_rows
from pypsa_ward.network.horizon import Answer, Schedule
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError

MOST_CHECKED = 20_000  # columns, or buses times periods: PyPSA's hints take as long as a large solve


class LeanModel:
    """The `horizon` of a study, from the model that ``create_model`` builds with the `arguments`."""

    def __init__(
        self, study: Study, outages: Outages | None, arguments: dict[str, Any], *, all_duals: bool
    ) -> None:
        self._lean, self._all_duals = _lean_tables(study, arguments), all_duals
        add_operating_rows(self._lean.network, study.tables)
        matrices = Matrices(self._lean.network.model)
        matrices.require_plain()
        self._components = ComponentModel(study, matrices, is_lean=True)
        self.set_loads(study, outages)

    def set_loads(self, study: Study, outages: Outages | None) -> None:
        """Take in a study that differs from the last in its loads alone. The tighter rows depend on them."""
        self._components.study = study
        self._problem = LinopyProblem(self._components, outages)
        self.horizon, self.decisions = self._problem.horizon, self._problem.decisions

    def write(self, answer: Answer, *, linearized: bool) -> tuple[Labelled, Labelled]:
        """Fill the components' tables, and return the values and the duals under PyPSA's names."""
        tables, network, model = self._components.study.tables, self._lean.network, self._lean.network.model
        self._problem.assign(answer)
        network.optimize.assign_solution()
        network.optimize.assign_duals(self._all_duals)
        take_dispatch(self._lean, tables)
        for component in PASSIVE:  # the lean network may have no branches to take these
            if (name := f"{component}-overload") in model.variables:
                overload = model.variables[name].solution.fillna(0.0).transpose("snapshot", "name")
                tables.write(component, "overload", overload.to_numpy(), overload.indexes["name"])
        check_big_m_exceeded(tables.network)
        values = {name: variable.solution for name, variable in model.variables.items()}
        return values.copy, {name: constraint.dual for name, constraint in model.constraints.items()}.copy

    def stated_duals(self, schedule: Schedule) -> DualsOf:
        """Give the duals of the constraints on flows by name, once the `schedule` has been written."""
        return duals_in(self._lean.network.model, self._components.study.tables)


def _lean_tables(study: Study, arguments: dict[str, Any]) -> Tables:
    tables = Tables(compat.clone(study.tables.network), study.tables.snapshots)
    network, small = tables.network, tables.n_periods * len(tables.buses) <= MOST_CHECKED
    if small:
        network.consistency_check(strict=compat.strict_checks())
    if not study.pinned.any() and not inferred_big_m(network):  # PyPSA infers that from the loads
        tables.remove("Generator", tables.names("Generator")[study.sheds])
        for component in ("Load", "ShuntImpedance"):
            tables.remove(component, tables.names(component))
        stays, branches = in_an_interface(study.tables), study.branches
        for component in PASSIVE:
            tables.remove(component, tables.names(component)[~stays[branches.of(component)]])
            c = network.c[component]
            for attribute in set(c.dynamic) - set(c.defaults.index):  # a part would pass for a result
                del c.dynamic[attribute]
        used = np.concatenate([study.grid.units.bus, branches.grid.bus0[stays], branches.grid.bus1[stays]])
        tables.remove("Bus", tables.buses.delete(used))
    if not small:  # what is left still has to pass the strict checks
        network.consistency_check(strict=compat.strict_checks())
    try:
        with compat.without_cycles(network) as builder:
            builder.optimize.create_model(tables.snapshots, **arguments | {"consistency_check": False})
    except (ValueError, KeyError) as error:  # the whole model either has what is missing, or raises the same
        raise UnsupportedError(
            Reason.UNFAMILIAR_MODEL, f"components that make no model alone: {error}"
        ) from error
    return tables
