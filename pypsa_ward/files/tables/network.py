"""From named tables to a network.

PyPSA's own importers let pandas guess every type, so that a bus ``007`` becomes ``7`` and one called
``NA`` vanishes. Here the tables are read by each attribute's declared type and passed to PyPSA in the
layout of its netCDF files.
"""

import re
from collections.abc import Mapping
from typing import Any

import pypsa
import xarray as xr

from pypsa_ward.adapters.pypsa.operating.inventory import is_operating_input
from pypsa_ward.errors import WardError
from pypsa_ward.files.dataset import check_curves_are_readable, claim_filled_series
from pypsa_ward.files.omissions import did_you_mean, warn_about
from pypsa_ward.files.tables.headings import Headings
from pypsa_ward.files.tables.series import add_curves, add_series
from pypsa_ward.files.tables.snapshots import Snapshots, add_periods
from pypsa_ward.files.tables.static import StaticTable, needs_a_value
from pypsa_ward.files.tables.table import Source

_GENERAL = ("network", "snapshots", "investment_periods")
_EXPORTED = "network_pypsa_version"  # the setting which shows that PyPSA wrote the tables
_OF_AN_ATTRIBUTE = re.compile(r"(\w+)-(\w+)(-pw)?")
_OUR_RESULTS = re.compile(r"overload|shortfall|flow|marginal_price|((offline_)?reserve|mu)_\w+|start_up_\d+")


def from_tables(sources: Mapping[str, Source], attributes: dict[str, Any]) -> pypsa.Network:
    """Build a network, and name in a warning whatever is not used.

    The `sources` go by names in lower case, such as "loads-p_set". The `attributes` are "meta" and "crs".
    """
    if "buses" not in sources:
        near = did_you_mean("buses", sources).replace("did you mean", "is it")
        raise WardError(f'it has no table "buses"{near}, so it is no PyPSA network')
    check_curves_are_readable([source.title for name, source in sources.items() if name.endswith("-pw")])
    network = pypsa.Network()
    kinds = _headings(network)
    settings = _read_settings(sources["network"]) if "network" in sources else {}
    dataset, snapshots = xr.Dataset(attrs=attributes | settings), Snapshots()
    if "snapshots" in sources:
        snapshots = add_periods(dataset, "snapshots", sources["snapshots"])
    if "investment_periods" in sources:
        add_periods(dataset, "investment_periods", sources["investment_periods"])

    statics = [
        StaticTable(sources[kind].table(own.likeness), own, _EXPORTED in settings)
        for kind, own in kinds.items()
        if kind in sources
    ]
    mentioned = set().union(*(static.mentions() for static in statics))
    defaulted = {
        static.kind: static.add_to(dataset, mentioned, _names(dataset, "buses")) for static in statics
    }
    _add_series(dataset, sources, kinds, snapshots)
    for kind, by_attribute in defaulted.items():
        for attribute, names in by_attribute.items():
            varying = _names(dataset, f"{kind}_t_{attribute}")
            warn_about(
                (name for name in names if name not in varying),
                f'{sources[kind].title}: "{attribute}" is empty for {{}}, so it has PyPSA\'s default',
            )
    claim_filled_series(dataset, network)
    network.import_from_netcdf(dataset)
    return network


def is_table_name(name: str, network: pypsa.Network) -> bool:
    """Say whether PyPSA could have written a table of this name."""
    match = _OF_AN_ATTRIBUTE.fullmatch(name)
    return name in _GENERAL or (match[1] if match else name) in _headings(network)


def _headings(network: pypsa.Network) -> dict[str, Headings]:
    """Describe every kind of component, buses first."""
    every = (network.components[kind] for kind in sorted(network.all_components))
    return {components.list_name: Headings(components) for components in every}


def _read_settings(source: Source) -> dict[str, Any]:
    table = source.table(lambda row: len({"name", "pypsa_version", "srid"} & set(row)))
    if len(table.cells) > 1:
        table.refuse(1, 0, "is a second network; keep one row")
    settings = {}
    for column, key in enumerate(table.header if len(table.cells) else ()):
        read = table.texts if key in ("name", "pypsa_version") else table.inferred
        settings[f"network_{key}"] = read(column).item()
    return settings


def _add_series(
    dataset: xr.Dataset, sources: Mapping[str, Source], kinds: dict[str, Headings], snapshots: Snapshots
) -> None:
    usual = [*_GENERAL, *kinds]
    for kind, headings in kinds.items():
        defaults = headings.components.defaults
        usual += [f"{kind}-{attribute}" for attribute in defaults.index[defaults["varying"].astype(bool)]]
    unread, unknown = [], []
    for name, source in sources.items():
        if name in _GENERAL or name in kinds:
            continue
        match = _OF_AN_ATTRIBUTE.fullmatch(name)
        if not match or match[1] not in kinds:
            unread.append(source.title + did_you_mean(name, usual))
            continue
        kind, attribute, piecewise = match.groups()
        about, names = kinds[kind].described(attribute), _names(dataset, kind)
        if piecewise:
            add_curves(dataset, f"{kind}_pw_{attribute}", source, names)
            continue
        if about is None:
            suspect = _EXPORTED not in dataset.attrs or did_you_mean(name, usual, cutoff=0.9)
            if suspect and not (_OUR_RESULTS.fullmatch(attribute) or is_operating_input(attribute)):
                unknown.append(source.title + did_you_mean(name, usual))
        elif not about["varying"]:
            raise WardError(f'{source.title}: "{attribute}" cannot vary in time; put it in "{kind}"')
        gaps = about is None or not needs_a_value(kind, about)
        add_series(dataset, f"{kind}_t_{attribute}", source, names, snapshots, gaps=gaps)
    warn_about(unread, "these tables are not PyPSA's and were not read: {}")
    warn_about(unknown, "these series are kept, but mean nothing to PyPSA: {}")


def _names(dataset: xr.Dataset, variable: str) -> set[str]:
    return set(dataset[f"{variable}_i"].to_numpy()) if f"{variable}_i" in dataset.coords else set()
