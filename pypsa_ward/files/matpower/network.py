"""From a case's fields to the network of its DC optimal power flow."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pypsa_ward.adapters.pypsa.adding import add_components, power_range
from pypsa_ward.adapters.pypsa.phase_shift import make_phase_shifts_count
from pypsa_ward.errors import WardError
from pypsa_ward.files.cost_curves import add_kinks
from pypsa_ward.files.matpower.branches import add_branches
from pypsa_ward.files.matpower.costs import read_costs
from pypsa_ward.files.matpower.tables import TABLES, bus_names, read_matrix, read_table, require, row_names
from pypsa_ward.files.matpower.versions import as_version_2
from pypsa_ward.files.omissions import warn_about

_REFERENCE, _ISOLATED = 3, 4  # bus types
_LABELS = ("version", "areas", "bus_name", "gen_name", "branch_name", "gentype", "genfuel")
_RESULTS = ("f", "et", "success", "iterations", "order", "om", "x", "mu", "var", "lin", "nle", "nli", "raw")


def from_matpower(fields: dict[str, Any]) -> pypsa.Network:
    """Build the network of a case's fields, leaving out what is isolated or out of service."""
    for name in ("baseMVA", "bus", "gen", "branch"):
        if name not in fields:
            raise WardError(f"`{name}` is missing: the file is cut short, or is no MATPOWER case")
    fields = as_version_2(fields)
    base_mva = read_matrix(fields, "baseMVA")
    if base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
        raise WardError("`baseMVA` must be one positive number")
    bus, gen, branch, dcline = (read_table(fields, name) for name in ("bus", "gen", "branch", "dcline"))
    require(bus, bus.BUS_I % 1 == 0, "the bus number is not whole")
    require(bus, ~bus.BUS_I.duplicated(), "the bus number is used twice")
    require(bus, bus.BUS_TYPE.isin([1, 2, 3, 4]), "BUS_TYPE must be 1, 2, 3 or 4")
    if len(fields.get("bus_name", [])) == len(bus):
        bus["label"] = fields.get("bus_name")
    _check_cost_rows(fields, gen, dcline)

    network = pypsa.Network()
    _add_buses(network, bus[bus.BUS_TYPE != _ISOLATED])
    branch = _in_service(branch, "BR_STATUS", ["F_BUS", "T_BUS"], bus)
    add_branches(network, branch, base_mva.item())
    _warn_of_tied_references(bus, branch)
    gen = _in_service(gen, "GEN_STATUS", ["GEN_BUS"], bus)
    at_reference = gen.GEN_BUS.isin(bus.BUS_I[bus.BUS_TYPE == _REFERENCE]) & ~gen.GEN_BUS.duplicated()
    control = np.where(at_reference, "Slack", "PV")
    fixed_cost = _add_dispatchable(
        network, "Generator", gen, fields, bus=bus_names(gen.GEN_BUS), control=control
    )
    fixed_cost += _add_dc_lines(network, _in_service(dcline, "BR_STATUS", ["F_BUS", "T_BUS"], bus), fields)
    network.meta["fixed_cost"] = fixed_cost

    known = {"baseMVA", *TABLES, *_LABELS, *_RESULTS}
    warn_about((f"`{name}`" for name in fields if name not in known), "these fields are not modelled: {}")
    make_phase_shifts_count(network)
    return network


def _check_cost_rows(fields: dict[str, Any], gen: pd.DataFrame, dcline: pd.DataFrame) -> None:
    for table in (gen, dcline):
        name = f"{table.index.name}cost"
        rows = len(read_matrix(fields, name))
        if rows not in (0, len(table), 2 * len(table)):  # a second half prices reactive power
            raise WardError(f"`{name}` has {rows} rows for the {len(table)} of `{table.index.name}`")
    if not len(read_matrix(fields, "gencost")):
        warn_about(
            row_names(gen),
            "there is no `gencost`, without which MATPOWER runs no optimal power flow: "
            "{} cost nothing until you set their marginal_cost",
        )


def _warn_of_tied_references(bus: pd.DataFrame, branch: pd.DataFrame) -> None:
    ends = tuple(pd.Index(bus.BUS_I).get_indexer(branch[end]) for end in ("F_BUS", "T_BUS"))
    _, island = connected_components(coo_array((np.ones(len(branch)), ends), shape=(len(bus), len(bus))))
    references = bus.assign(island=island)[bus.BUS_TYPE == _REFERENCE]
    warn_about(
        bus_names(references.BUS_I[references.island.duplicated(keep=False)]),
        "the reference buses {} share an island. MATPOWER holds the angle of each, which restricts the "
        "flows between them; here their angles are free, so the cost can be lower",
    )


def _in_service(table: pd.DataFrame, status: str, ends: list[str], bus: pd.DataFrame) -> pd.DataFrame:
    for end in ends:
        require(table, table[end].isin(bus.BUS_I), f"{end} is not in `bus`")
    isolated = table[ends].isin(bus.BUS_I[bus.BUS_TYPE == _ISOLATED].to_numpy()).any(axis=1)
    return table[(table[status] > 0) & ~isolated]


def _add_buses(network: pypsa.Network, bus: pd.DataFrame) -> None:
    names = bus_names(bus.BUS_I)
    labels = {"label": bus.label} if "label" in bus else {}
    add_components(
        network, "Bus", names, v_nom=bus.BASE_KV.where(bus.BASE_KV > 0, 1.0), carrier="AC", **labels
    )
    loaded = bus.PD != 0
    add_components(network, "Load", names[loaded], bus=names[loaded], p_set=bus.PD[loaded])
    # PyPSA's optimiser does not see shunts. At 1 per unit they draw a fixed power.
    leaks = bus.GS != 0
    add_components(network, "Load", names[leaks] + " shunt", bus=names[leaks], p_set=bus.GS[leaks])


def _add_dc_lines(network: pypsa.Network, dcline: pd.DataFrame, fields: dict[str, Any]) -> float:
    """Add links that deliver PF - (LOSS0 + LOSS1 * PF), and return their constant cost."""
    bus0, bus1, lossy = bus_names(dcline.F_BUS), bus_names(dcline.T_BUS), dcline.LOSS0 != 0
    add_components(
        network, "Load", row_names(dcline)[lossy] + " loss", bus=bus1[lossy], p_set=dcline.LOSS0[lossy]
    )
    return _add_dispatchable(
        network, "Link", dcline, fields, bus0=bus0, bus1=bus1, efficiency=1 - dcline.LOSS1, carrier="DC"
    )


def _add_dispatchable(
    network: pypsa.Network, kind: str, table: pd.DataFrame, fields: dict[str, Any], **attributes: Any
) -> float:
    """Add generators or links with their bounds and costs, and return the cost that is constant."""
    require(table, table.PMIN <= table.PMAX, "PMIN exceeds PMAX")
    costs = read_costs(read_matrix(fields, f"{table.index.name}cost"), table)
    add_components(
        network,
        kind,
        row_names(table),
        marginal_cost=costs.linear,
        marginal_cost_quadratic=costs.quadratic,
        **power_range(table.PMIN.to_numpy()[None], table.PMAX.to_numpy()[None]),
        **attributes,
    )
    add_kinks(network, kind, costs.curves)
    return float(costs.constant.sum())
