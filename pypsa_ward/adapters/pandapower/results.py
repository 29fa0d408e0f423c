"""Write the solution of a converted network into the result tables of its net."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray

from pypsa_ward.adapters.pandapower import compat
from pypsa_ward.adapters.pandapower.bus_branch import BusBranchModel, bus_branch_model
from pypsa_ward.adapters.pandapower.loads import DIRECTION
from pypsa_ward.adapters.pandapower.naming import element_names, listed
from pypsa_ward.adapters.pandapower.optional import Net, with_plain_tables
from pypsa_ward.adapters.pandapower.solved import remember
from pypsa_ward.adapters.pandapower.units import UNIT_TABLES
from pypsa_ward.errors import WardError


@dataclass(frozen=True)
class Solution:
    """The results of a solved network, in pandapower's terms. Arrays have a row per snapshot."""

    network: pypsa.Network
    snapshots: pd.Index
    model: BusBranchModel

    def read(self, component: str, attribute: str, names: pd.Index, fill: float = 0.0) -> NDArray[np.float64]:
        """Return a result for the given names, with `fill` for those that have none."""
        frame = self.network.components[component].dynamic[attribute]
        return frame.reindex(index=self.snapshots, columns=names, fill_value=fill).to_numpy(float)

    def power(self, table: str) -> NDArray[np.float64]:
        """Return ``p_mw`` of each element, whether it became a load, a generator or several."""
        names = element_names(table, self.model.net[table].index)
        generators = self.network.generators.index
        owner = names.get_indexer(generators.str.replace(r"_segment_\d+$", "", regex=True))
        loads = self.network.loads.index.intersection(names)
        fed_in = np.zeros((len(self.snapshots), len(names)))
        demand = self.network.get_switchable_as_dense("Load", "p_set", self.snapshots, loads)[loads]
        fed_in[:, names.get_indexer(loads)] = -demand.to_numpy(float)
        np.add.at(fed_in.T, owner[owner >= 0], self.read("Generator", "p", generators[owner >= 0]).T)
        return DIRECTION[table] * fed_in + 0.0  # no negative zeros

    def dc_line_power(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the power taken at the from and at the to end of each DC line."""
        names = element_names("dcline", self.model.net.dcline.index)
        loss = self.network.loads.p_set.reindex(names + "_loss", fill_value=0.0).to_numpy()
        return self.read("Link", "p0", names), self.read("Link", "p1", names) + loss

    def angles_and_flows(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return degrees by bus and MW by branch, for all rows of pandapower's matrices.

        PyPSA's own angles have another reference, and under 1.2 they leave out phase shifts.
        """
        model, names = self.model, self.model.branches.index
        p0 = self.read("Line", "p0", names) + self.read("Transformer", "p0", names)
        radians, live_flows = model.power_flow(p0 @ model.incidence(), model.first_slacks())
        flows = np.zeros((len(self.snapshots), len(model.ppc["branch"])))
        flows[:, model.branches.row] = live_flows
        return self._with_dead_buses(np.rad2deg(radians)), flows

    def prices(self) -> NDArray[np.float64]:
        """Return the price at each bus of the net. An integer problem has none."""
        prices = self.read("Bus", "marginal_price", self.model.buses.index)
        is_committed = self.network.generators.committable.any() or self.network.links.committable.any()
        if is_committed and not prices.any():  # PyPSA writes zeros where the solver gave no duals
            prices = np.full_like(prices, np.nan)
        return self._with_dead_buses(prices)[:, self.model.positions(self.model.net.bus.index)]

    def status(self) -> NDArray[np.float64]:
        """Return 1 where a gen is on and 0 where it is off."""
        names = element_names("gen", self.model.net.gen.index)
        status = np.tile(self.model.is_live("gen").astype(float), (len(self.snapshots), 1))
        for component in ("Generator", "Link"):
            units = self.network.components[component].static
            committed = names.isin(units.index[units.committable])
            status[:, committed] = self.read(component, "status", names[committed], fill=1.0)
        return status

    def costs(self) -> NDArray[np.float64]:
        """Return the cost of each snapshot."""
        total = np.full(len(self.snapshots), self.network.meta.get("constant_cost", 0.0))
        for component, attribute in (("Generator", "p"), ("Link", "p0")):
            units = self.network.components[component].static
            p = self.read(component, attribute, units.index)
            total += p @ units.marginal_cost.to_numpy() + p**2 @ units.marginal_cost_quadratic.to_numpy()
            units = units[units.committable]
            for event, cost in (("status", "stand_by"), ("start_up", "start_up"), ("shut_down", "shut_down")):
                total += self.read(component, event, units.index) @ units[f"{cost}_cost"].to_numpy()
        return total

    def _with_dead_buses(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        dead = len(self.model.ppc["bus"]) - len(self.model.buses)
        return np.pad(values, ((0, 0), (0, dead)), constant_values=np.nan)


@with_plain_tables
def write_results(net: Net, solved: pypsa.Network, *, snapshots: Sequence[Any] | None = None) -> None:
    """Fill the result tables of `net` as ``rundcopp`` does.

    With several snapshots, the tables show the last one, as after ``run_timeseries``, and ``res_cost`` is
    the total. ``net.res_time_series`` maps keys such as ``"res_gen.p_mw"`` to a row per snapshot.

    Parameters
    ----------
    net
        Changed in place.
    solved
        The network that ``from_pandapower`` made of `net`, optimised.
    snapshots
        Those that were optimised, if not all.
    """
    model = bus_branch_model(net)
    if not solved.is_solved:
        raise WardError("the network has no results to write; optimise it first")
    branches = model.branches.query("bus0 != bus1").index
    missing = branches.difference(solved.lines.index).difference(solved.transformers.index)
    if not (missing := missing.union(model.buses.index.difference(solved.buses.index))).empty:
        raise WardError(f"the network lacks {listed(missing)}; if it is a reduced one, expand it first")

    solution = Solution(solved, solved.snapshots if snapshots is None else pd.Index(snapshots), model)
    angles, flows = solution.angles_and_flows()
    series = _time_series(solution, angles, flows)
    net.update(_tables(solution, series, angles[-1], flows[-1]))
    prices = series["res_bus.lam_p"].iloc[-1]
    net["res_bus"] = net.res_bus.assign(lam_p=prices, lam_q=prices * 0.0)
    net["res_cost"] = float(series["res_cost"].cost.sum())
    net["res_time_series"] = series
    net["converged"], net["OPF_converged"] = False, True
    remember(net, solved)


def _time_series(
    solution: Solution, angles: NDArray[np.float64], flows: NDArray[np.float64]
) -> dict[str, pd.DataFrame]:
    model, net = solution.model, solution.model.net
    values = {(table, "p_mw"): solution.power(table) for table in UNIT_TABLES}
    values["gen", "status"] = solution.status()
    values["dcline", "p_from_mw"], values["dcline", "p_to_mw"] = solution.dc_line_power()
    values["bus", "va_degree"] = angles[:, model.positions(net.bus.index)]
    values["bus", "lam_p"] = solution.prices()

    def flows_of(table: str) -> NDArray[np.float64]:
        return flows[:, slice(*compat.branch_rows(net).get(table, (0, 0)))]

    for table, column in (("line", "p_from_mw"), ("trafo", "p_hv_mw"), ("impedance", "p_from_mw")):
        values[table, column] = flows_of(table)
    for winding, sign, p_mw in zip(
        ("hv", "mv", "lv"), (1, -1, -1), np.hsplit(flows_of("trafo3w"), 3), strict=True
    ):
        values["trafo3w", f"p_{winding}_mw"] = sign * p_mw
    at_one_mw = _extract(model, angles[-1], np.ones(flows.shape[1]))  # loading is proportional to the flow
    for table in ("line", "trafo"):
        per_mw = at_one_mw[f"res_{table}"].loading_percent.to_numpy(float)
        values[table, "loading_percent"] = abs(flows_of(table)) * per_mw

    series = {
        f"res_{table}.{column}": pd.DataFrame(array, index=solution.snapshots, columns=net[table].index)
        for (table, column), array in values.items()
    }
    return series | {"res_cost": pd.DataFrame({"cost": solution.costs()}, index=solution.snapshots)}


def _tables(
    solution: Solution,
    series: dict[str, pd.DataFrame],
    angles: NDArray[np.float64],
    flows: NDArray[np.float64],
) -> dict[str, pd.DataFrame]:
    """Make the last snapshot's dispatch the set-points of the private net, and return its result tables."""
    from pandapower.pypower.idx_gen import PG

    def last(key: str) -> NDArray[np.float64]:
        return series[key].to_numpy()[-1]

    net, ppc = solution.model.net, solution.model.ppc
    for table in ("sgen", "load", "storage"):
        net[table] = net[table].assign(p_mw=last(f"res_{table}.p_mw"), scaling=1.0)
    for table in ("ward", "xward"):
        net[table]["ps_mw"] = solution.power(table)[-1]
    dc_line_ends = -np.column_stack([last("res_dcline.p_to_mw"), last("res_dcline.p_from_mw")]).ravel()
    generation = {"ext_grid": last("res_ext_grid.p_mw"), "gen": np.r_[last("res_gen.p_mw"), dc_line_ends]}
    for table, p_mw in generation.items():
        ppc["gen"][compat.generator_rows(net, table), PG] = p_mw[compat.is_live(net, table)]
    return _extract(solution.model, angles, flows)


def _extract(
    model: BusBranchModel, angles: NDArray[np.float64], flows: NDArray[np.float64]
) -> dict[str, pd.DataFrame]:
    """Let pandapower derive its result tables from one set of angles and flows."""
    from pandapower.pypower.idx_brch import PF, PT
    from pandapower.pypower.idx_bus import VA, VM

    net, ppc = model.net, model.ppc
    ppc["bus"][:, VM], ppc["bus"][:, VA] = 1.0, angles
    ppc["branch"][:, PF], ppc["branch"][:, PT] = flows, -flows
    return compat.result_tables(net, ppc)
