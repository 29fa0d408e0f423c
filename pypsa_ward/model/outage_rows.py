"""Every limit after every outage as rows of PyPSA's model, where PyPSA's own would not do."""

from collections.abc import Iterator
from dataclasses import dataclass

import linopy
import numpy as np
import scipy.sparse as sp

from pypsa_ward.adapters.linopy.rows import add_rows
from pypsa_ward.adapters.pypsa.shadow_prices import Duals, Label
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.adapters.pypsa.tables import PASSIVE
from pypsa_ward.grid import IntArray
from pypsa_ward.grid.arrays import NOISE
from pypsa_ward.grid.outages import Outages
from pypsa_ward.model.outages import topologies_of
from pypsa_ward.network.constraints import SIDE
from pypsa_ward.solvers.matrix_program import Rows


@dataclass(frozen=True)
class OutageRows:
    """The `limits` that were added, and the positions among them that each new constraint holds."""

    limits: IntArray
    constraints: dict[str, IntArray]

    def duals(self, model: linopy.Model, labels: list[Label]) -> Iterator[Duals]:
        for name, rows in self.constraints.items():
            duals = np.nan_to_num(model.constraints[name].dual.to_numpy()) * self.limits[rows, SIDE]
            period, branch, case, _ = self.limits[rows[duals != 0]].T
            limits = [(labels[k], labels[lost]) for k, lost in zip(branch, case, strict=True)]
            yield Duals(list(limits), np.arange(len(limits)), period, duals[duals != 0])


def add_outage_rows(model: linopy.Model, study: Study, outages: Outages) -> OutageRows:
    flows, overloads = (branch_values(model, study, name, "labels", -1).ravel() for name in ("s", "overload"))
    n_periods, n_branches = outages.rating.shape
    matrices, limits = [sp.csr_array((0, len(flows)))], [np.zeros((0, 3), dtype=np.intp)]
    for (_, own), at in topologies_of(study, outages).each():
        assert own is not None
        periods = np.arange(n_periods)[at]
        period, branch = np.repeat(periods, n_branches), np.tile(np.arange(n_branches), len(periods))
        for case, lost, factors in own.each():
            shares = sp.csr_array(np.where(abs(factors) > NOISE, factors, 0.0).T)
            after = sp.eye_array(n_branches) + shares @ sp.eye_array(n_branches, format="csr")[lost]
            matrices.append(sp.kron(sp.eye_array(n_periods, format="csr")[periods], after, format="csr"))
            limits.append(np.column_stack([period, branch, np.full(len(branch), case)]))
    on_flows, one_side = sp.vstack(matrices, format="csr"), np.concatenate(limits)
    watched = one_side[:, 0] * n_branches + one_side[:, 1]
    soft = sp.diags_array(1.0 * (overloads >= 0), format="csr")[watched]
    matrix = sp.csr_array(sp.block_array([[on_flows, -soft], [-on_flows, -soft]], format="csr"))
    matrix.eliminate_zeros()
    rating = np.tile(outages.rating.ravel()[watched], 2)
    added = add_rows(
        model, Rows(matrix, np.full(len(rating), -np.inf), rating), np.append(flows, overloads), "outages"
    )
    return OutageRows(np.column_stack([np.tile(one_side, (2, 1)), np.repeat([1, -1], len(watched))]), added)


def branch_values(model: linopy.Model, study: Study, attribute: str, part: str, missing: float) -> np.ndarray:
    """(periods, branches of the study's grid): the "labels" or the "solution" of a variable."""
    tables, parts = study.tables, []
    for component in PASSIVE:
        if (name := f"{component}-{attribute}") not in model.variables:
            parts.append(np.full((tables.n_periods, len(tables.names(component))), missing))
        else:
            parts.append(tables.by_period(getattr(model.variables[name], part), component, missing))
    return np.hstack(parts)[:, study.in_grid]
