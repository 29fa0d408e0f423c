"""Branches as lines and transformers."""

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray

from pypsa_ward.adapters.pypsa.adding import add_components
from pypsa_ward.files.matpower.tables import bus_names, require, row_names
from pypsa_ward.files.omissions import warn_about

_SHORT_CIRCUIT_REACTANCE = 1e-6  # per unit


def add_branches(network: pypsa.Network, branch: pd.DataFrame, base_mva: float) -> None:
    """Add the branches; one with a tap, a shift or two voltage levels is a transformer."""
    require(branch, branch.RATE_A >= 0, "RATE_A is negative")
    names = row_names(branch)
    warn_about(
        names[branch.BR_X == 0],
        f"a DC flow needs a reactance, so {{}} got {_SHORT_CIRCUIT_REACTANCE:g} per unit in place of zero",
    )
    branch = branch.assign(
        BR_X=branch.BR_X.replace(0, _SHORT_CIRCUIT_REACTANCE),
        TAP=branch.TAP.replace(0, 1),
        RATE_A=branch.RATE_A.replace(0, np.inf),
    )
    bus0, bus1 = bus_names(branch.F_BUS), bus_names(branch.T_BUS)
    kv0, kv1 = network.buses.v_nom[bus0].to_numpy(), network.buses.v_nom[bus1].to_numpy()
    transforms = (branch.TAP != 1).to_numpy() | (branch.SHIFT != 0).to_numpy() | (kv0 != kv1)

    limit = _flow_limits(branch, base_mva)
    s_nom = np.where(np.isfinite(branch.RATE_A), branch.RATE_A, limit)
    # A transformer's impedance is per unit of its rating, which therefore has to be finite.
    s_nom = np.where(transforms & np.isinf(s_nom), base_mva, s_nom)
    impedance_base = np.where(transforms, s_nom, kv0**2) / base_mva
    columns = {
        "bus0": bus0,
        "bus1": bus1,
        "r": branch.BR_R.to_numpy() * impedance_base,
        "x": branch.BR_X.to_numpy() * impedance_base,
        "b": branch.BR_B.to_numpy() / impedance_base,
        "s_nom": s_nom,
        "s_max_pu": np.divide(limit, s_nom, out=np.ones_like(limit), where=limit != s_nom),
    }
    lines = {key: values[~transforms] for key, values in columns.items()}
    add_components(network, "Line", names[~transforms], carrier="AC", **lines)
    columns |= {"tap_ratio": branch.TAP.to_numpy(), "phase_shift": branch.SHIFT.to_numpy()}
    transformers = {key: values[transforms] for key, values in columns.items()}
    add_components(network, "Transformer", names[transforms], model="pi", **transformers)


def _flow_limits(branch: pd.DataFrame, base_mva: float) -> NDArray[np.float64]:
    """Return the ratings in MW, lowered where the limit on the angle difference comes first."""
    unset = (branch.ANGMIN == 0) & (branch.ANGMAX == 0)
    lowest = np.where(unset | ~(branch.ANGMIN > -360), -np.inf, branch.ANGMIN)
    highest = np.where(unset | ~(branch.ANGMAX < 360), np.inf, branch.ANGMAX)
    mw_per_radian = base_mva / (branch.BR_X * branch.TAP).abs().to_numpy()
    room = np.deg2rad([highest - branch.SHIFT, branch.SHIFT - lowest]) * mw_per_radian  # in each direction
    room = np.minimum(room, branch.RATE_A.to_numpy())
    require(branch, room.max(axis=0) > 0, "ANGMIN and ANGMAX leave no room for a flow")
    warn_about(
        row_names(branch)[~np.isclose(room[0], room[1], rtol=1e-9, atol=0)],
        "the angle limits of {} differ by direction; only the wider one is modelled",
    )
    return room.max(axis=0)
