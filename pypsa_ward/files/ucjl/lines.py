"""Transmission lines and their contingencies."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_ward.adapters.pypsa.adding import add_components
from pypsa_ward.files.omissions import warn_about
from pypsa_ward.files.ucjl.section import Section

_NORMAL = "Normal flow limit (MW)"
_EMERGENCY = "Emergency flow limit (MW)"


def add_lines(network: pypsa.Network, lines: Section, buses: pd.Index) -> None:
    """Add the lines. With buses of 1 kV, a reactance in ohms is also one per unit of 1 MVA."""
    susceptance = lines.numbers("Susceptance (S)")
    lines.require(susceptance != 0, "Susceptance (S)", "is zero; remove the line")
    limit, emergency = lines.series(_NORMAL, np.inf), lines.series(_EMERGENCY, np.inf)
    lines.require(limit >= 0, _NORMAL, "must not be negative")
    lines.require(emergency >= 0, _EMERGENCY, "must not be negative")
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
    if lines.states(_EMERGENCY).any():
        network.lines["s_nom_emergency"] = emergency.min(axis=0)
    warn_about(
        lines.names[(emergency != emergency[0]).any(axis=0)],
        "the emergency limits of {} vary in time; s_nom_emergency holds the lowest",
    )
    warn_about(
        lines.names[lines.states("Flow limit penalty ($/MW)") & ~unlimited],
        "soft flow limits are not modelled: the limits of {} are hard, whatever their penalty",
    )


def record_contingencies(network: pypsa.Network, contingencies: Section) -> None:
    """List the outages of single lines in ``network.meta["contingencies"]``."""
    known = set(network.lines.index)
    outages, others = {}, []
    affected = zip(
        contingencies.raw("Affected lines", []), contingencies.raw("Affected generators", []), strict=True
    )
    for name, (lines, generators) in zip(contingencies.names, affected, strict=True):
        if not isinstance(lines, list) or not all(isinstance(line, str) and line in known for line in lines):
            contingencies.refuse(name, "Affected lines", 'must be a list of names from "Transmission lines"')
        if generators or len(set(lines)) > 1:
            others.append(name)
        elif lines:
            outages[lines[0]] = name
    if outages:
        network.meta["contingencies"] = list(outages)
    ratings = ', emergency_ratings="s_nom_emergency"' if "s_nom_emergency" in network.lines else ""
    warn_about(
        outages.values(),
        "the line contingencies ({}) count only if you ask for them: "
        f'optimize(network, branch_outages=network.meta["contingencies"]{ratings})',
    )
    warn_about(others, "contingencies of generators or of several lines are not modelled: {}")
