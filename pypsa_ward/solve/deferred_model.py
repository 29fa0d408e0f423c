"""`network.model` after a solve without it: PyPSA's whole model, built only if someone asks for it."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import linopy
import numpy as np
import xarray as xr
from pypsa import Network

from pypsa_ward.adapters.linopy.compat import load_into_solver
from pypsa_ward.adapters.linopy.proxy import ModelProxy
from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.study import read_study
from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.model.direct.model import Labelled
from pypsa_ward.model.from_linopy import ComponentModel
from pypsa_ward.model.outages import outages_of
from pypsa_ward.network.horizon import Schedule
from pypsa_ward.solve import whole_model
from pypsa_ward.solve.request import Request
from pypsa_ward.solvers import Settings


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
        return whole_model.guarded(whole)


def build_afterwards(network: Network, request: Request) -> whole_model.WholeModel:
    """Build the model that a solve did without, on a copy of `network`."""
    network, request = compat.clone(network), replace(request, extra_functionality=None)
    study = read_study(network, request.snapshots, last_resort=False, multi_period=request.multi_period)
    study = replace(study, losses=request.losses)
    with warnings.catch_warnings():  # of what the solve has said already
        warnings.filterwarnings("ignore", ".*v_ang_min", DeprecationWarning)
        warnings.filterwarnings("ignore", ".*transmission_losses", FutureWarning)
        whole = whole_model.build(network, request, outages_of(study, request.security)[1], study)
    return whole_model.hand_out(whole, request)


def loaded_for_its_conflict(build: Callable[[], linopy.Model], settings: Settings) -> linopy.Model:
    """Return an infeasible model that can name its conflict, for which linopy needs the solver."""
    model = build()
    if model.solver_model is None:
        load_into_solver(whole_model.unguarded(model), settings.solver, settings.options, settings.env)
        model.status, model.termination_condition = "warning", "infeasible"
    return model


def built_model(network: Network) -> linopy.Model | None:
    """Return the network's model. One that was deferred is built, and takes its own place."""
    if isinstance(model := compat.model_of(network), DeferredModel):
        compat.set_model(network, model := model.target())
    return model


class DeferredModel(ModelProxy):
    """A model that is built on first use. Asking for its solver, as PyPSA's copies do, is no use of it."""

    __slots__ = ("our_solver",)
    own, is_deferred = ("our_solver", "solver_model", "solver_name"), True

    def __init__(self, source: Callable[[], linopy.Model], solver_name: str) -> None:
        super().__init__(source)
        object.__setattr__(self, "our_solver", solver_name)

    @property
    def solver_model(self) -> Any:
        return self.target().solver_model if self.is_built else None

    @property
    def solver_name(self) -> str:
        return (self.is_built and getattr(self.target(), "solver_name", None)) or self.our_solver

    def __setattr__(self, name: str, value: Any) -> None:
        if name != "solver_model" or self.is_built:
            super().__setattr__(name, value)

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return (
            copy.deepcopy(self.target(), memo)
            if self.is_built
            else DeferredModel(self.source, self.our_solver)
        )

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Pickle no model that nobody has asked for, as a file holds none."""
        return (copy.copy, (self.target(),)) if self.is_built else (type(None), ())


def _gather(parts: Any, known: dict[str, xr.DataArray], position_of: IntArray) -> FloatArray:
    """Return the `known` values of variables or constraints by position, and NaN for the others."""
    found = np.full(position_of.max() + 2, np.nan)  # the last entry takes what is masked
    for name in set(parts) & set(known):
        labels, values = parts[name].labels, known[name]
        if "name" in labels.dims:
            values = values.reindex(name=labels.indexes["name"])
        found[position_of[labels.to_numpy()]] = values.transpose(*labels.dims).to_numpy()
    return found[:-1]
