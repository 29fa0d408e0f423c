"""pandapower's own bus-branch model of a net, with a name on every row.

Switches, taps, star points and isolated parts are resolved by the code behind ``rundcpp``, so its
conventions hold by construction.
"""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pypsa_ward.adapters.pandapower import compat
from pypsa_ward.adapters.pandapower.naming import element_names, listed
from pypsa_ward.adapters.pandapower.optional import Net, is_pandapower, require_pandapower
from pypsa_ward.errors import WardError

# Ratio of resistance to reactance in a switch with `z_ohm`: the two functions differ in their default.
RUNDCPP_SWITCH_RX = 2.0
RUNDCOPP_SWITCH_RX = 0.5

UNLIMITED_RATING = 1e10  # MW; from here up, and at zero, rundcopp sets no limit
UNSUPPORTED_TABLES = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc")


@dataclass(frozen=True)
class BusBranchModel:
    """The energised part of a net. Both frames are indexed by name, and buses are referred to by position."""

    net: Net  # a private copy, which carries pandapower's look-up tables
    ppc: dict[str, Any]  # pandapower's matrices; they include the dead rows
    buses: pd.DataFrame  # v_nom, shunt_mw, is_slack, angle (the set-point of a slack, in radians)
    branches: pd.DataFrame  # table, row (in ppc), bus0, bus1, r, x (per unit of 1 MVA), tap, degrees, limit

    def is_live(self, table: str) -> NDArray[np.bool_]:
        """Say which elements of a table are in service at an energised bus."""
        return compat.is_live(self.net, table)[: len(self.net[table])]

    def positions(self, buses: pd.Series | pd.Index) -> NDArray[np.intp]:
        """Return where pandapower's buses went. A dead bus has a position past the last one."""
        return compat.bus_rows(self.net)[buses.to_numpy(dtype=np.int64)]

    def bus_names(self, buses: pd.Series) -> NDArray[Any]:
        """Return the names of energised pandapower buses."""
        return self.buses.index.to_numpy()[self.positions(buses)]

    def incidence(self) -> sparse.csr_array:
        """Return the branch-by-bus matrix with +1 at `bus0` and -1 at `bus1`."""
        buses = sparse.eye_array(len(self.buses), format="csr")
        return buses[self.branches.bus0.to_numpy()] - buses[self.branches.bus1.to_numpy()]

    def first_slacks(self) -> NDArray[np.intp]:
        """Return the one slack bus of each island whose angle ``rundcopp`` holds."""
        incidence = abs(self.incidence())
        _, island = connected_components(incidence.T @ incidence, directed=False)
        slacks = np.flatnonzero(self.buses.is_slack)
        return slacks[np.unique(island[slacks], return_index=True)[1]]

    def power_flow(
        self, injections: NDArray[np.float64], slacks: NDArray[np.intp]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return angles and flows, a row per snapshot, with the `slacks` held at their set angles."""
        incidence = self.incidence()
        susceptance = 1 / (self.branches.x * self.branches.tap).to_numpy()
        shift = np.deg2rad(self.branches.degrees.to_numpy())
        laplacian = (incidence.T @ sparse.diags_array(susceptance) @ incidence).tocsr()

        angles = np.zeros_like(injections)
        angles[:, slacks] = self.buses.angle.to_numpy()[slacks]
        free = np.setdiff1d(np.arange(len(self.buses)), slacks)
        if free.size:
            mismatch = injections + (susceptance * shift) @ incidence - angles @ laplacian
            angles[:, free] = splu(laplacian[free][:, free].tocsc()).solve(mismatch[:, free].T).T
        return angles, (angles @ incidence.T - shift) * susceptance


def bus_branch_model(net: Net, switch_rx_ratio: float = RUNDCOPP_SWITCH_RX) -> BusBranchModel:
    """Run pandapower's conversion on a copy of `net`."""
    require_pandapower()
    _refuse_unsupported(net)
    net = _private_copy(net)
    try:
        ppc, energised = compat.convert(net, switch_rx_ratio)
    except (UserWarning, ValueError, KeyError, IndexError, FloatingPointError) as error:
        raise WardError(f"pandapower cannot build a power flow model of this net: {error!r}") from error

    branches = _branches(net, ppc, energised["internal"]["branch_is"])
    return BusBranchModel(net, ppc, _buses(net, energised["bus"], branches), branches)


def _refuse_unsupported(net: Net) -> None:
    if not is_pandapower(net):
        raise WardError(f"expected a pandapower net, not {type(net).__name__}")
    for table in UNSUPPORTED_TABLES:
        if table in net and net[table].in_service.any():
            names = element_names(table, net[table].query("in_service").index)
            raise WardError(
                f"{listed(names)}: the {table} table is not modelled; "
                "take these out of service, or replace them by a dcline or an impedance"
            )
    if not (net.ext_grid.in_service.any() or (net.gen.slack & net.gen.in_service).any()):
        raise WardError("the net has no slack; add an ext_grid, or set slack=True on a gen")


def _private_copy(net: Net) -> Net:
    """Copy the tables but not the objects in them: a deep copy would duplicate every data source."""
    private = copy.copy(net)
    for key, value in net.items():
        if isinstance(value, pd.DataFrame):
            private[key] = value.copy()
    for table in ("line", "trafo", "trafo3w"):
        if "max_loading_percent" not in private[table]:
            private[table]["max_loading_percent"] = 0.0  # unlimited; without the column it would be 100 MW
    private.ssc["in_service"] = False  # reactive only, and its inner bus hangs on no branch
    return private


def _branches(net: Net, ppc: dict[str, Any], live: NDArray[np.bool_]) -> pd.DataFrame:
    from pandapower.pypower.idx_brch import BR_R, BR_X, F_BUS, RATE_A, SHIFT, T_BUS, TAP

    names: list[str] = []
    tables: list[str] = []
    for table, (start, end) in compat.branch_rows(net).items():
        index = compat.switches_with_impedance(net) if table == "switch" else net[table].index
        for winding in ("_hv", "_mv", "_lv") if table == "trafo3w" else ("",):
            names.extend(element_names(table, index, winding))
        tables.extend([table] * (end - start))

    matrix = ppc["branch"].real
    rating = matrix[:, RATE_A]
    branches = pd.DataFrame(
        {
            "table": np.array(tables, dtype=object),
            "row": np.arange(len(matrix)),
            "bus0": matrix[:, F_BUS].astype(np.intp),
            "bus1": matrix[:, T_BUS].astype(np.intp),
            "r": matrix[:, BR_R] / net.sn_mva,
            "x": matrix[:, BR_X] / net.sn_mva,
            "tap": np.where(matrix[:, TAP] == 0, 1.0, matrix[:, TAP]),
            "degrees": matrix[:, SHIFT],
            "limit": np.where((rating != 0) & (rating < UNLIMITED_RATING), rating, np.inf),
        },
        index=pd.Index(names, dtype=object),
    )[live]
    broken = (branches.x == 0) | ~np.isfinite(branches.x * branches.tap + branches.degrees)
    if broken.any():
        raise WardError(
            f"{listed(branches.index[broken])}: the reactance is zero or not a number; "
            "correct it, or join the buses with a closed switch"
        )
    return branches


def _buses(net: Net, matrix: NDArray[np.float64], branches: pd.DataFrame) -> pd.DataFrame:
    from pandapower.pypower.idx_bus import BASE_KV, BUS_TYPE, GS, REF, VA

    # Later rules win. Buses that pandapower adds are named after their branch, the star point of a
    # three-winding transformer after that, and buses fused by switches after the lowest index.
    lookup = compat.bus_rows(net)
    names = dict(zip(branches.bus0, branches.index + "_from", strict=True))
    names.update(zip(branches.bus1, branches.index + "_to", strict=True))
    stars = compat.star_points(net)
    names.update(zip(lookup[stars], element_names("trafo3w", net.trafo3w.index, "_star"), strict=True))
    descending = np.sort(net.bus.index.to_numpy())[::-1]
    names.update(zip(lookup[descending], element_names("bus", descending), strict=True))
    return pd.DataFrame(
        {
            "v_nom": matrix[:, BASE_KV],
            "shunt_mw": matrix[:, GS],
            "is_slack": matrix[:, BUS_TYPE] == REF,
            "angle": np.deg2rad(matrix[:, VA]),
        },
        index=pd.Index([names[position] for position in range(len(matrix))], dtype=object),
    )
