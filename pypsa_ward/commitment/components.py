"""Let PyPSA build every row but the network's, and take them over as matrices.

PyPSA's nodal balances are not imposed. They are read as the definition of what each bus injects, so every
kind of component keeps working, however it is modelled.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from linopy.constants import Result, Solution, Status

from pypsa_ward.adapters.pypsa.injections import dispatch_range
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables, clone
from pypsa_ward.commitment.program import Program, Rows, UnsupportedError
from pypsa_ward.grid import BoolArray, FloatArray, IntArray

_MARGIN = 0.01  # MW beyond a unit's range: a bound there guides the solver, yet never takes a dual


class ComponentModel:
    """PyPSA's model of `study` without Kirchhoff's voltage law.

    Attributes
    ----------
    program : the components' rows and the user's. The rows are `row_source` of PyPSA's model.
    injection : (periods * buses, columns), what the columns put into each bus.
    flow_columns : (periods, branches of the study's grid), -1 unless some row of `program` uses the flow.
    """

    def __init__(
        self, study: Study, arguments: dict[str, Any], extra_functionality: Callable[..., Any] | None
    ) -> None:
        self.study = study
        self.tables = tables = Tables(clone(study.tables.network), study.tables.snapshots)
        network = tables.network
        if extra_functionality is None and not study.pinned.any():
            _strip(tables, study)
        strict = [
            "unknown_buses",
            *(
                ["maintenance", "phase_shift_bounds"]
                * ("maintainable" in network.c.generators.defaults.index)
            ),
        ]
        network.consistency_check(strict=strict)
        network.cycle_matrix = lambda *args, **kwargs: pd.DataFrame()  # no cycles, so no voltage law
        try:
            self.model = network.optimize.create_model(tables.snapshots, consistency_check=False, **arguments)
        finally:
            del network.cycle_matrix
        whole = self._read()
        self.n_stock_rows = len(whole.rows)
        if extra_functionality is not None:
            extra_functionality(network, self.model.parameters.snapshots.to_index())
            stock, whole = whole, self._read()
            if not _starts_with(whole, stock):
                raise UnsupportedError("extra_functionality changes PyPSA's own rows or bounds")
        self.whole = whole
        self._split_off_network()
        self._bound_dispatch()

    def columns(self, name: str, component: str) -> IntArray:
        """(periods, names of `component` in the study): a variable's columns, -1 where it has none."""
        return self._positions(self.model.variables, name, component, self._column_of)

    def rows(self, name: str, component: str) -> IntArray:
        """(periods, names of `component` in the study): a constraint's rows in `whole`, or -1."""
        return self._positions(self.model.constraints, name, component, self._row_of)

    def assign(
        self,
        x: FloatArray,
        duals: FloatArray,
        prices: FloatArray,
        flows: FloatArray,
        objective: float,
        condition: str,
    ) -> None:
        """Hand a solution to linopy's model. `duals` are those of the rows of `whole`."""
        x, duals = x.copy(), duals.copy()
        x[self._flows[self._flows >= 0]] = flows[self._flows >= 0]
        duals[self._balances[self._balances >= 0]] = prices[self._balances >= 0]
        by_label = [
            np.append(values, np.nan)[position[:-1]]
            for values, position in ((x, self._column_of), (duals, self._row_of))
        ]
        self.model.assign_result(
            Result(Status.from_termination_condition(condition), Solution(*by_label, objective))
        )

    def _read(self) -> Program:
        model = self.model
        matrices = model.matrices
        if model.objective.sense != "min" or len(model.variables.sos) or (matrices.vtypes == "S").any():
            raise UnsupportedError("a maximised objective, special ordered sets or semi-continuous variables")
        if (
            len(getattr(matrices, "indicator_b", ()))
            or (getattr(matrices, "var_scaling", np.ones(1)) != 1).any()
        ):
            raise UnsupportedError("indicator constraints or scaled variables")
        self._column_of = _inverse(matrices.vlabels, model._xCounter)
        self._row_of = _inverse(matrices.clabels, model._cCounter)
        matrix = sp.csr_array(matrices.A)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        if not np.isfinite(matrix.data).all():
            raise UnsupportedError("a coefficient that is not finite")
        rows = Rows(
            matrix,
            np.where(matrices.sense != "<", matrices.b, -np.inf),
            np.where(matrices.sense != ">", matrices.b, np.inf),
        )
        hessian = None if matrices.Q is None else sp.csr_array(matrices.Q)
        return Program(matrices.c, matrices.lb, matrices.ub, matrices.vtypes != "C", rows, hessian)

    def _split_off_network(self) -> None:
        whole, study = self.whole, self.study
        names = [
            name
            for name in self.model.constraints
            if name.startswith("Bus") and name.endswith("-nodal_balance")
        ]
        self._balances = np.max([self.rows(name, "Bus") for name in names], axis=0)
        self._flows = np.hstack([self.columns(f"{c}-s", c) for c in PASSIVE])[:, study.in_grid]
        limits = [
            self.rows(f"{component}-{kind}-{side}", component).ravel()
            for component in PASSIVE
            for kind in ("fix-s", "v_ang")
            for side in ("lower", "upper")
        ]
        stays = np.isfinite(whole.rows.lower) | np.isfinite(whole.rows.upper)
        ours = np.concatenate([self._balances.ravel(), *limits])
        stays[ours[ours >= 0]] = False
        self.row_source: IntArray = np.flatnonzero(stays)
        rows = whole.rows[self.row_source]

        is_flow = np.isin(np.arange(whole.n_columns), self._flows)
        used = (np.bincount(rows.matrix.indices, minlength=whole.n_columns) > 0) | (whole.cost != 0)
        if whole.hessian is not None:
            used[whole.hessian.indices] = True
        self.flow_columns = np.where((self._flows >= 0) & used[self._flows], self._flows, -1)
        self.program = replace(whole, rows=rows).fixing(np.flatnonzero(is_flow & ~used), np.zeros(1))

        at = np.flatnonzero(self._balances.ravel() >= 0)
        pick = sp.csr_array(
            (np.ones(len(at)), (at, self._balances.ravel()[at])), (self._balances.size, len(whole.rows))
        )
        self.injection = sp.csr_array(pick @ whole.rows.matrix @ sp.diags_array(1.0 * ~is_flow))
        self.injection.eliminate_zeros()

    def _bound_dispatch(self) -> None:
        """PyPSA bounds a committable unit by rows alone, which sends the dual simplex method on a detour."""
        tables, program = self.study.tables, self.program
        columns = self.columns("Generator-p", "Generator")
        least, most = dispatch_range(tables, "Generator")
        chosen: BoolArray = (columns >= 0) & tables.flag("Generator", "committable")
        program.lower[columns[chosen]] = least[chosen] - _MARGIN
        program.upper[columns[chosen]] = most[chosen] + _MARGIN

    def _positions(self, parts: Any, name: str, component: str, position_of: IntArray) -> IntArray:
        tables = self.study.tables
        names = tables.names(component)
        found = np.full((tables.n_periods, len(names)), -1)
        if name in parts:
            labels = parts[name].labels
            if tables.scenarios:
                labels = labels.sel(scenario=tables.scenarios)
            values = labels.transpose(..., "snapshot", "name").to_numpy().reshape(tables.n_periods, -1)
            found[:, names.get_indexer(labels.indexes["name"])] = position_of[values]
        return found


def _strip(tables: Tables, study: Study) -> None:
    """Remove what no row but the network's would refer to, so that PyPSA has less to build."""
    tables.remove("Generator", tables.names("Generator")[study.sheds])
    for component in ("Load", "ShuntImpedance", *PASSIVE):
        tables.remove(component, tables.names(component))
    tables.remove("Bus", tables.buses[~np.isin(np.arange(len(tables.buses)), study.grid.units.bus)])


def _inverse(labels: IntArray, count: int) -> IntArray:
    """The position of each label, and -1 for a masked one. The extra entry is where label -1 lands."""
    position = np.full(count + 1, -1)
    position[labels] = np.arange(len(labels))
    return position


def _starts_with(whole: Program, stock: Program) -> bool:
    rows, columns = len(stock.rows), stock.n_columns
    if len(whole.rows) < rows or whole.n_columns < columns:
        return False
    head = whole.rows[np.arange(rows)]
    pairs = [
        (getattr(head.matrix, part), getattr(stock.rows.matrix, part))
        for part in ("data", "indices", "indptr")
    ]
    pairs += [(head.lower, stock.rows.lower), (head.upper, stock.rows.upper)]
    pairs += [(whole.lower[:columns], stock.lower), (whole.upper[:columns], stock.upper)]
    return all(np.array_equal(now, before) for now, before in pairs)
