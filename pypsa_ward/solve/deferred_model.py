"""`network.model` after the fast route: PyPSA's whole model, built only if someone asks for it."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import linopy
import numpy as np
import xarray as xr

from pypsa_ward.adapters.linopy.compat import load_into_solver
from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.study import read_study
from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.model.direct.model import Labelled
from pypsa_ward.model.from_linopy import ComponentModel
from pypsa_ward.model.outages import outages_of
from pypsa_ward.network.horizon import Schedule
from pypsa_ward.solve import whole_model
from pypsa_ward.solve.request import Request

if TYPE_CHECKING:
    from pypsa import Network


@dataclass(frozen=True)
class Recipe:
    """All that it takes to build the model and to put the solution into it."""

    network: Network  # a private copy, solved
    request: Request
    schedule: Schedule
    condition: str
    values: Labelled  # by variable, for the components that PyPSA modelled
    duals: Labelled

    def __call__(self) -> linopy.Model:
        whole = build_afterwards(self.network, self.request)
        study, matrices = whole.study, whole.stock
        assert study is not None and matrices is not None
        model = ComponentModel(study, matrices)
        x = np.nan_to_num(_gather(whole.model.variables, self.values(), matrices.column_of))
        columns = model.columns("Generator-p", "Generator")
        x[columns[columns >= 0]] = study.tables.dense("Generator", "p")[columns >= 0]
        duals = _gather(whole.model.constraints, self.duals(), matrices.row_of)
        matrices.assign(*model.solution(x, duals, self.schedule), self.schedule.objective, self.condition)
        return whole.model


def build_afterwards(network: Network, request: Request) -> whole_model.WholeModel:
    """Build the model that a solve did without, on a copy of `network`."""
    network, request = compat.clone(network), replace(request, extra_functionality=None)
    study = read_study(network, request.snapshots, last_resort=False, multi_period=request.multi_period)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*v_ang_min", DeprecationWarning)  # the solve has said so
        whole = whole_model.build(network, request, outages_of(study, request)[1], study)
    whole_model.guard(whole)
    return whole_model.hand_out(whole, request)


def defer_infeasible_model(network: Network, request: Request, build: Callable[[], linopy.Model]) -> None:
    """Give `network` a model that can name its conflicting constraints, for which linopy needs the solver."""

    def with_the_solver() -> linopy.Model:
        model = build()
        if model.solver_model is None:
            settings = request.settings
            load_into_solver(model, settings.solver, settings.options, settings.env)
            model.status, model.termination_condition = "warning", "infeasible"
        return model

    compat.defer_model(network, DeferredModel(with_the_solver, request.settings.solver), request.snapshots)


def built_model(network: Network) -> linopy.Model | None:
    """Return the network's model. One that was deferred is built, and takes the place of its stand-in."""
    model = compat.model_of(network)
    if type(model) is DeferredModel:
        compat.set_model(network, model := model._model())
    return model


class DeferredModel:
    """Stands in for the model that `recipe` builds, and builds it on first use."""

    _recipe: Callable[[], linopy.Model]
    _solver_name: str
    _built: linopy.Model | None

    def __init__(self, recipe: Callable[[], linopy.Model], solver_name: str) -> None:
        vars(self).update(_recipe=recipe, _solver_name=solver_name, _built=None)

    def _model(self) -> linopy.Model:
        if self._built is None:
            vars(self)["_built"] = self._recipe()
        return self._built

    def __getattr__(self, name: str) -> Any:
        if name == "solver_model" and self._built is None:  # `Network.copy` asks
            return None
        if name == "solver_name":  # ours, until the user solves the model again
            return getattr(self._built, name, None) or self._solver_name
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self._model(), name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name != "solver_model" or self._built is not None:
            setattr(self._model(), name, value)

    def __getitem__(self, name: str) -> Any:
        return self._model()[name]

    def __repr__(self) -> str:
        return repr(self._model())

    def __dir__(self) -> list[str]:
        return dir(linopy.Model)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return linopy.Model

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        if self._built is None:
            return DeferredModel(self._recipe, self._solver_name)
        return copy.deepcopy(self._built, memo)

    def __copy__(self) -> linopy.Model:
        return copy.copy(self._model())

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Like a file, a pickle holds no model that nobody has asked for."""
        return (type(None), ()) if self._built is None else (copy.copy, (self._built,))


def _gather(parts: Any, known: dict[str, xr.DataArray], position_of: IntArray) -> FloatArray:
    """The `known` values of variables or constraints by position, and NaN for the others."""
    found = np.full(position_of.max() + 2, np.nan)  # the last entry takes what is masked
    for name in set(parts) & set(known):
        labels, values = parts[name].labels, known[name]
        if "name" in labels.dims:
            values = values.reindex(name=labels.indexes["name"])
        found[position_of[labels.to_numpy()]] = values.transpose(*labels.dims).to_numpy()
    return found[:-1]
