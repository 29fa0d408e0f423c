"""Variables and rows over a model's snapshots and some names, written as arrays."""

from collections.abc import Sequence
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pypsa_ward.grid import BoolArray, FloatArray, IntArray

Term = tuple[Any, IntArray]  # weights and the labels of variables, where -1 is no variable
_DIMS = ("snapshot", "name")


class Sheet:
    """All arrays are (snapshots, names), or broadcast to that."""

    def __init__(self, model: linopy.Model, names: pd.Index) -> None:
        self.model, self.names = model, names.rename("name")
        timed = next(v.labels for _, v in model.variables.items() if set(v.dims) == set(_DIMS) and v.size)
        snapshots = xr.zeros_like(timed.isel(name=0, drop=True), dtype=float).drop_attrs()
        self._blank = snapshots.expand_dims(name=self.names, axis=1)
        self.shape = self._blank.shape

    def labels(self, variable: str) -> IntArray:
        if variable not in self.model.variables:
            return np.full(self.shape, -1)
        labels = self.model.variables[variable].labels
        if "snapshot" not in labels.dims:  # a capacity
            return np.broadcast_to(labels.reindex(name=self.names, fill_value=-1).to_numpy(), self.shape)
        return self._read(labels, -1)

    def add_variable(
        self, name: str, where: BoolArray, cost: Any, upper: Any = np.inf, lower: Any = 0.0
    ) -> IntArray:
        """From `lower` to `upper`, and at a `cost` in the objective. Returns its labels."""
        self.model.add_variables(self._array(lower), self._array(upper), name=name, mask=self._array(where))
        labels, cost = self.labels(name), np.broadcast_to(cost, self.shape)
        if (priced := (labels >= 0) & (cost != 0)).any():
            objective = self.model.objective
            total = objective.expression + weighted_sum(self.model, cost[priced], labels[priced])
            self.model.add_objective(total, overwrite=True, sense=objective.sense)
        return labels

    def add_rows(self, name: str, terms: Sequence[Term], sign: str, bound: Any, where: Any = True) -> None:
        if not np.any(where):
            return
        labels = np.stack([labels for _, labels in terms], axis=-1)
        weights = np.stack([np.broadcast_to(weight, self.shape) for weight, _ in terms], axis=-1)
        dims = (*_DIMS, "_term")
        data = {"coeffs": (dims, np.where(labels >= 0, weights, 0.0)), "vars": (dims, labels)}
        expression = linopy.LinearExpression(xr.Dataset(data, self._blank.coords), self.model)
        bound = self._array(np.where(where, bound, 0.0))
        self.model.add_constraints(expression, sign, bound, name=name, mask=self._array(where))

    def restate(self, constraint: str, name: str, terms: Sequence[Term], where: BoolArray) -> BoolArray:
        """Add the rows of `constraint` once more, with more `terms`. Returns where it has rows."""
        rows = self.model.constraints[constraint]
        exists, bound, lhs = self._read(rows.labels, -1) >= 0, self._read(rows.rhs, np.nan), rows.lhs
        weights, labels = self._read(lhs.coeffs, 0.0), self._read(lhs.vars, -1)
        own = [(weights[..., k], labels[..., k]) for k in range(labels.shape[-1])]
        sign = str(rows.sign.to_numpy().flat[0])
        self.add_rows(name, [*own, *terms], sign, bound, where & exists & np.isfinite(bound))
        return np.asarray(exists)

    def _read(self, values: xr.DataArray, missing: float) -> Any:
        return values.reindex(name=self.names, fill_value=missing).transpose(*_DIMS, ...).to_numpy()

    def _array(self, values: Any) -> xr.DataArray:
        return self._blank.copy(data=np.broadcast_to(values, self.shape).copy())


def earlier(labels: IntArray, lag: int) -> IntArray:
    """The labels of `lag` snapshots before; a negative lag looks ahead."""
    source = np.arange(len(labels)) - lag
    within = (source >= 0) & (source < len(labels))
    return np.where(within[:, None], labels[source.clip(0, len(labels) - 1)], -1)


def weighted_sum(model: linopy.Model, weights: FloatArray, labels: IntArray) -> linopy.LinearExpression:
    terms = xr.Dataset({"coeffs": ("_term", weights.astype(float)), "vars": ("_term", labels)})
    return linopy.LinearExpression(terms, model)


def add_term(model: linopy.Model, constraint: str, weight: float, labels: xr.DataArray) -> None:
    """Put one more variable into each row of `constraint`. `labels` may lack dimensions and names."""
    rows = model.constraints[constraint].mutable()  # a copy, if the constraint is frozen
    if "name" in labels.dims:
        labels = labels.reindex(name=rows.labels.indexes["name"], fill_value=-1)
    if "snapshot" in labels.dims:
        wanted = labels.indexes["snapshot"].get_indexer(rows.labels.indexes["snapshot"])
        labels = labels.isel(snapshot=wanted)
    spread = labels.variable.set_dims(dict(rows.labels.sizes)).to_numpy()[..., None]
    _widen(model, rows, np.where(spread >= 0, weight, 0.0), spread)


def add_twins(model: linopy.Model, constraint: str, originals: IntArray, twins: IntArray) -> None:
    """Wherever `constraint` has one of the `originals`, add the matching twin with the same weight."""
    rows = model.constraints[constraint].mutable()
    weights, variables = _terms(rows)
    twin_of = np.full(max(variables.max(), originals.max()) + 2, -1)  # the last entry stands for no variable
    twin_of[originals] = twins
    added = np.where(weights != 0, twin_of[variables], -1)
    order = np.argsort(added < 0, axis=-1, kind="stable")[..., : (added >= 0).sum(axis=-1).max()]
    weights, added = (np.take_along_axis(part, order, axis=-1) for part in (weights, added))
    _widen(model, rows, np.where(added >= 0, weights, 0.0), added)


def hold_at_zero(model: linopy.Model, variable: str, labels: IntArray) -> None:
    """Set both bounds of some entries of a variable to zero."""
    entries = model.variables[variable]
    others = ~entries.labels.isin(labels)
    bounds = {side: getattr(entries, side).where(others, 0.0) for side in ("lower", "upper")}
    if hasattr(entries, "update"):
        entries.update(**bounds)
    else:
        entries.lower, entries.upper = bounds.values()


def _terms(rows: Any) -> tuple[FloatArray, IntArray]:
    lhs, dims = rows.lhs, (*rows.labels.dims, "_term")
    return lhs.coeffs.transpose(*dims).to_numpy(), lhs.vars.transpose(*dims).to_numpy()


def _widen(model: linopy.Model, rows: Any, more_weights: FloatArray, more_variables: IntArray) -> None:
    dims, (weights, variables) = (*rows.labels.dims, "_term"), _terms(rows)
    data = {
        "coeffs": (dims, np.concatenate([weights, more_weights], axis=-1)),
        "vars": (dims, np.concatenate([variables, more_variables], axis=-1)),
    }
    widened = linopy.LinearExpression(xr.Dataset(data, rows.labels.coords), model)
    if hasattr(rows, "update"):
        rows.update(lhs=widened)
    else:
        rows.lhs = widened
    model.constraints.add(rows)
