"""Show on a reduced network what was done on its full grid."""

from contextlib import suppress

from pypsa import Network

from pypsa_ward.adapters.pypsa.islands import describe_islands
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import WardError
from pypsa_ward.full_grid.changes import (
    REDUCED,
    Change,
    copy_change,
    copy_components,
    copy_curves,
    find_changes,
)
from pypsa_ward.full_grid.helper_results import write_helper_results
from pypsa_ward.full_grid.hubs import bring_back_buses

_IN_USE = 1e-6  # MW


def show(before: Network, after: Network, reduced: Network, prefix: str, *, solved: bool) -> None:
    """Give `reduced` the changes that turned its full grid from `before` into `after`, results included."""
    old, new, shown = Tables(before), Tables(after), Tables(reduced)
    for component in REDUCED:
        shown.remove(component, old.names(component).difference(new.names(component)))
        added = new.static(component).loc[new.names(component).difference(old.names(component), sort=False)]
        ends = added[new.bus_columns(component)]
        copy_components(
            after, reduced, component, added.index[ends.isin([*Tables(reduced).buses, ""]).all(axis=1)]
        )
    shown = Tables(reduced)
    power = new.dense("Generator", "p", 0.0) * new.dense("Generator", "sign")
    running = new.names("Generator")[(abs(power) > _IN_USE).any(axis=0)]
    copy_components(after, reduced, "Generator", running.difference(shown.names("Generator"), sort=False))
    with suppress(WardError):  # the solve has reported a grid that cannot be read
        bring_back_buses(shown, new, prefix)

    changes = [change for component in REDUCED for change in find_changes(before, after, component)]
    solved = solved or any(change.varying and change.is_result(after) for change in changes)
    # The reduction left out the results of earlier solves, so those that stayed the same are needed too.
    every = _results(after) if solved else {}
    removed = {c: new.names(c).difference(shown.names(c)) for c in REDUCED}
    for change in ({(c.component, c.attribute, c.varying): c for c in changes} | every).values():
        copy_change(change.without(removed[change.component]), after, reduced)
    for component in REDUCED:
        copy_curves(after, reduced, component)
    if solved:
        with suppress(WardError):
            write_helper_results(Tables(reduced), new)
            _describe_islands(Tables(reduced))


def _results(network: Network) -> dict[tuple[str, str, bool], Change]:
    found = (
        Change(component, attribute, True, frame.columns)
        for component in REDUCED
        for attribute, frame in network.c[component].dynamic.items()
        if frame.size
    )
    return {(c.component, c.attribute, True): c for c in found if c.is_result(network)}


def _describe_islands(reduced: Tables) -> None:
    """The choice of slack generators stays that of the full grid."""
    generators = reduced.network.c.generators.static
    control = generators["control"].copy()
    describe_islands(reduced)
    generators["control"] = control
