"""Put results into PyPSA's usual tables."""

from collections.abc import Container, Iterable

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.branches import Branches, read_branches
from pypsa_ward.adapters.pypsa.operating.inventory import is_operating_input
from pypsa_ward.adapters.pypsa.record import SOLUTION
from pypsa_ward.adapters.pypsa.solution import MULTI_PORTS, ONE_PORTS, Flows, run_power_flow
from pypsa_ward.adapters.pypsa.tables import NOMINAL, PASSIVE, Tables
from pypsa_ward.grid import FloatArray, PowerFlow


def forget_outputs(tables: Tables, components: Iterable[str], but: Container[str] = ()) -> None:
    """Empty the time series that a solve fills."""
    for component in components:
        c = tables.network.c[component]
        for attribute in c.defaults.index[c.defaults["status"] == "Output"].intersection(list(c.dynamic)):
            if attribute not in but:
                c.dynamic[attribute] = c.dynamic[attribute].iloc[:, :0]


def write_fixed_capacities(target: Tables) -> None:
    """What cannot be extended has its own size as the optimal one."""
    for component, nominal in NOMINAL.items():
        static = target.network.c[component].static
        fixed = ~static[f"{nominal}_extendable"].astype(bool)
        static.loc[fixed, f"{nominal}_opt"] = static.loc[fixed, nominal]


def take_dispatch(source: Tables, target: Tables) -> None:
    """Give `target` the results of `source`'s components, and zeros for those that `source` lacks."""
    write_fixed_capacities(target)
    for component in (*ONE_PORTS, *MULTI_PORTS, *PASSIVE, "GlobalConstraint"):
        if len(target.names(component)):
            _copy_outputs(source, target, component)
    compat.copy_solve_state(source.network, target.network)


def take_grid_results(source: Tables, target: Tables) -> None:
    """The rest of the results, for a `source` that has the whole grid."""
    for component in ("Bus", "Load"):
        _copy_outputs(source, target, component)


def write_flows(
    target: Tables, known: PowerFlow | None = None, *, lossy: bool = False
) -> tuple[Branches, Flows]:
    """Fill in the flows and angles that follow from the dispatch, by the `known` factors if they fit."""
    write = target.write
    if target.has("Transformer", "phase_shift_opt") and len(target.names("Transformer")):
        chosen = target.dense("Transformer", "phase_shift_min") < target.dense(
            "Transformer", "phase_shift_max"
        )
        shifts = (target.dense("Transformer", name, 0.0) for name in ("phase_shift_opt", "phase_shift"))
        write("Transformer", "phase_shift_opt", np.where(chosen, *shifts))
    branches = read_branches(target, solved=True)
    losses = np.hstack([target.dense(component, "loss", 0.0) for component in PASSIVE]) if lossy else None
    at_each_end = 0.0 if losses is None else losses / 2 * branches.of("Line")  # PyPSA adds none to the others
    flows = run_power_flow(target, branches, losses, known=known)
    write_branches(target, branches, "p0", flows.flows + at_each_end)
    if branches.shorted.any():  # the angles across it close once its flow is known
        branches = read_branches(target, solved=True)
        flows = run_power_flow(target, branches, losses, known=known)
    write_branches(target, branches, "p1", -(flows.flows - at_each_end))
    write("Load", "p", target.dense("Load", "p_set"))
    write("Bus", "p", flows.injection)
    if not target.scenarios:
        write("Bus", "v_ang", flows.angles)
    return branches, flows


def write_branches(tables: Tables, branches: Branches, attribute: str, values: FloatArray) -> None:
    for component in PASSIVE:
        tables.write(component, attribute, values[:, branches.of(component)])


def write_branch_duals(tables: Tables, branches: Branches, duals: FloatArray) -> None:
    """Add (periods, branches) duals of flow limits to those that PyPSA assigned, with its signs."""
    for attribute, part in (("mu_lower", np.maximum(duals, 0)), ("mu_upper", np.minimum(duals, 0))):
        assigned = np.hstack([np.nan_to_num(tables.dense(component, attribute)) for component in PASSIVE])
        write_branches(tables, branches, attribute, np.where(np.isnan(duals), assigned, part))


