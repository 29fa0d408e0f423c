"""`network.model` after the fast route: PyPSA's whole model, built only if someone asks for it."""

from __future__ import annotations

import copy
import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import linopy
import numpy as np
import xarray as xr

from pypsa_ward.adapters.linopy.matrices import Matrices
from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.study import read_study
from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.model.component_rows import ComponentModel
from pypsa_ward.model.horizon import Schedule
from pypsa_ward.model.plain.model import Labelled
from pypsa_ward.solve import whole_model
from pypsa_ward.solve.outages import outages_of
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
        network, request = compat.clone(self.network), replace(self.request, extra_functionality=None)
        study = read_study(network, request.snapshots, last_resort=False, multi_period=request.multi_period)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*v_ang_min", DeprecationWarning)  # the solve has said so
            whole = whole_model.build(network, request, outages_of(study, request)[1], study)
        matrices = Matrices(whole.model)
        model = ComponentModel(study, matrices)
        x = np.nan_to_num(_gather(whole.model.variables, self.values(), matrices.column_of))
        columns = model.columns("Generator-p", "Generator")
        x[columns[columns >= 0]] = study.tables.dense("Generator", "p")[columns >= 0]
        duals = _gather(whole.model.constraints, self.duals(), matrices.row_of)
        matrices.assign(*model.solution(x, duals, self.schedule), self.schedule.objective, self.condition)
        whole_model.guard(whole)
        return whole.model


class DeferredModel:
    """Stands in for the model that `recipe` builds, and builds it on first use."""

    _recipe: Recipe
    _built: linopy.Model | None

    def __init__(self, recipe: Recipe) -> None:
        vars(self).update(_recipe=recipe, _built=None)

    def _model(self) -> linopy.Model:
        if self._built is None:
            vars(self)["_built"] = self._recipe()
        return self._built

    def __getattr__(self, name: str) -> Any:
        if name == "solver_model" and self._built is None:  # `Network.copy` asks
            return None
        if name == "solver_name":  # ours, until the user solves the model again
            return getattr(self._built, name, None) or self._recipe.request.settings.solver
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
        return DeferredModel(self._recipe) if self._built is None else copy.deepcopy(self._built, memo)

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
