"""Carry the edits that a user made to a reduced network over to its full grid."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.pypsa.checksums import SET_BY_A_TYPE
from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.adapters.pypsa.edits import Edit
from pypsa_ward.adapters.pypsa.ports import declare_ports, port_of
from pypsa_ward.adapters.pypsa.solution import MULTI_PORTS, ONE_PORTS
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import WardError
from pypsa_ward.full_grid.changes import (
    REDUCED,
    Change,
    copy_change,
    copy_components,
    copy_curves,
    find_changes,
    is_named,
    set_static,
)
from pypsa_ward.full_grid.removed import RemovedComponents

_WITHOUT_EFFECT = {  # on any optimum
    "Bus": ("x", "y"),
    "Generator": ("control",),
}


def with_edits(full: Network, before: Network, after: Network, keep: list[Any]) -> tuple[Network, list[str]]:
    """Return a copy of `full` with the edits that turned its reduced network from `before` into `after`.

    The list describes each edit whose meaning for the removed components is not clear, and which has
    therefore reached only the components that it was made on.
    """
    target, unclear = clone(full), list[str]()
    kept = [entry if isinstance(entry, str) else entry[-1] for entry in keep]
    for component in REDUCED:
        static, names = Tables(before).static(component), Tables(before).names(component)
        named = names[np.asarray(static.get("bus", names).isin(kept))]
        removed = RemovedComponents(component, before, after, full, named)
        unused = _unused_ports(after, target, removed.helpers) if component == "Link" else set()
        unclear += _carry_additions(removed, target)
        unclear += _carry_removals(removed, target)
        for change in find_changes(before, after, component):
            if port_of(change.attribute) not in unused:
                unclear += _carry_change(change, removed, target)
        _carry_edits_by_name(removed, target)  # last, since no rule for all removed components overrides them
        copy_curves(after, target, component)
    return target, unclear


def unclear_additions(full: Network, before: Network, after: Network) -> list[str]:
    """Describe components that were added at all buses that are left. Refuse any at a helper bus."""
    old, new, found = Tables(before), Tables(after), []
    helpers = old.buses.difference(Tables(full).buses)
    everywhere = (old.buses.difference(helpers), pd.Index(old.static("Load")["bus"]).difference(helpers))
    for component in (*ONE_PORTS, *MULTI_PORTS, *PASSIVE, "Load", "ShuntImpedance"):
        own = ~new.names(component).isin(old.names(component).difference(Tables(full).names(component)))
        ends = new.static(component).loc[own, new.bus_columns(component)]
        if (misplaced := ends.isin(helpers).any(axis=1)).any():
            raise WardError(
                f"{component} {misplaced.idxmax()!r} is at a helper bus, which the full grid does not have. "
                "Move the line with ward_reduce down, below the code that adds it."
            )
        sites = ends[~ends.index.isin(old.names(component))].iloc[:, 0]
        if any(len(buses) > 1 and buses.isin(sites).all() for buses in everywhere):
            found.append(f"a {component} added at every bus, or every loaded bus, that is left")
    return found


def drop_stray_edits(network: Network, before: Network, full: Network) -> None:
    """Edits by the name of a removed component have reached the full grid, and would only confuse PyPSA."""
    tables = Tables(network)
    for component in REDUCED:
        c, known = network.c[component], Tables(before).names(component)
        if not len(removed := Tables(full).names(component).difference(known)):
            continue
        strays = _stray_rows(network, component, removed).index.get_level_values(-1)
        series = [frame.columns.get_level_values(-1) for frame in c.dynamic.values()]
        absent = removed.difference(tables.names(component))
        if len(strays) or any(columns.isin(absent).any() for columns in series):
            tables.remove(component, strays.union(absent))
            whole = before.c[component].static.select_dtypes(["bool", "integer"])  # the rows brought NaN
            c.static = c.static.astype(whole.dtypes.filter(c.static.columns))


def refuse_reduced_series(network: Network, reduced: Network) -> None:
    """Refuse series of the `reduced` tables that were assigned while `network` held the full ones."""
    for component in REDUCED:
        helpers = Tables(reduced).names(component).difference(Tables(network).names(component))
        for attribute, frame in network.c[component].dynamic.items():
            if frame.size and is_named(frame.columns, helpers).any():
                raise WardError(
                    f"The series {attribute} of {component} is that of the reduced network, but since "
                    "create_model() the network has held its full grid. End each model with "
                    "optimize.solve_model(), or take the series from the network as it is now."
                )


def _stray_rows(network: Network, component: str, removed: pd.Index) -> pd.DataFrame:
    """Return the nearly empty rows that pandas makes when a removed component is edited by its name."""
    static = network.c[component].static
    rows = static[is_named(static.index, removed)]
    return rows[rows.notna().mean(axis=1) < 0.5] if len(rows) else rows


def _unused_ports(after: Network, target: Network, helpers: pd.Index) -> set[str]:
    """Return the ports that only helper links have, and give `target` those that the user now uses."""
    links = after.c.links.static
    own = links[~is_named(links.index, helpers)]
    foreign = [column for column in Tables(after).bus_columns("Link") if column not in target.c.links.static]
    used = [column for column in foreign if (own[column].fillna("") != "").any()]
    declare_ports(target, [column.removeprefix("bus") for column in used], with_columns=True)
    return {column.removeprefix("bus") for column in foreign if column not in used}


def _carry_additions(removed: RemovedComponents, target: Network) -> Iterator[str]:
    component, before, after = removed.component, Tables(removed.before), Tables(removed.after)
    added = after.names(component).difference(before.names(component), sort=False)
    strays = _stray_rows(after.network, component, removed.names)
    if len(taken := added[added.isin(removed.names) & ~added.isin(strays.index.get_level_values(-1))]):
        yield f"the added {component} {taken[0]!r}, which has the name of a removed one"
    added = added[~added.isin(removed.names)]
    copy_components(after.network, target, component, added)


def _carry_edits_by_name(removed: RemovedComponents, target: Network) -> None:
    """Those are the values and series that the reduced network has gained for removed components."""
    component, after = removed.component, removed.after
    if len(strays := _stray_rows(after, component, removed.names)):
        for _, values in strays.dropna(axis=1, how="all").items():
            set_static(target, component, values.dropna().infer_objects())
    for attribute, frame in after.c[component].dynamic.items() if len(removed.names) else ():
        if len(labels := frame.columns[is_named(frame.columns, removed.names)]):
            copy_change(Change(component, attribute, True, labels), after, target)


def _carry_removals(removed: RemovedComponents, target: Network) -> Iterator[str]:
    component, before = removed.component, Tables(removed.before)
    gone = before.names(component).difference(Tables(removed.after).names(component), sort=False)
    if not len(gone):
        return
    Tables(target).remove(component, gone)
    if not len(removed.names) or not len(peers := gone[gone.isin(removed.peers)]):
        return
    has_helpers = peers.isin(removed.helpers).any()
    if component == "Generator" and len(peers) == len(removed.peers) and (len(peers) > 1 or has_helpers):
        Tables(target).remove(component, removed.names)  # all load shedding
    elif (
        has_helpers
        or len(peers) == len(removed.peers)
        or (len(peers) > 1 and not peers.isin(removed.named).all())
    ):
        yield str(Edit(component, "the removal", peers))


def _carry_change(change: Change, removed: RemovedComponents, target: Network) -> Iterator[str]:
    after, component = removed.after, change.component
    present = Tables(after).names(component)
    gone = Tables(removed.before).names(component).difference(present)
    change = change.without(gone)
    own = change.without(removed.helpers)
    copy_change(own, after, target)
    change = change.without(_derived(change, removed))
    if (
        not len(change.labels)
        or change.is_result(after)
        or change.attribute in _WITHOUT_EFFECT.get(component, ())
    ):
        return
    if not change.varying and change.attribute not in after.c[component].static:
        return  # the column is gone from the full grid too
    if len(removed.names):
        clear = removed.follow(change, target)
    else:  # a script for the full network edits the helper links only along with all others
        helpers = change.labels.get_level_values(-1).unique().intersection(removed.helpers)
        clear = not len(helpers) or len(own.labels) > 0 or 2 * len(helpers) > len(removed.helpers)
    if not clear:
        yield str(Edit(component, change.attribute, change.labels.get_level_values(-1).unique()))


def _derived(change: Change, removed: RemovedComponents) -> pd.Index:
    """Return the components in which PyPSA itself fills in the attribute, from a standard type or a bus."""
    static = Tables(removed.before).static(change.component)
    if change.attribute == "carrier" and change.component in (*PASSIVE, "Link"):
        return static.index[static["carrier"] == ""]
    if change.attribute in SET_BY_A_TYPE.get(change.component, "").split():
        return static.index[static["type"] != ""]
    return static.index if change.attribute == "v_nom" and change.component in PASSIVE else static.index[:0]
