"""From a parsed instance to a network: periods, buses, loads and the simple units."""

import re
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray

from pypsa_ward.adapters.pypsa.adding import add_components, power_range, unused_names
from pypsa_ward.errors import WardError
from pypsa_ward.files.omissions import warn_about
from pypsa_ward.files.ucjl.lines import add_lines, record_contingencies
from pypsa_ward.files.ucjl.section import Section
from pypsa_ward.files.ucjl.storage import add_storage
from pypsa_ward.files.ucjl.thermal import add_thermal_units

_TITLES = (
    "Buses",
    "Generators",
    "Transmission lines",
    "Storage units",
    "Price-sensitive loads",
    "Contingencies",
)
_NEWEST_VERSION = (0, 4)
_MAX_BUS_PERIODS = 2**29  # 4 GiB of loads; 13659pegase for a year takes under a quarter of that
# Fields that change nothing, or only matter to the reserves, which have a warning of their own.
_IRRELEVANT = re.compile(r"reserve|^(Type|Reactance \(ohms\)|Scenario (name|weight))$", re.IGNORECASE)


def from_ucjl(document: dict[str, Any]) -> pypsa.Network:
    """Build the network of a UnitCommitment.jl instance, and warn of whatever is left out.

    Parameters
    ----------
    document
        The parsed JSON.
    """
    for title in ("Parameters", "Buses"):
        if not document.get(title):
            raise WardError(f'the section "{title}" is missing or empty')
    parameters = Section("Parameters", {"": document["Parameters"]})
    _check_version(parameters)
    periods, steps_per_hour = _read_periods(parameters)
    sections = [Section(title, document.get(title) or {}, periods) for title in _TITLES]
    buses, generators, lines, storage, flexible, contingencies = sections
    if periods * max(len(section.entries) for section in sections) > _MAX_BUS_PERIODS:
        raise WardError(f"{periods} periods pass the limit of {_MAX_BUS_PERIODS} values in one table")

    network = pypsa.Network()
    network.set_snapshots(pd.RangeIndex(periods))
    # The format charges costs per step, so the objective keeps its weight of one.
    hours = 1 / steps_per_hour
    network.snapshot_weightings = network.snapshot_weightings.assign(
        objective=1.0, stores=hours, generators=hours
    )

    load = buses.series("Load (MW)")
    loaded = load.any(axis=0)
    add_components(network, "Bus", buses.names, v_nom=1.0, carrier="AC")
    add_components(network, "Load", buses.names[loaded], bus=buses.names[loaded], p_set=load[:, loaded])
    add_lines(network, lines, buses.names)

    types = np.array([str(value).strip().lower() for value in generators.raw("Type", "thermal")], dtype=str)
    generators.require(np.isin(types, ["thermal", "profiled"]), "Type", 'must be "Thermal" or "Profiled"')
    thermal, profiled = generators.only(types == "thermal"), generators.only(types == "profiled")
    add_thermal_units(network, thermal, buses.names, steps_per_hour)
    _add_profiled_units(network, profiled, buses.names)
    _add_price_sensitive_loads(network, flexible, buses.names)
    add_storage(network, storage, buses.names, steps_per_hour)
    _add_shedding(
        network, buses.names, load, parameters.series("Power balance penalty ($/MW)", 1000.0, periods)
    )
    record_contingencies(network, contingencies)

    if len(buses.names) > 1 and not lines.entries:
        warn_about(buses.names, 'there are no "Transmission lines", so the buses {} each balance alone')
    _warn_of_the_rest(
        document, [parameters, buses, thermal, profiled, lines, storage, flexible, contingencies]
    )
    return network


def _check_version(parameters: Section) -> None:
    version = str(parameters.raw("Version", "0.2")[0])
    if tuple(map(int, re.findall(r"\d+", version)[:2])) > _NEWEST_VERSION:
        warn_about([version], "format version {} is newer than this reader, which follows 0.2 to 0.4")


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


def _add_profiled_units(network: pypsa.Network, units: Section, buses: pd.Index) -> None:
    low, high = units.series("Minimum power (MW)", 0.0), units.series("Maximum power (MW)")
    units.require(low <= high, "Minimum power (MW)", "exceeds the maximum")
    add_components(
        network,
        "Generator",
        units.names,
        bus=units.references("Bus", buses),
        carrier="profiled",
        marginal_cost=units.series("Cost ($/MW)"),
        **power_range(low, high),
    )


def _add_price_sensitive_loads(network: pypsa.Network, loads: Section, buses: pd.Index) -> None:
    """Add each as a generator of negative output, whose negative cost is the revenue."""
    demand = loads.series("Demand (MW)")
    loads.require(demand >= 0, "Demand (MW)", "must not be negative")
    add_components(
        network,
        "Generator",
        unused_names(loads.names, network.generators.index),
        bus=loads.references("Bus", buses),
        carrier="price-sensitive load",
        marginal_cost=loads.series("Revenue ($/MW)"),
        **power_range(-demand, np.zeros_like(demand)),
    )


def _add_shedding(
    network: pypsa.Network, buses: pd.Index, load: NDArray[np.float64], penalty: NDArray[np.float64]
) -> None:
    consumes = (load > 0).any(axis=0)
    sheddable = load[:, consumes].clip(min=0)
    peak = sheddable.max(axis=0)
    add_components(
        network,
        "Generator",
        unused_names((f"{bus} shedding" for bus in buses[consumes]), network.generators.index),
        bus=buses[consumes],
        carrier="load",
        marginal_cost=np.broadcast_to(penalty, sheddable.shape),
        p_nom=peak,
        p_max_pu=sheddable / peak,
    )


def _warn_of_the_rest(document: dict[str, Any], sections: list[Section]) -> None:
    reserves = document.get("Reserves") or {}
    warn_about(
        map(str, reserves) if isinstance(reserves, dict) else ["Reserves"],
        "reserves are not modelled ({}), so the cost can be lower than UnitCommitment.jl's",
    )
    known = {"Parameters", "Reserves", *_TITLES}
    unknown = [
        f'"{title}"' for title, value in document.items() if title not in known and isinstance(value, dict)
    ]
    warn_about(unknown, "unknown sections are not modelled: {}")
    for section in sections:
        unread = (f'"{key}"' for key in section.unread() if not _IRRELEVANT.search(key))
        warn_about(unread, f'unknown fields of "{section.title}" are not modelled: {{}}')
