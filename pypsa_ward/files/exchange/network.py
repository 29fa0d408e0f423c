"""From pypowsybl's model of a grid to a network with one snapshot and no costs."""

import re
import tempfile
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_ward.adapters.pypsa.adding import add_components, power_range, unused_names
from pypsa_ward.adapters.pypsa.phase_shift import make_phase_shifts_count
from pypsa_ward.errors import WardError
from pypsa_ward.files.causes import require_package
from pypsa_ward.files.exchange.branches import boundary_buses, branch_table
from pypsa_ward.files.limits import claim
from pypsa_ward.files.omissions import first_few, warn, warn_about

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
NO_LIMIT = 1e300  # pypowsybl takes no infinity, and writes the largest number for none
_BASE_MVA = 100.0
_SHORT_CIRCUIT_REACTANCE = 1e-6  # per unit of that base
_BYTES_PER_BYTE = 20  # pypowsybl's model and our tables, for a byte of text

# What a file holds and its network does not: the names or lines of each kind, for one warning.
Omissions = defaultdict[str, list[str]]


def load_grid(data: bytes, suffix: str) -> Any:
    """Return pypowsybl's model of a file, whose format it knows by the `suffix`."""
    pypowsybl = require_package("pypowsybl", "exchange")
    claim(_BYTES_PER_BYTE * len(data), "its grid")
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch) / f"grid{suffix}").write_bytes(data)
        try:
            return pypowsybl.network.load(path)
        except pypowsybl.PyPowsyblError as error:
            raise WardError(f"pypowsybl cannot read it: {str(error)[:200]}") from error


def from_powsybl(grid: Any, omitted: Omissions, idle: Collection[str] = ()) -> pypsa.Network:
    """Build the network of what is connected and not `idle`. Buses that closed switches join are one."""
    if grid.get_buses().empty:
        raise WardError("it holds no bus with equipment in service")
    kv = grid.get_buses().voltage_level_id.map(grid.get_voltage_levels().nominal_v)
    sections = grid.get_bus_breaker_view_buses(all_attributes=True)
    names = sections.index.to_series().groupby(sections.bus_id).first().reindex(kv.index)
    network = pypsa.Network()
    labels = names.map(sections["name"]).str.strip()
    add_components(network, "Bus", pd.Index(names), v_nom=kv, carrier="AC", label=labels)
    branches = branch_table(grid, names, kv)
    _add_branches(network, branches[~(branches.index.isin(idle) | branches.element.isin(idle))], omitted)

    def in_service(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(bus=table.bus_id.map(names)).dropna(subset="bus").drop(idle, errors="ignore")

    loads, units = in_service(grid.get_loads()), in_service(grid.get_generators())
    add_components(network, "Load", loads.index, bus=loads.bus, p_set=loads.p0.fillna(0.0))
    halves = in_service(grid.get_boundary_lines(all_attributes=True)).query("not paired")
    export = halves.p0 - grid.get_boundary_lines_generation().target_p.reindex(halves.index).fillna(0.0)
    exports = unused_names(halves.index, loads.index)
    add_components(network, "Load", exports, bus=boundary_buses(halves), p_set=export)
    low, high = _infinite_if_none(units.min_p), _infinite_if_none(units.max_p)
    bounds = power_range(low.to_numpy()[None], high.to_numpy()[None])
    add_components(network, "Generator", units.index, bus=units.bus, target_p=units.target_p, **bounds)
    stations = in_service(pd.concat([grid.get_vsc_converter_stations(), grid.get_lcc_converter_stations()]))
    _add_dc_lines(network, grid.get_hvdc_lines().drop(idle, errors="ignore"), stations.bus, omitted)

    warn_about(units.index, "this format holds no costs: {} cost nothing until you set their marginal_cost")
    shunts, shifters = in_service(grid.get_shunt_compensators()), grid.get_phase_tap_changers()
    omitted["generators whose output has no stated limit"].extend(units.index[np.isinf(high - low)])
    omitted["shunts whose active power is left out"].extend(shunts.index[shunts.g.abs() > 0])
    omitted["phase shifters that keep their angle"].extend(shifters.index[shifters.regulating])
    distinct = {kind: list(dict.fromkeys(own)) for kind, own in omitted.items() if own}
    if counts := [f"{kind}: {len(own)} ({first_few(own)})" for kind, own in distinct.items()]:
        warn(f"the network differs from the file in {'; '.join(counts)}")
    make_phase_shifts_count(network)
    return network


def _infinite_if_none(limits: pd.Series) -> pd.Series:
    return limits.where(limits.abs() < NO_LIMIT, np.copysign(np.inf, limits))


def _add_branches(network: pypsa.Network, table: pd.DataFrame, omitted: Omissions) -> None:
    inner = table[~table.bus1.isin(network.buses.index)].drop_duplicates("bus1")
    add_components(network, "Bus", pd.Index(inner.bus1), v_nom=inner.kv1, carrier="AC")
    raised = f"branches without a reactance, which got {_SHORT_CIRCUIT_REACTANCE:g} per unit"
    omitted[raised].extend(table.index[table.x == 0])
    omitted["branches that got the lowest of several ratings"].extend(table.index[table.several_ratings])
    table = table.assign(x=table.x.replace(0, _SHORT_CIRCUIT_REACTANCE / _BASE_MVA))
    lines, coils = table[~table.transforms], table[table.transforms]
    ohms = lines.assign(r=lines.r * lines.kv0**2, x=lines.x * lines.kv0**2)[["bus0", "bus1", "r", "x"]]
    add_components(network, "Line", lines.index, carrier="AC", s_nom=lines.rating, **ohms)
    # A transformer's impedance is per unit of its rating, which therefore has to be finite.
    s_nom = coils.rating.where(np.isfinite(coils.rating) & (coils.rating > 0), _BASE_MVA)
    own = coils.assign(r=coils.r * s_nom, x=coils.x * s_nom)[["bus0", "bus1", "r", "x", "phase_shift"]]
    limits = {"s_nom": s_nom, "s_max_pu": coils.rating / s_nom}
    add_components(network, "Transformer", coils.index, model="pi", **own, **limits)


def _add_dc_lines(network: pypsa.Network, lines: pd.DataFrame, buses: pd.Series, omitted: Omissions) -> None:
    """Add links, given the bus of each converter."""
    ends = pd.DataFrame({f"bus{end}": lines[f"converter_station{end + 1}_id"].map(buses) for end in (0, 1)})
    ends = ends.assign(p_nom=_infinite_if_none(lines.max_p)).dropna()
    add_components(network, "Link", ends.index, carrier="DC", p_min_pu=-1.0, **ends)
    omitted["DC lines that run either way without losses, free of their set point"].extend(ends.index)
    omitted["DC lines that have no limit, since none is stated"].extend(ends.index[np.isinf(ends.p_nom)])
