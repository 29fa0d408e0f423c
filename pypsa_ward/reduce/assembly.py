"""Write an `Equivalent` as a plain network of stock components."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.pypsa.compat import SHIFTS_PHASE, clone, set_objective
from pypsa_ward.adapters.pypsa.operating.inventory import forget_results
from pypsa_ward.adapters.pypsa.results import forget_outputs
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.elimination import Equivalent
from pypsa_ward.grid import BoolArray
from pypsa_ward.reduce.helper_components import Helpers


def assemble(
    network: Network, study: Study, equivalent: Equivalent, untouched: BoolArray
) -> tuple[Network, str]:
    """The reduced network, and the prefix of every name that was added to it.

    The `untouched` branches of the study's grid keep their limits even where those are redundant.
    """
    tables = Tables(clone(network))
    prefix = free_prefix(tables)
    forget_solution(tables)
    _remove_what_is_gone(tables, study, equivalent)
    _lift_redundant_limits(tables, study, equivalent, untouched)
    _give_impedance_to_shorted_bridges(tables, study)

    if not SHIFTS_PHASE and len(equivalent.kept) < study.grid.n_buses:
        # The equivalent ignores phase shifts as this optimiser does. Left on the transformers that stay,
        # without those that cancelled them, they would drive false loop flows in a power flow.
        tables.network.c.transformers.static["phase_shift"] = 0.0

    helpers = Helpers(study, prefix)
    helpers.add_lines(equivalent)
    helpers.add_links(equivalent)
    helpers.add_loads(equivalent)
    if equivalent.ports and not helpers.parts["Line"] and not any(len(tables.names(c)) for c in PASSIVE):
        helpers.add_stub(equivalent.fed_bus)
    helpers.write(tables)
    return tables.network, prefix


def free_prefix(tables: Tables) -> str:
    taken = [tables.names(component).astype(str) for component in ("Bus", "Line", "Link", "Load")]
    prefix, level = "ward ", 1
    while any(names.str.startswith(prefix).any() for names in taken if len(names)):
        level += 1
        prefix = f"ward{level} "
    return prefix


def forget_solution(tables: Tables) -> None:
    """Units keep their past dispatch, which a rolling horizon starts from.

    Branches keep their flows and phase shifts, since that dispatch does not determine them all.
    """
    network = tables.network
    set_objective(network, None, None)
    forget_results(tables)
    network.c.sub_networks.static = network.c.sub_networks.static.iloc[:0]
    forget_outputs(tables, ("Bus", "Load"))
    forget_outputs(tables, PASSIVE, but=("p0", "p1", "phase_shift_opt"))


def _remove_what_is_gone(tables: Tables, study: Study, equivalent: Equivalent) -> None:
    kept = np.isin(np.arange(study.grid.n_buses), equivalent.kept)
    present = kept | np.isin(np.arange(study.grid.n_buses), list(equivalent.ports))
    every = study.branches
    stays = kept[every.grid.bus0] & kept[every.grid.bus1]
    stays[study.in_grid] = False
    stays[study.in_grid[equivalent.original[equivalent.original >= 0]]] = True
    for component in PASSIVE:
        tables.remove(component, tables.names(component)[~stays[every.of(component)]])
    for component, remains in (("Load", kept), ("ShuntImpedance", kept), ("Generator", present)):
        tables.remove(component, tables.names(component)[~remains[tables.bus_numbers(component)]])
    tables.remove("Bus", tables.buses[~present])


def _give_impedance_to_shorted_bridges(tables: Tables, study: Study) -> None:
    """It changes no flow. Beside lines that have one, a line without can hang PyPSA's search for angles."""
    every = study.branches
    for branch in np.flatnonzero(every.shorted & ~every.steerable):
        component, name = every.labels[branch]
        if name in tables.names(component):
            read = study.tables.static(component).loc[name]
            base = read["v_nom"] ** 2 if component == "Line" else read["s_nom"] / read["tap_ratio"]
            attribute = "x" if every.carrier[every.grid.bus0[branch]] == "AC" else "r"
            labels = tables.labels(pd.Index([name]))
            tables.network.c[component].static.loc[labels, [attribute, "type"]] = (
                base / every.grid.susceptance[branch],
                "",
            )


def _lift_redundant_limits(
    tables: Tables, study: Study, equivalent: Equivalent, untouched: BoolArray
) -> None:
    edges = np.flatnonzero(equivalent.original >= 0)
    edges = edges[~untouched[equivalent.original[edges]]]
    labels = study.branches.labels[study.in_grid[equivalent.original[edges]]]
    for component in PASSIVE:
        own = np.asarray(labels.get_level_values(0) == component)
        names = labels.get_level_values(1)[own]
        columns = tables.names(component).get_indexer(names)
        size = tables.dense(component, "s_nom")[:, columns]
        # Zero times infinity is not a bound, so a branch rated zero keeps its limit.
        lifted = np.isinf(equivalent.grid.upper[:, edges[own]]) & (size > 0) & np.isfinite(size)
        share = np.where(lifted, np.inf, tables.dense(component, "s_max_pu")[:, columns])
        c = tables.network.c[component]
        always = lifted.all(axis=0) & ~names.isin(c.dynamic["s_max_pu"].columns.get_level_values(-1))
        c.static.loc[tables.labels(names[always]), "s_max_pu"] = np.inf
        if (sometimes := lifted.any(axis=0) & ~always).any():
            tables.write(component, "s_max_pu", share[:, sometimes], names[sometimes])
