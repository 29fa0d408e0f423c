"""From a parsed instance to a network: periods, buses, loads and the simple units."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray

from pypsa_ward.adapters.pypsa.adding import add_components, power_range, unused_names
from pypsa_ward.errors import WardError
from pypsa_ward.files.limits import LABEL_BYTES, claim
from pypsa_ward.files.omissions import did_you_mean, warn_about
from pypsa_ward.files.ucjl.lines import add_lines, join_buses, record_contingencies
from pypsa_ward.files.ucjl.reserves import add_reserves
from pypsa_ward.files.ucjl.section import Section
from pypsa_ward.files.ucjl.storage import add_storage
from pypsa_ward.files.ucjl.thermal import add_thermal_units

# The sections, each with the number of tables over time that reading it holds at once.
_TITLES = {
    "Buses": 5,
    "Generators": 12,
    "Transmission lines": 5,
    "Branches": 5,
    "Storage units": 12,
    "Price-sensitive loads": 6,
    "Shunt devices": 3,
    "Contingencies": 0,
}
_VERSIONS = ("0.1", "0.2", "0.3", "0.4", "0.5")
_INVESTMENT = "Investment cost ($)"
# Fields that change nothing in a DC model, or only matter to what is refused or has a warning of its own.
_IRRELEVANT = (
    r"reserve|voltage|MVAr|^Shunt |^(Type|Transformer|Reactance \(ohms\)|Susceptance \(p\.u\.\)"
    r"|Latitude|Longitude|Scenario (name|weight)|Investment cost.*|Max number of parallel circuits)$"
)


def from_ucjl(document: dict[str, Any], *, soft_limits: bool | None = None) -> pypsa.Network:
    """Build the network of a parsed instance, and warn of whatever is left out."""
    for title in ("Parameters", "Buses"):
        if not document.get(title):
            raise WardError(f'the section "{title}" is missing or empty')
    parameters = Section("Parameters", {"": document["Parameters"]})
    version = _read_version(parameters)
    periods, steps_per_hour = _read_periods(parameters)
    _check_titles(document)
    claim(periods * LABEL_BYTES, f"{periods:g} periods")
    sections = [_section(document, title, periods) for title in _TITLES]
    buses, generators, old_lines, branches, storage, flexible, shunts, contingencies = sections
    if old_lines.entries and branches.entries:
        raise WardError('it has both "Transmission lines" and "Branches"; keep one')
    lines = branches if branches.entries else old_lines
    base_mva = parameters.numbers("Base MVA", 100.0)[0]
    parameters.require([base_mva > 0], "Base MVA", "must be above zero")

    network = pypsa.Network()
    network.set_snapshots(pd.RangeIndex(periods))
    # The format charges costs per step, so the objective keeps its weight of one.
    hours = 1 / steps_per_hour
    network.snapshot_weightings[["objective", "stores", "generators"]] = 1.0, hours, hours

    load = buses.series("Load (MW)")
    loaded = load.any(axis=0)
    add_components(network, "Bus", buses.names, v_nom=1.0, carrier="AC")
    add_components(network, "Load", buses.names[loaded], bus=buses.names[loaded], p_set=load[:, loaded])
    _add_shunts(network, shunts, buses.names, base_mva)
    if lines.entries:
        add_lines(network, lines, buses.names, base_mva, soft_limits)
    else:
        join_buses(network, buses.names)

    types = np.array([str(value).strip().lower() for value in generators.raw("Type", "thermal")], dtype=str)
    generators.require(np.isin(types, ["thermal", "profiled"]), "Type", 'must be "Thermal" or "Profiled"')
    thermal, profiled = generators.only(types == "thermal"), generators.only(types == "profiled")
    add_thermal_units(network, thermal, buses.names, steps_per_hour)
    _add_profiled_units(network, profiled, buses.names)
    _add_price_sensitive_loads(network, flexible, buses.names)
    add_storage(network, storage, buses.names, steps_per_hour)
    penalty = parameters.series("Power balance penalty ($/MW)", 1000.0, periods)
    _add_shedding(network, buses.names, load.clip(min=0), penalty, "shedding", carrier="load")
    record_contingencies(network, contingencies, lines.title)
    holders = add_reserves(network, document.get("Reserves") or {}, thermal)
    if version == "0.5":
        _add_shedding(network, buses.names, load.clip(max=0), -penalty, "curtailment", carrier="curtailment")
    else:
        _warn_of_earlier_rules(network, buses.names[(load < 0).any(axis=0)], holders)
    for section in (parameters, buses, thermal, profiled, lines, storage, flexible, shunts, contingencies):
        section.warn_of_unread(_IRRELEVANT)
    return network


def _read_version(parameters: Section) -> str:
    stated = str(parameters.raw("Version", "0.2")[0])
    version = ".".join(stated.strip().removeprefix("v").split(".")[:2])
    problem = f"is {stated[:20]!r}; only formats up to {_VERSIONS[-1]} are read"
    parameters.require([version in _VERSIONS], "Version", problem)
    return version


def _warn_of_earlier_rules(network: pypsa.Network, injecting: pd.Index, holders: pd.Index) -> None:
    warn_about(injecting, "the negative loads of {} are curtailed only in format 0.5; the cost can be higher")
    lowest = network.get_switchable_as_dense("Generator", "p_min_pu")[holders].min()
    warn_about(
        holders[network.generators.ramp_limit_down[holders] < 1 - lowest],
        "{} ramp down from their output. Before version 0.5, UnitCommitment.jl's default formulation "
        "ramps down from output plus reserve, so the cost can be lower here",
    )


def _check_titles(document: dict[str, Any]) -> None:
    """Refuse an unknown section of entries, such as "Interfaces". One of plain values is a note."""
    notes = []
    for title, value in document.items():
        if title in ("Parameters", "Reserves", *_TITLES) or not isinstance(value, dict | list) or not value:
            continue
        hint = did_you_mean(title, ["Reserves", *_TITLES])
        entries = value.values() if isinstance(value, dict) else value
        if hint or any(isinstance(entry, dict) for entry in entries):
            raise WardError(
                f'the section "{title[:40]}"{hint} is not modelled and could change the optimum; '
                "remove it to solve without it"
            )
        notes.append(f'"{title}"')
    warn_about(notes, "unknown sections are not read: {}")


def _section(document: dict[str, Any], title: str, periods: int) -> Section:
    section = Section(title, document.get(title) or {}, periods)
    section.claim_tables(_TITLES[title])
    if section.states(_INVESTMENT).any():
        built = section.series(_INVESTMENT, 0.0) <= 0
        section.require(built, _INVESTMENT, "makes it a candidate, and investments are not read")
    return section


def _read_periods(parameters: Section) -> tuple[int, int]:
    """Return the number of periods, and how many of them make an hour."""
    step = parameters.numbers("Time step (min)", 60.0)[0]
    parameters.require([step >= 1 and 60 % step == 0], "Time step (min)", "must be a divisor of 60")
    minutes_per_unit = {"Time horizon (h)": 60, "Time horizon (min)": 1, "Time (h)": 60}
    stated = [key for key in minutes_per_unit if parameters.states(key)[0]]
    if len(stated) != 1:
        raise WardError('"Parameters" needs exactly one of "Time horizon (h)" and "Time horizon (min)"')
    periods = parameters.numbers(stated[0])[0] * minutes_per_unit[stated[0]] / step
    whole = periods >= 1 and abs(periods - round(periods)) < 1e-9
    parameters.require([whole], stated[0], "must be a positive, whole number of time steps")
    return round(periods), round(60 / step)


def _add_shunts(network: pypsa.Network, shunts: Section, buses: pd.Index, base_mva: float) -> None:
    """Add each as the load that it draws at 1 per unit."""
    drawn = shunts.numbers("Conductance (p.u.)", 0.0) * base_mva * (shunts.flags("Status", True) == 1)
    names = unused_names(shunts.names, network.loads.index)
    add_components(network, "Load", names, bus=shunts.references("Bus", buses), p_set=drawn)


def _add_profiled_units(network: pypsa.Network, units: Section, buses: pd.Index) -> None:
    low, high = units.series("Minimum power (MW)", 0.0), units.series("Maximum power (MW)")
    units.require(low <= high, "Minimum power (MW)", "exceeds the maximum")
    own = {"bus": units.references("Bus", buses), "marginal_cost": units.series("Cost ($/MW)")}
    add_components(network, "Generator", units.names, carrier="profiled", **own, **power_range(low, high))


def _add_price_sensitive_loads(network: pypsa.Network, loads: Section, buses: pd.Index) -> None:
    """Add each as a generator of negative output, whose negative cost is the revenue."""
    demand = loads.series("Demand (MW)")
    loads.require(demand >= 0, "Demand (MW)", "must not be negative")
    own = {"bus": loads.references("Bus", buses), "marginal_cost": loads.series("Revenue ($/MW)")}
    names, bounds = unused_names(loads.names, network.generators.index), power_range(-demand, 0 * demand)
    add_components(network, "Generator", names, carrier="price-sensitive load", **own, **bounds)


def _add_shedding(
    network: pypsa.Network, buses: pd.Index, load: NDArray[Any], price: NDArray[Any], word: str, carrier: str
) -> None:
    """Add generators that may each make up for a bus's `load`, which has one sign."""
    buses, load = buses[load.any(axis=0)], load[:, load.any(axis=0)]
    names = unused_names((f"{bus} {word}" for bus in buses), network.generators.index)
    bounds, cost = power_range(load.clip(max=0), load.clip(min=0)), np.broadcast_to(price, load.shape)
    add_components(network, "Generator", names, bus=buses, carrier=carrier, marginal_cost=cost, **bounds)
