"""Warn of a user's constraints on the full grid that seem to have been built from the reduced tables.

A callback sees the full grid, and so does the code between ``create_model`` and ``solve_model``. Other code
sees the reduced tables: it may compute a bound for a later callback, or extend the model of an earlier solve.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pypsa import Network

from pypsa_ward.adapters.linopy.compat import is_built
from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.record import untouched_names
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import WardWarning
from pypsa_ward.full_grid import FullGrid, full_grid_of
from pypsa_ward.reduce.model_mismatches import modelled_tables, own_use, users_constraints
from pypsa_ward.reduce.moved_loads import bound_from_moved_loads
from pypsa_ward.solve.deferred_model import built_model

_CURE = "Add it in extra_functionality, or after create_model(), where the network holds its full grid."


@contextmanager
def watching_own_constraints(network: Network, *, extends_the_model: bool = False) -> Iterator[None]:
    """Look at the user's constraints around a solve, which either builds a model or extends the last one."""
    grid = full_grid_of(network)
    if grid is None or grid.reduced is None:
        yield
        return
    if extends_the_model and not grid.is_in_place and (model := built_model(network)) is not None:
        _warn_of_later_constraints(model, grid)
    yield
    if is_built(model := compat.model_of(network)) and not grid.is_in_place:
        reduced, full = _tables(model, grid)
        own = users_constraints(model, full)
        grid.seen_constraints = frozenset(own)
        if what := bound_from_moved_loads(model, own, reduced, full, saw_all_loads=True):
            advice = "Read the loads inside extra_functionality, where the network holds its full grid."
            warnings.warn(f"{what}, which the reduction has moved. {advice}", WardWarning, stacklevel=5)


def _warn_of_later_constraints(model: Any, grid: FullGrid) -> None:
    reduced, full = _tables(model, grid)
    later = [name for name in users_constraints(model, full) if name not in grid.seen_constraints]
    terms = {f"The constraint {name!r}": model.constraints[name].lhs for name in later}
    for component in PASSIVE:
        left = reduced.names(component).difference(untouched_names(grid.record, component))
        gone = full.names(component).difference(reduced.names(component))
        place = own_use(model, terms, f"{component}-s", left)
        if place and len(gone) and not own_use(model, terms, f"{component}-s", gone):
            message = (
                f"{place} refers to a {component}, and to none of those that the reduction removed. {_CURE}"
            )
            warnings.warn(message, WardWarning, stacklevel=6)
    if what := bound_from_moved_loads(model, later, reduced, full):
        warnings.warn(f"{what}, which the reduction has moved. {_CURE}", WardWarning, stacklevel=6)


def _tables(model: Any, grid: FullGrid) -> tuple[Tables, Tables]:
    """Return the reduced and the full tables, for the model's snapshots."""
    assert grid.reduced is not None and grid.original is not None
    full = modelled_tables(model, Tables(grid.original))
    return Tables(grid.reduced, full.snapshots), full
