"""From pypowsybl's model of a grid to a network with one snapshot and no costs."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_ward.adapters.pypsa.adding import add_components, power_range, unused_names
from pypsa_ward.adapters.pypsa.phase_shift import make_phase_shifts_count
from pypsa_ward.files.exchange.branches import boundary_buses, branch_table
from pypsa_ward.files.omissions import warn_about

_BASE_MVA = 100.0
_SHORT_CIRCUIT_REACTANCE = 1e-6  # per unit of that base
_NO_LIMIT = 1e100  # pypowsybl writes the largest number for none


def from_powsybl(grid: Any) -> pypsa.Network:
    """Build the network of what is in service. Buses that closed switches join are one."""
    kv = grid.get_buses().voltage_level_id.map(grid.get_voltage_levels().nominal_v)
    sections = grid.get_bus_breaker_view_buses(all_attributes=True)
    names = sections.index.to_series().groupby(sections.bus_id).first().reindex(kv.index)
    network = pypsa.Network()
    labels = names.map(sections["name"]).str.strip()
    add_components(network, "Bus", pd.Index(names), v_nom=kv, carrier="AC", label=labels)
    _add_branches(network, branch_table(grid, names, kv))

    def in_service(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(bus=table.bus_id.map(names)).dropna(subset="bus")

    loads, units = in_service(grid.get_loads()), in_service(grid.get_generators())
    add_components(network, "Load", loads.index, bus=loads.bus, p_set=loads.p0)
    halves = in_service(grid.get_boundary_lines(all_attributes=True)).query("not paired")
    export = halves.p0 - grid.get_boundary_lines_generation().target_p.reindex(halves.index).fillna(0.0)
    exports = unused_names(halves.index, loads.index)
    add_components(network, "Load", exports, bus=boundary_buses(halves), p_set=export)
    low, high = (
        units[end].where(units[end].abs() < _NO_LIMIT, np.copysign(np.inf, units[end]))
        for end in ("min_p", "max_p")
    )
    bounds = power_range(low.to_numpy()[None], high.to_numpy()[None])
    add_components(network, "Generator", units.index, bus=units.bus, target_p=units.target_p, **bounds)
    stations = pd.concat([grid.get_vsc_converter_stations().bus_id, grid.get_lcc_converter_stations().bus_id])
    _add_dc_lines(network, grid.get_hvdc_lines(), stations.map(names))

    warn_about(units.index, "this format holds no costs: {} cost nothing until you set their marginal_cost")
    warn_about(in_service(grid.get_batteries()).index, "batteries are not modelled: {}")
    shunts = in_service(grid.get_shunt_compensators())
    warn_about(shunts.index[shunts.g.abs() > 0], "the active power of the shunts {} is left out")
    make_phase_shifts_count(network)
    return network


def _add_branches(network: pypsa.Network, table: pd.DataFrame) -> None:
    inner = table[~table.bus1.isin(network.buses.index)].drop_duplicates("bus1")
    add_components(network, "Bus", pd.Index(inner.bus1), v_nom=inner.kv1, carrier="AC")
    warn_about(
        table.index[table.x == 0],
        f"a DC flow needs a reactance, so {{}} got {_SHORT_CIRCUIT_REACTANCE:g} per unit in place of zero",
    )
    table = table.assign(x=table.x.replace(0, _SHORT_CIRCUIT_REACTANCE / _BASE_MVA))
    lines, coils = table[~table.transforms], table[table.transforms]
    ohms = {key: lines[key] * lines.kv0**2 for key in ("r", "x")}
    add_components(
        network,
        "Line",
        lines.index,
        bus0=lines.bus0,
        bus1=lines.bus1,
        carrier="AC",
        s_nom=lines.rating,
        **ohms,
    )
    # A transformer's impedance is per unit of its rating, which therefore has to be finite.
    s_nom = coils.rating.where(np.isfinite(coils.rating) & (coils.rating > 0), _BASE_MVA)
    add_components(
        network,
        "Transformer",
        coils.index,
        bus0=coils.bus0,
        bus1=coils.bus1,
        model="pi",
        r=coils.r * s_nom,
        x=coils.x * s_nom,
        s_nom=s_nom,
        s_max_pu=coils.rating / s_nom,
        phase_shift=coils["shift"],
    )


def _add_dc_lines(network: pypsa.Network, lines: pd.DataFrame, bus_of_station: pd.Series) -> None:
    ends = {f"bus{end}": lines[f"converter_station{end + 1}_id"].map(bus_of_station) for end in (0, 1)}
    lines = lines.assign(**ends).dropna(subset=list(ends))
    add_components(
        network,
        "Link",
        lines.index,
        bus0=lines.bus0,
        bus1=lines.bus1,
        carrier="DC",
        p_nom=lines.max_p,
        p_min_pu=-1.0,
    )
    warn_about(
        lines.index, "the DC lines {} may carry any flow up to their limit, either way and without losses"
    )
