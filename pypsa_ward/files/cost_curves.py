"""Piecewise-linear production costs, on PyPSA with and without a notion of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray

from pypsa_ward.adapters.pypsa.adding import add_components, power_range, unused_names
from pypsa_ward.adapters.pypsa.compat import HAS_CURVES

SEGMENT_CARRIER = "cost segment"
_ROUNDING = 1e-10  # relative; the paper's instances carry up to 3e-14


@dataclass(frozen=True)
class CostCurve:
    """The cost of running, from minimum to maximum output.

    It is a straight line, `intercept` + `marginal_cost` * output, plus a surcharge past each kink.
    """

    power: NDArray[np.float64]  # MW, (snapshots, points), not decreasing along a row
    cost: NDArray[np.float64]  # per snapshot, same shape

    @cached_property
    def slopes(self) -> NDArray[np.float64]:
        """The price on each segment; a single point has its average cost."""
        widths, rises = np.diff(self.power), np.diff(self.cost)
        if widths.size and widths.all():
            return rises / widths
        first = self.power[:, :1]
        average = np.divide(self.cost[:, :1], first, out=np.zeros_like(first), where=first != 0)
        if not widths.size:
            return average
        # A segment of no width takes its neighbour's price, so that it makes no kink.
        slopes = pd.DataFrame(rises / np.where(widths > 0, widths, np.nan)).ffill(axis=1).bfill(axis=1)
        return np.where(slopes.isna(), average, slopes)

    @property
    def marginal_cost(self) -> NDArray[np.float64]:
        """The price on the first segment."""
        return self.slopes[:, 0]

    @property
    def intercept(self) -> NDArray[np.float64]:
        """The first segment's cost at no output; zero where it is only rounding."""
        value = self.cost[:, 0] - self.marginal_cost * self.power[:, 0]
        return np.where(abs(value) > _ROUNDING * abs(self.cost[:, 0]), value, 0.0)

    @cached_property
    def kinks(self) -> NDArray[np.float64]:
        """The rise in price at each inner point; zero where it is only rounding."""
        rises = np.diff(self.slopes)
        return np.where(abs(rises) > _ROUNDING * abs(self.slopes[:, 1:]), rises, 0.0)


def add_kinks(
    network: pypsa.Network,
    kind: str,
    curves: Mapping[str, CostCurve],
    floors: Mapping[str, NDArray[np.float64]] | None = None,
) -> None:
    """Complete the costs of components that so far have the straight line of their curve.

    PyPSA's own piecewise costs are used where they exist and fit: a curve that is constant in time
    and has no negative output. Any other component moves to a bus of its own, tied to the grid by
    one link per segment. That is exact for convex curves.

    `kind` is "Generator" or "Link". `floors` are the MW per snapshot that must flow whatever the status.
    """
    floors = floors or {}
    kinked = {name: curve for name, curve in curves.items() if curve.kinks.any() or name in floors}
    native = {name: curve for name, curve in kinked.items() if name not in floors and _fits_pypsa(curve)}
    linked = {name: curve for name, curve in kinked.items() if name not in native}
    if native:
        _set_piecewise_costs(network, kind, native)
    if linked:
        _add_segment_links(network, kind, linked, floors)


def _fits_pypsa(curve: CostCurve) -> bool:
    constant = (curve.power == curve.power[0]).all() and (curve.cost == curve.cost[0]).all()
    distinct = curve.power[0, 0] >= 0 and np.diff(curve.power[0]).all()
    return bool(constant and distinct and HAS_CURVES)


def _set_piecewise_costs(network: pypsa.Network, kind: str, curves: Mapping[str, CostCurve]) -> None:
    # Each point carries the price of the segment that ends there, and the first lies at zero.
    tables = {}
    for name, curve in curves.items():
        points = {"p_pu": curve.power[0, 1:] / curve.power[0, -1], "marginal_cost": curve.slopes[0]}
        tables[name] = pd.DataFrame({key: np.r_[0.0, values] for key, values in points.items()})
    table = pd.concat(tables, axis=1, names=["name", "attribute"]).rename_axis(index="breakpoint")
    network.components[kind].piecewise["marginal_cost"] = table
    # PyPSA's model takes the curve in place of the plain cost, but its statistics add the two.
    network.components[kind].static.loc[list(curves), "marginal_cost"] = 0.0


def _add_segment_links(
    network: pypsa.Network,
    kind: str,
    curves: Mapping[str, CostCurve],
    floors: Mapping[str, NDArray[np.float64]],
) -> None:
    static, port = network.components[kind].static, "bus" if kind == "Generator" else "bus0"
    owners = list(curves)
    grid_buses = static.loc[owners, port].to_numpy(copy=True)
    own_buses = unused_names((f"{name} terminal" for name in owners), network.buses.index)
    add_components(network, "Bus", own_buses, carrier=SEGMENT_CARRIER)
    static.loc[owners, port] = own_buses.to_numpy()

    names, low, high, surcharge = [], [], [], []
    for name, curve in curves.items():
        ends = curve.power[:, 1:] if curve.power.shape[1] > 1 else curve.power
        names += [f"{name} segment {number + 1}" for number in range(ends.shape[1])]
        low.append(np.zeros_like(ends))
        low[-1][:, 0] = floors.get(name, np.minimum(curve.power[:, 0], 0.0))
        high.append(np.diff(ends, prepend=0.0))
        surcharge.append(curve.slopes - curve.slopes[:, :1])
    counts = [table.shape[1] for table in low]
    source, sink = (own_buses, grid_buses) if kind == "Generator" else (grid_buses, own_buses)
    add_components(
        network,
        "Link",
        unused_names(names, network.links.index),
        bus0=np.repeat(source, counts),
        bus1=np.repeat(sink, counts),
        carrier=SEGMENT_CARRIER,
        marginal_cost=np.hstack(surcharge),
        **power_range(np.hstack(low), np.hstack(high)),
    )