def write_no_duals(tables: Tables) -> None:
    """Put NaN in place of the prices and of every other dual."""
    tables.write("Bus", "marginal_price", np.full((tables.n_periods, len(tables.buses)), np.nan))
    for c in tables.network.components:
        for attribute, frame in c.dynamic.items():
            if frame.size and attribute.startswith("mu_"):
                c.dynamic[attribute] = voided = frame.copy()
                voided.iloc[tables.rows] = np.nan
    tables.network.c.global_constraints.static["mu"] = np.nan


def adopt(solved: Network, network: Network) -> None:
    """Move the tables of `solved`, a private copy of `network`, into `network`."""
    for c in solved.components:
        if c.name in NOMINAL or c.name in ("Bus", "Load", "ShuntImpedance", "GlobalConstraint"):
            own = network.c[c.name]
            if not own.static.index.equals(c.static.index):
                own.static = c.static.copy()
            for column in c.static.columns:
                if column not in own.static or not own.static[column].equals(c.static[column]):
                    own.static[column] = c.static[column]
            # A user may hold on to an input series to edit it later, so it stays the same object.
            inputs = Tables(solved).inputs(c.name)
            for attribute, frame in c.dynamic.items():
                kept = attribute in own.dynamic and (
                    attribute in inputs or frame.equals(own.dynamic[attribute])
                )
                if not kept:
                    own.dynamic[attribute] = frame.copy(deep=not compat.copies_on_write())
    network.c.sub_networks.static = solved.c.sub_networks.static.copy()
    compat.claim_sub_networks(network)
    compat.copy_solve_state(solved, network, with_model=True)
    network.meta = network.meta | {SOLUTION: solved.meta[SOLUTION]}


def _copy_outputs(source: Tables, target: Tables, component: str) -> None:
    theirs, ours = source.network.c[component], target.network.c[component]
    inputs = source.inputs(component)
    position = source.names(component).get_indexer(target.names(component))
    ports = {column.replace("bus", "p") for column in source.bus_columns(component)}
    foreign_ports = ports - {column.replace("bus", "p") for column in target.bus_columns(component)}
    for attribute, frame in theirs.dynamic.items():
        is_input = attribute in inputs or is_operating_input(attribute)
        if frame.size and not is_input and attribute not in foreign_ports:
            custom = attribute not in theirs.defaults.index and not attribute.startswith("mu_")
            if custom and attribute in ours.dynamic and frame.equals(ours.dynamic[attribute]):
                continue
            if frame.columns.nlevels > 1 + bool(source.scenarios):  # by name and more, such as a segment
                ours.dynamic[attribute] = frame.reindex(target.network.snapshots, fill_value=0.0).copy()
                continue
            named = frame.columns.get_level_values(-1)
            for_all = not custom or source.names(component).isin(named).all()
            held = target.names(component).isin(named) | ((position < 0) & for_all)
            values = np.where(position >= 0, source.dense(component, attribute, 0.0)[:, position], 0.0)
            before = ours.dynamic.get(attribute, frame).columns
            target.write(component, attribute, values[:, held], target.names(component)[held])
            if custom and source.scenarios:  # a user's own series may be for some scenarios only
                labels = ours.dynamic[attribute].columns
                absent = labels.get_level_values(-1).isin(named) & ~labels.isin([*frame.columns, *before])
                ours.dynamic[attribute] = ours.dynamic[attribute].loc[:, ~absent]
    shared: pd.Index = ours.static.index.intersection(theirs.static.index)
    for column in theirs.static.columns:
        if (column == "mu" or str(column).endswith("_opt")) and len(shared):
            ours.static.loc[shared, column] = theirs.static.loc[shared, column]
