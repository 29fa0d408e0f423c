"""Take over every row that PyPSA built but the network's.

PyPSA's nodal balances are not imposed. They are read as the definition of what each bus injects, so every
kind of component keeps working, however it is modelled.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsmr, spsolve

from pypsa_ward.adapters.linopy.matrices import Matrices
from pypsa_ward.adapters.pypsa import voltage_law
from pypsa_ward.adapters.pypsa.injections import dispatch_range
from pypsa_ward.adapters.pypsa.operating.interfaces import in_an_interface
from pypsa_ward.adapters.pypsa.operating.inventory import OPEN_ANGLE
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.adapters.pypsa.tables import PASSIVE
from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.grid.outages import Outages
from pypsa_ward.model.named import BEYOND_THE_RANGE, NamedModel
from pypsa_ward.model.outages import topologies_of
from pypsa_ward.network.constraints import TIMELESS, separate
from pypsa_ward.network.horizon import Horizon, Schedule
from pypsa_ward.solvers.bounds import rows_as_bounds
from pypsa_ward.solvers.matrix_program import Program
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError


class ComponentModel(NamedModel):
    """PyPSA's model of `study`, with the balances, the voltage law and the flow limits split off.

    Attributes
    ----------
    stated : the rows on flows as network constraints.
    injection : (periods * buses, columns), what the columns put into each bus.
    flows : (periods, branches of the study's grid), the columns of the flows, or -1.
    overloads : the same for the overloads of soft limits.
    """

    def __init__(
        self, study: Study, matrices: Matrices, n_stock_rows: int | None = None, *, is_lean: bool = False
    ) -> None:
        self.study, self.matrices, self._is_lean = study, matrices, is_lean
        self.model, self.whole = matrices.model, matrices.program
        self.n_stock_rows = len(self.whole.rows) if n_stock_rows is None else n_stock_rows
        self._find_network()
        self._split_off_network()
        self._bound_dispatch()

    @property
    def variable_names(self) -> Collection[str]:
        return list(self.model.variables)

    def columns(self, name: str, component: str, layers: str | None = None) -> IntArray:
        return self._positions(self.model.variables, name, component, self.matrices.column_of, layers)

    def rows(self, name: str, component: str, layers: str | None = None) -> IntArray:
        return self._positions(self.model.constraints, name, component, self.matrices.row_of, layers)

    def owners(self, component: str) -> IntArray:
        owner, names = np.full(self.whole.n_columns + 1, -1), self.study.tables.names(component)
        for name, variable in self.model.variables.items():
            if name.startswith(f"{component}-") and "name" in variable.labels.dims:
                labels = variable.labels.transpose(..., "name")
                owner[self.matrices.column_of[labels.to_numpy()]] = names.get_indexer(labels.indexes["name"])
        return owner[:-1]  # the last entry has taken what is masked

    def horizon(self, program: Program, outages: Outages | None) -> Horizon:
        """Return the horizon for `program`, which has the columns of this model."""
        topologies, overloads = (
            topologies_of(self.study, outages),
            self.overloads if (self.overloads >= 0).any() else None,
        )
        return Horizon(
            program, self.injection, self._period, topologies, self.study.shedding, self.stated, overloads
        )

    def duals(self, rows: IntArray, schedule: Schedule) -> FloatArray:
        """Return the duals of `whole`, from a schedule whose first rows were these `rows` of it."""
        duals = np.zeros(len(self.whole.rows))
        duals[rows] = schedule.row_duals[: len(rows)]
        duals[self._stated_source] = self._stated_scale * schedule.stated_duals(len(self._stated_source))
        return duals

    def solution(self, x: FloatArray, duals: FloatArray, schedule: Schedule) -> tuple[FloatArray, FloatArray]:
        """Complete `x` and the `duals` of `whole` with the network's part of `schedule`."""
        x, duals = x.copy(), duals.copy()
        x[self.flows[self.flows >= 0]] = schedule.flows[self.flows >= 0]
        if len(self._open_angles) and len(self._voltage_law):
            rows = self.whole.rows[self._voltage_law]
            terms = rows.matrix[:, self._open_angles]
            scale = 1 / np.maximum(abs(terms).sum(axis=0), 1e-12)
            scaled = lsmr(
                terms @ sp.diags_array(scale), rows.upper - rows.matrix @ x, atol=0, btol=0, maxiter=1000
            )
            x[self._open_angles] = scale * scaled[0]
        if np.isnan(schedule.prices).any():
            return x, np.full(len(duals), np.nan)
        duals[self._balances[self._balances >= 0]] = schedule.prices[self._balances >= 0]
        duals[self._voltage_law] = 0.0
        self._price_limits(duals, schedule.branch_duals)
        if (open_rows := np.isnan(duals)).any():  # the bounds of what was left out of the solve
            duals[open_rows] = 0.0
            rest, bounds = rows_as_bounds(
                replace(self.whole, rows=self.whole.rows[np.flatnonzero(open_rows)])
            )
            duals[open_rows] = bounds.duals(np.zeros(len(rest.rows)), self._reduced(x, duals))
        if len(self._voltage_law):  # its duals are those that leave no flow with a reduced cost
            is_free = self.whole.lower < self.whole.upper  # unlike the flow during a planned outage
            law = self.whole.rows.matrix[self._voltage_law] @ sp.diags_array(1.0 * is_free)
            law = sp.diags_array(weight := 1 / abs(law).sum(axis=1)) @ law
            duals[self._voltage_law] = weight * spsolve(
                sp.csc_array(law @ law.T), law @ self._reduced(x, duals)
            )
        return x, duals

    @cached_property
    def _period(self) -> IntArray:
        tables = self.study.tables
        leading = {"scenario": tables.n_scenarios} if tables.scenarios else {}
        leading["snapshot"] = len(tables.snapshots)
        period = np.full(self.whole.n_columns + 1, TIMELESS)  # the last entry takes what is masked
        for _, variable in self.model.variables.items():
            labels = variable.labels
            if labels.size and all(labels.sizes.get(dim) == size for dim, size in leading.items()):
                labels = labels.sel(scenario=tables.scenarios) if tables.scenarios else labels
                columns = self.matrices.column_of[labels.transpose(*leading, ...).to_numpy()]
                period[columns.reshape(tables.n_periods, -1)] = np.arange(tables.n_periods)[:, None]
        return period[:-1]

    def _reduced(self, x: FloatArray, duals: FloatArray) -> FloatArray:
        return self.whole.gradient(x) - self.whole.rows.matrix.T @ duals

    def _price_limits(self, duals: FloatArray, branch_duals: FloatArray) -> None:
        """Give each branch's dual to the tighter of its thermal limit and its angle limit."""
        rows = self.whole.rows
        for sign, bounds, both in (
            (-1, rows.lower, self._limits["lower"]),
            (1, rows.upper, self._limits["upper"]),
        ):
            duals[both[both >= 0]] = 0.0
            tighter = np.where(both >= 0, sign * bounds[both], np.inf).argmin(axis=0)
            row = np.take_along_axis(both, tighter[None], axis=0)[0]
            priced = (row >= 0) & (sign * branch_duals < 0)
            duals[row[priced]] = branch_duals[priced]

    def _find_network(self) -> None:
        study, model = self.study, self.model
        self.require(
            self.columns("Generator-p", "Generator"),
            study.tables.active("Generator") & ~study.sheds,
            "a generator",
        )
        stock = (
            name for name in model.constraints if name.startswith("Bus") and name.endswith("-nodal_balance")
        )
        balances = [self.rows(name, "Bus") for name in stock if self._is_stock(name)]
        self._balances = np.max([np.full(study.grid.fixed.shape, -1), *balances], axis=0)
        generating = study.tables.bus_numbers("Generator")[
            study.tables.active("Generator").all(axis=0) & ~study.sheds
        ]
        self.require(self._balances[:, generating], True, "the balance of a bus")

        def of_branches(find: Any, name: str) -> IntArray:
            return np.hstack([find(f"{component}-{name}", component) for component in PASSIVE])[
                :, study.in_grid
            ]

        self.flows = of_branches(self.columns, "s")
        self.overloads = of_branches(self.columns, "overload")
        expected = (
            in_an_interface(study.tables)[study.in_grid] if self._is_lean else bool((self.flows >= 0).any())
        )
        self.require(self.flows, expected, "the flow of a branch")
        self._open_angles = np.zeros(0, dtype=np.intp)
        if OPEN_ANGLE in model.variables:
            labels = model.variables[OPEN_ANGLE].labels.to_numpy()
            self._open_angles = self.matrices.column_of[labels[labels >= 0]]
        # The rows that PyPSA built for an extendable branch stay its limit.
        self._limits = {
            side: np.where(
                study.pinned, -1, [of_branches(self.rows, f"{kind}-{side}") for kind in ("fix-s", "v_ang")]
            )
            for side in ("lower", "upper")
        }
        self._voltage_law = np.zeros(0, dtype=np.intp)
        if voltage_law.NAME in model.constraints and self._is_stock(voltage_law.NAME):
            law = self.matrices.row_of[model.constraints[voltage_law.NAME].labels.to_numpy().ravel()]
            self._voltage_law = law[law >= 0]

    def _is_stock(self, constraint: str) -> bool:
        """Tell whether PyPSA built a constraint. Its name does not say, since a user may give any."""
        return (
            self.matrices.row_of[self.model.constraints[constraint].labels.to_numpy()].max()
            < self.n_stock_rows
        )

    def _split_off_network(self) -> None:
        whole = self.whole
        stays = np.isfinite(whole.rows.lower) | np.isfinite(whole.rows.upper)
        ours = np.concatenate(
            [part.ravel() for part in (self._balances, self._voltage_law, *self._limits.values())]
        )
        stays[ours[(ours >= 0) & (ours < self.n_stock_rows)]] = False
        rest = np.flatnonzero(stays)
        self.program, kept, self.stated, source, self._stated_scale = separate(
            replace(whole, rows=whole.rows[rest]), self.flows, self._period
        )
        self.program = self.program.fixing(self._open_angles, np.zeros(1))
        self.row_source, self._stated_source = rest[kept], rest[source]

        is_flow = np.isin(np.arange(whole.n_columns), self.flows)
        at = np.flatnonzero(self._balances.ravel() >= 0)
        pick = sp.csr_array(
            (np.ones(len(at)), (at, self._balances.ravel()[at])), (self._balances.size, len(whole.rows))
        )
        self.injection = sp.csr_array(pick @ whole.rows.matrix @ sp.diags_array(1.0 * ~is_flow))
        self.injection.eliminate_zeros()

    def _bound_dispatch(self) -> None:
        """Bound the output of committable units. With rows alone, the dual simplex method makes a detour."""
        tables, program = self.study.tables, self.program
        columns = self.columns("Generator-p", "Generator")
        least, most = dispatch_range(tables, "Generator")
        chosen: BoolArray = (columns >= 0) & tables.flag("Generator", "committable")
        program.lower[columns[chosen]] = least[chosen] - BEYOND_THE_RANGE
        program.upper[columns[chosen]] = most[chosen] + BEYOND_THE_RANGE

    def _positions(
        self, parts: Any, name: str, component: str, position_of: IntArray, layers: str | None
    ) -> IntArray:
        tables = self.study.tables
        names, leading = tables.names(component), [layers] if layers else []
        if name not in parts:
            return np.full([1] * len(leading) + [tables.n_periods, len(names)], -1)
        labels = parts[name].labels
        if set(labels.dims) != {*leading, "snapshot", "name", *(["scenario"] if tables.scenarios else [])}:
            raise UnsupportedError(Reason.UNFAMILIAR_MODEL, f"a model in which {name} has other dimensions")
        if tables.scenarios:
            labels = labels.sel(scenario=tables.scenarios)
        shape = [*(labels.sizes[dim] for dim in leading), tables.n_periods]
        values = labels.transpose(*leading, ..., "snapshot", "name").to_numpy().reshape(*shape, -1)
        own = self.require(names.get_indexer(labels.indexes["name"]), True, f"a component of {name}")
        found = np.full([*shape, len(names)], -1)
        found[..., own] = position_of[values]
        return found
