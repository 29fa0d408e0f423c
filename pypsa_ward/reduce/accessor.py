"""The ``optimize`` accessor of a network that `ward_reduce` returns."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

import linopy
import pandas as pd
from pypsa import Network
from pypsa.optimization.optimize import OptimizationAccessor

from pypsa_ward.adapters.pypsa.compat import hold
from pypsa_ward.adapters.pypsa.operating.inventory import features
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.full_grid import FullGrid, full_network, on_the_full_grid
from pypsa_ward.reduce.own_constraints import watching_own_constraints
from pypsa_ward.solve import two_steps
from pypsa_ward.solve.optimize import optimize
from pypsa_ward.solve.rolling.run import optimize_with_rolling_horizon
from pypsa_ward.solve.series import as_a_series


def _taking_pypsas_arguments(method: Callable[..., Any]) -> Callable[..., Any]:
    """Give a method the signature and the docstring of PyPSA's. It gets all its arguments by name."""
    stock = getattr(OptimizationAccessor, method.__name__)
    signature = inspect.signature(stock)

    @wraps(stock)
    def by_name(*args: Any, **kwargs: Any) -> Any:
        given = dict(signature.bind(*args, **kwargs).arguments)
        return method(given.pop("self"), **given.pop("kwargs", {}), **given)

    return by_name


def _on_the_full_grid(name: str) -> Callable[..., Any]:
    """Return PyPSA's own method, run on the full grid. Where it solves, it calls this accessor."""
    stock = getattr(OptimizationAccessor, name)

    @wraps(stock)
    def method(self: WardAccessor, *args: Any, **kwargs: Any) -> Any:
        with on_the_full_grid(self._network):
            return stock(self, *args, **kwargs)

    return method


class WardAccessor(OptimizationAccessor):
    """PyPSA's accessor, except that it solves by this package's methods, and on the full grid."""

    def __init__(self, network: Network, grid: FullGrid) -> None:
        super().__init__(network)
        self._network = network
        hold(self, grid)

    @_taking_pypsas_arguments
    def __call__(self, **arguments: Any) -> tuple[str, str]:
        with watching_own_constraints(self._network):
            return optimize(self._network, **arguments)

    @_taking_pypsas_arguments
    def create_model(self, snapshots: Any = None, **arguments: Any) -> linopy.Model:
        # The user's constraints will be built from the network's tables, so those have to match the model.
        with on_the_full_grid(self._network, stay=True):
            return two_steps.create_model(self._network, snapshots, arguments)

    @_taking_pypsas_arguments
    def solve_model(self, **arguments: Any) -> tuple[str, str]:
        with watching_own_constraints(self._network, extends_the_model=True), on_the_full_grid(self._network):
            return two_steps.solve_model(self._network, **arguments)

    @_taking_pypsas_arguments
    def optimize_security_constrained(self, branch_outages: Any = None, **arguments: Any) -> tuple[str, str]:
        return self(branch_outages="all" if branch_outages is None else branch_outages, **arguments)

    @_taking_pypsas_arguments
    def optimize_with_rolling_horizon(self, **arguments: Any) -> Network:
        with watching_own_constraints(self._network):
            return optimize_with_rolling_horizon(self._network, **arguments)

    @_taking_pypsas_arguments
    def add_load_shedding(self, buses: Any = None, **arguments: Any) -> pd.Index:
        if buses is not None and not self._network.c.buses.names.isin(buses).all():
            return OptimizationAccessor.add_load_shedding(self, buses=buses, **arguments)
        with on_the_full_grid(self._network):
            return OptimizationAccessor.add_load_shedding(self, **arguments)

    @_taking_pypsas_arguments
    def build_linexpr_from_weights(self, **arguments: Any) -> linopy.LinearExpression:
        return OptimizationAccessor(full_network(self._network)).build_linexpr_from_weights(**arguments)

    @_taking_pypsas_arguments
    def optimize_mga_in_multiple_directions(
        self, directions: Any, dimensions: Any, max_parallel: int = 4, **arguments: Any
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        with on_the_full_grid(network := self._network):
            if not features(Tables(network)):
                stock = OptimizationAccessor.optimize_mga_in_multiple_directions
                return stock(self, directions, dimensions, max_parallel=max_parallel, **arguments)
        # PyPSA's worker processes would solve without the reserves and the other operating data.
        listed = directions.to_dict("records") if isinstance(directions, pd.DataFrame) else directions
        points = [
            network.copy().optimize.optimize_mga_in_direction(d, dimensions, **arguments)[2] for d in listed
        ]
        found = [
            (direction, point) for direction, point in zip(listed, points, strict=True) if point is not None
        ]
        return pd.DataFrame([pair[0] for pair in found]), pd.DataFrame([pair[1] for pair in found])

    optimize_transmission_expansion_iteratively = as_a_series()(
        _on_the_full_grid("optimize_transmission_expansion_iteratively")
    )
    optimize_and_run_non_linear_powerflow = _on_the_full_grid("optimize_and_run_non_linear_powerflow")
    optimize_mga = _on_the_full_grid("optimize_mga")
    optimize_mga_in_direction = _on_the_full_grid("optimize_mga_in_direction")
    assign_solution = _on_the_full_grid("assign_solution")
    assign_duals = _on_the_full_grid("assign_duals")
    post_processing = _on_the_full_grid("post_processing")
    fix_optimal_capacities = _on_the_full_grid("fix_optimal_capacities")
    fix_optimal_dispatch = _on_the_full_grid("fix_optimal_dispatch")
