"""What a unit's reserve does to the electrical grid, and to the store that feeds it."""

from collections.abc import Iterator

import numpy as np

from pypsa_ward.adapters.pypsa.delays import port_attributes
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import WardError
from pypsa_ward.grid import BoolArray, FloatArray, IntArray

# The last two are the carriers of the buses that a reader and a reduction put between a unit and the grid.
_ELECTRIC = ("ac", "dc", "electricity", "cost segment", "ward")


def is_on_the_grid(tables: Tables, buses: IntArray) -> BoolArray:
    """Tell which of some bus numbers have an electrical carrier, or a line or transformer. -1 is no bus."""
    electric = np.append(tables.static("Bus")["carrier"].astype(str).str.lower().isin(_ELECTRIC), False)
    ends = np.concatenate([tables.bus_numbers(c, end) for c in PASSIVE for end in ("bus0", "bus1")])
    electric[ends[ends >= 0]] = True
    return np.asarray(electric[buses])


def grid_gain(tables: Tables) -> FloatArray:
    """(periods, links): the MW that reach the grid for each MW of a link's dispatch.

    It is NaN unless exactly one port is on the grid, and that one has neither a delay nor a curve.
    """
    gain, n_ports = (
        np.zeros((tables.n_periods, len(tables.names("Link")))),
        np.zeros(len(tables.names("Link"))),
    )
    for bus, injected, is_plain in _ports(tables):
        on_grid = is_on_the_grid(tables, bus)
        gain += np.where(on_grid, np.where(is_plain, injected, np.nan), 0.0)
        n_ports += on_grid
    return np.where(n_ports == 1, gain, np.nan)


def stores_behind(tables: Tables, links: BoolArray) -> Iterator[tuple[int, int, FloatArray]]:
    """Yield a link, a store that it depends on, and the (periods,) MW into it for each MW into the grid.

    A link depends on the store at one of its other buses unless that bus has a generator too.
    """
    if not links.any():
        return
    gain, at = grid_gain(tables), np.where(tables.flag("Store", "active"), tables.bus_numbers("Store"), -1)
    supplied = tables.bus_numbers("Generator")[tables.flag("Generator", "active")]
    for bus, injected, _ in _ports(tables):
        depends = (
            links & (bus >= 0) & ~is_on_the_grid(tables, bus) & np.isin(bus, at) & ~np.isin(bus, supplied)
        )
        for link in np.flatnonzero(depends).tolist():
            store, *others = np.flatnonzero(at == bus[link]).tolist()
            if others:
                raise WardError(
                    f"Link {tables.names('Link')[link]!r}: its reserve would draw on several stores at bus "
                    f"{tables.buses[bus[link]]!r}; merge them, or take it out of the reserve."
                )
            yield link, store, injected[:, link] / np.where(gain[:, link] == 0, np.inf, gain[:, link])


def _ports(tables: Tables) -> Iterator[tuple[IntArray, FloatArray, BoolArray]]:
    """Yield each port's buses, what it injects per MW of dispatch, and whether that is all there is to it."""
    shape = tables.n_periods, len(tables.names("Link"))
    yield tables.bus_numbers("Link", "bus0"), np.full(shape, -1.0), np.ones(shape[1], dtype=bool)
    for column in (column for column in tables.bus_columns("Link") if column != "bus0"):
        efficiency, delay, _ = port_attributes("Link", column.removeprefix("bus"))
        is_plain = ~tables.flag("Link", delay) & ~tables.piecewise("Link", efficiency)
        yield tables.bus_numbers("Link", column), tables.dense("Link", efficiency), is_plain
