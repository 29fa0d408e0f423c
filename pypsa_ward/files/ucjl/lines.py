"""Transmission lines, which format 0.5 calls branches, and their contingencies."""

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray

from pypsa_ward.adapters.pypsa.adding import add_components
from pypsa_ward.adapters.pypsa.operating.soft_limits import PENALTY
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import option
from pypsa_ward.files.omissions import first_few, warn, warn_about
from pypsa_ward.files.ucjl.section import Section

_PENALTY = "Flow limit penalty ($/MW)"
_DEFAULT_PENALTY = 5000.0
_ANGLES = ("Angle difference min (rad)", "Angle difference max (rad)")


def add_lines(
    network: pypsa.Network, lines: Section, buses: pd.Index, base_mva: float, soft_limits: bool | None
) -> None:
    """Add the lines. With buses of 1 kV, a reactance in ohms is also one per unit of 1 MVA."""
    susceptance = _read_susceptance(lines)
    rating, emergency = _read_limit(lines, "Normal"), _read_limit(lines, "Emergency")
    limit = np.minimum(rating, _angle_room(lines) * base_mva * abs(susceptance))
    unlimited = np.isinf(limit).all(axis=0)
    s_nom = np.where(unlimited, np.inf, np.where(np.isinf(limit), 1.0, limit).max(axis=0))
    add_components(
        network,
        "Line",
        lines.names,
        bus0=lines.references("Source bus", buses),
        bus1=lines.references("Target bus", buses),
        carrier="AC",
        x=1 / susceptance,
        s_nom=s_nom,
        s_max_pu=np.divide(limit, s_nom, out=np.ones_like(limit), where=~unlimited & (s_nom > 0)),
    )
    if np.isfinite(emergency).any():
        network.lines["s_nom_emergency"] = emergency.min(axis=0)
    warn_about(
        lines.names[(emergency != emergency[0]).any(axis=0)],
        "the emergency limits of {} vary, and s_nom_emergency holds the lowest; the cost can be higher",
    )
    penalty = _read_penalty(lines, np.isfinite(np.minimum(rating, emergency)), soft_limits)
    warn_about(
        lines.names[(~np.isnan(penalty) & (limit < rating)).any(axis=0)],
        "the angle limits of {} are tighter than the flow limits and become soft too; the cost can be lower",
    )
    if not np.isnan(penalty).all():
        network.lines[PENALTY] = penalty[0]
        if (varies := ~np.isclose(penalty, penalty[0], rtol=0, atol=0, equal_nan=True).all(axis=0)).any():
            series = np.nan_to_num(penalty[:, varies], nan=np.inf)
            Tables(network).write("Line", PENALTY, series, lines.names[varies])


def _read_penalty(
    lines: Section, limited: NDArray[np.bool_], soft_limits: bool | None
) -> NDArray[np.float64]:
    """Return the price of an overload, or NaN where the limit is hard."""
    penalty, stated = lines.series(_PENALTY, _DEFAULT_PENALTY), lines.states(_PENALTY)
    if soft_limits is None and (hard := first_few(list(lines.names[limited.any(axis=0) & ~stated]))):
        cause = f"the limits of {hard} state no penalty and are read as hard, so the cost can be higher; "
        effect = f" gives UnitCommitment.jl's soft flow limits at {_DEFAULT_PENALTY:g} $/MW"
        warn(cause + option("soft_limits", True) + effect)
    soft = stated if soft_limits is None else soft_limits
    return np.where(limited & (penalty >= 0) & soft, penalty, np.nan)


def join_buses(network: pypsa.Network, buses: pd.Index) -> None:
    """Tie all buses to the first without a limit: an instance without lines has one balance."""
    ends = {"bus0": buses[0], "bus1": buses[1:]}
    add_components(network, "Line", buses[1:] + " tie", carrier="AC", x=1.0, s_nom=np.inf, **ends)


def _read_susceptance(lines: Section) -> NDArray[np.float64]:
    if lines.title != "Branches":
        susceptance = lines.numbers("Susceptance (S)")
        lines.require(susceptance != 0, "Susceptance (S)", "is zero; remove the line")
        return susceptance
    r, x = lines.numbers("Resistance (p.u.)", 0.0), lines.numbers("Reactance (p.u.)")
    lines.require(x != 0, "Reactance (p.u.)", "is zero, which gives no DC flow")
    tapped = (lines.numbers("Tap ratio (p.u.)", 1.0) != 1) | (lines.numbers("Phase shift (rad)", 0.0) != 0)
    warn_about(
        lines.names[tapped],
        "the taps and phase shifts of {} are left out, as in UnitCommitment.jl's DC models",
    )
    return x / (r**2 + x**2)


def _read_limit(lines: Section, state: str) -> NDArray[np.float64]:
    """Return a flow limit, which format 0.5 states in MVA and the others in MW."""
    keys = [f"{state} flow limit ({unit})" for unit in ("MW", "MVA")]
    lines.require(~(lines.states(keys[0]) & lines.states(keys[1])), keys[0], "is also stated in MVA")
    limit = np.full((lines.periods, len(lines.entries)), np.inf)
    for key in keys:
        if lines.states(key).any():
            limit = np.minimum(limit, lines.series(key, np.inf))
            lines.require(limit >= 0, key, "must not be negative")
    return limit


def _angle_room(lines: Section) -> NDArray[np.float64]:
    """Return the angle in radians that each line may open."""
    backward, forward = -lines.numbers(_ANGLES[0], -np.inf), lines.numbers(_ANGLES[1], np.inf)
    lines.require(forward >= -backward, _ANGLES[0], "exceeds the maximum")
    warn_about(
        lines.names[~np.isclose(backward, forward, rtol=1e-9, atol=0)],
        "the angle limits of {} differ by direction; only the wider one counts, so the cost can be lower",
    )
    return np.maximum(backward, forward)


def record_contingencies(network: pypsa.Network, contingencies: Section, title: str) -> None:
    """List the outages of single lines, of the section `title`, in ``network.meta["contingencies"]``."""
    known = set(network.lines.index)
    key = "Affected branches" if contingencies.states("Affected branches").any() else "Affected lines"
    outages, others = {}, []
    affected = (contingencies.raw(field, []) for field in (key, "Affected generators", "Affected units"))
    for name, lines, generators, units in zip(contingencies.names, *affected, strict=True):
        if not isinstance(lines, list) or not all(isinstance(line, str) and line in known for line in lines):
            contingencies.refuse(name, key, f'must be a list of names from "{title}"')
        if generators or units or len(set(lines)) > 1:
            others.append(name)
        elif lines:
            outages[lines[0]] = name
    if outages:
        network.meta["contingencies"] = list(outages)
        if "s_nom_emergency" not in network.lines:
            network.lines["s_nom_emergency"] = np.inf
        without = "without " + option("branch_outages", "case", 'branch_outages="case"')
        warn(without + f", {first_few(list(outages.values()))} are left out; the cost can be lower")
    warn_about(others, "outages of generators or of several lines ({}) are left out; the cost can be lower")
