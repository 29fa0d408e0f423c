"""Everything whose power is given becomes a ``Load``; one that feeds in has a negative ``p_set``."""

import warnings

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray

from pypsa_ward.adapters.pandapower.bus_branch import BusBranchModel
from pypsa_ward.adapters.pandapower.dispatchable import add_with_power
from pypsa_ward.adapters.pandapower.naming import element_names, listed
from pypsa_ward.adapters.pandapower.optional import Net
from pypsa_ward.adapters.pandapower.time_series import Profiles
from pypsa_ward.errors import WardWarning

# What a positive p_mw means in each table: +1 feeds in, -1 consumes.
DIRECTION = {
    "ext_grid": 1,
    "gen": 1,
    "sgen": 1,
    "load": -1,
    "storage": -1,
    "motor": -1,
    "ward": -1,
    "xward": -1,
}
LOAD_TABLES = ("load", "sgen", "storage", "motor", "ward", "xward")


def is_controllable(net: Net, table: str) -> NDArray[np.bool_]:
    """Say which elements ``rundcopp`` may dispatch.

    It fills the gaps of the other tables with False, but casts ``gen.controllable`` as it stands: None
    is false and NaN is true. It cannot cast ``pd.NA``, which gets the default of ``create_gen``.
    """
    elements = net[table]
    if table not in ("gen", "sgen", "load", "storage") or "controllable" not in elements:
        return np.full(len(elements), table in ("ext_grid", "gen"))
    flags = elements.controllable.to_numpy(dtype=object)
    if table == "gen":
        return np.array([flag is pd.NA or bool(flag) for flag in flags], dtype=bool)
    return np.where(pd.isna(flags), False, flags).astype(bool)


def add_loads(network: pypsa.Network, model: BusBranchModel, profiles: Profiles, *, setpoints: bool) -> None:
    """Add what is fixed in ``rundcopp``, or with `setpoints` what is fixed in ``rundcpp``."""
    for table in LOAD_TABLES:
        chosen = model.is_live(table) & (setpoints | ~is_controllable(model.net, table))
        if not chosen.any():
            continue
        elements = model.net[table][chosen]
        p_set = -DIRECTION[table] * _power(profiles, table, clip=table == "sgen" and not setpoints)
        names, buses = element_names(table, elements.index), model.bus_names(elements.bus)
        add_with_power(network, "Load", names, {"p_set": p_set[:, chosen]}, bus=buses, carrier=table)

    # PyPSA's optimiser ignores shunt impedances. This is their sum at each bus, with those of the wards.
    shunts = model.buses.shunt_mw[model.buses.shunt_mw != 0]
    power = {"p_set": shunts.to_numpy()[np.newaxis]}
    add_with_power(network, "Load", shunts.index + "_shunt", power, bus=shunts.index.array, carrier="shunt")


def warn_of_omitted_power(model: BusBranchModel) -> None:
    """Name the elements in service that pandapower's DC calculations leave out without a word."""
    net = model.net
    cut_off: list[str] = []
    for table in DIRECTION:
        in_service = net[table].in_service.to_numpy(bool) & net.bus.in_service[net[table].bus].to_numpy(bool)
        cut_off.extend(element_names(table, net[table].index[in_service & ~model.is_live(table)]))
    asymmetric = [
        name
        for table in ("asymmetric_load", "asymmetric_sgen")
        for name in element_names(table, net[table].index[model.is_live(table)])
    ]
    for names, cause in ((cut_off, "no connection to a slack"), (asymmetric, "asymmetric")):
        if names:
            warnings.warn(f"{listed(names)}: {cause}, so left out as in rundcpp", WardWarning, stacklevel=3)


def _power(profiles: Profiles, table: str, *, clip: bool) -> NDArray[np.float64]:
    if table in ("ward", "xward"):
        return profiles.values(table, "ps_mw")
    if table == "motor":
        p_mw = profiles.values(table, "pn_mech_mw") * profiles.values(table, "loading_percent")
        p_mw = p_mw / profiles.values(table, "efficiency_percent")
    else:
        p_mw = profiles.values(table, "p_mw")
    if clip:
        lower, upper = profiles.values(table, "min_p_mw", -np.inf), profiles.values(table, "max_p_mw", np.inf)
        p_mw = np.clip(p_mw, lower, upper)
    return p_mw * profiles.values(table, "scaling")
