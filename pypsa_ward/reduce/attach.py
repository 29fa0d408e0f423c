"""Give one reduced network its full grid, and the accessors and methods that lead there.

They are attributes of that one network. No class of PyPSA is changed.
"""

import copy
from collections.abc import Callable
from typing import Any

from pypsa import Network
from pypsa.optimization.expressions import StatisticExpressionsAccessor
from pypsa.statistics import StatisticsAccessor

from pypsa_ward.adapters.pypsa.compat import clone, hold, with_pypsas_methods
from pypsa_ward.adapters.pypsa.record import REDUCTION
from pypsa_ward.full_grid import FullGrid, full_grid_of, full_network, on_the_full_grid
from pypsa_ward.reduce.accessor import WardAccessor


def attach(network: Network, grid: FullGrid) -> Network:
    """Return `network`, which now holds `grid`."""
    if not grid.accelerated:
        hold(network.optimize, grid)
        return network
    network.optimize = WardAccessor(network, grid)
    network.copy, network.equals = _Method(network, _copy), _Method(network, _equals)
    if grid.reduced is not None:
        network.statistics = _FullGridAccessor(network, StatisticsAccessor)
        network.optimize.expressions = _FullGridAccessor(network, StatisticExpressionsAccessor)
        for name in ("pf", "lpf", "lpf_contingency"):
            setattr(network, name, _Method(network, _power_flow, name))
    return network


def clone_with_its_grid(network: Network) -> Network:
    """Return a copy without the model, which holds the same full grid if `network` holds one."""
    grid = full_grid_of(network)
    return clone(network) if grid is None else attach(clone(network), copy.deepcopy(grid))


def without_reduction(network: Network) -> Network:
    """Return a plain copy of the full network that an accelerated one stands for, and any other as it is."""
    grid = full_grid_of(network)
    if grid is None or not grid.accelerated:
        return network
    full = clone(grid.current(network))
    full.meta.pop(REDUCTION, None)
    return full


class _Method:
    """A method of one network. A copy or a pickle of the network has its own."""

    _pypsa_ward = True

    def __init__(self, network: Network, function: Callable[..., Any], *first: Any) -> None:
        self._network, self._function, self._first = network, function, first

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._function(self._network, *self._first, *args, **kwargs)


class _FullGridAccessor:
    """An accessor that adds up components, and so has to see the removed ones and none of the helpers."""

    _pypsa_ward = True

    def __init__(self, network: Network, kind: type) -> None:
        self._network, self._kind = network, kind

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._kind(full_network(self._network))(*args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._kind(full_network(self._network)), name)

    def __dir__(self) -> list[str]:
        return dir(self._kind)


def _copy(network: Network, *args: Any, **kwargs: Any) -> Network:
    """PyPSA builds a copy of some snapshots as a new network, which lacks this one's attributes."""
    copied, grid = Network.copy(network, *args, **kwargs), full_grid_of(network)
    return (
        attach(copied, copy.deepcopy(grid)) if grid is not None and full_grid_of(copied) is None else copied
    )


def _equals(network: Network, other: Any, *args: Any, **kwargs: Any) -> bool:
    """PyPSA looks for each of this network's attributes in the other."""
    with with_pypsas_methods(network):
        return bool(Network.equals(network, other, *args, **kwargs))


def _power_flow(network: Network, name: str, *args: Any, **kwargs: Any) -> Any:
    with on_the_full_grid(network):
        return getattr(Network, name)(network, *args, **kwargs)
