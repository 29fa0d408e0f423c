"""What a user changed on a reduced network before solving it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.checksums import LIMITS, watched_attributes
from pypsa_ward.adapters.pypsa.delays import port_attributes
from pypsa_ward.adapters.pypsa.record import is_helper, untouched_names
from pypsa_ward.adapters.pypsa.shedding import shedding_of
from pypsa_ward.adapters.pypsa.solution import MULTI_PORTS, ONE_PORTS
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.grid import BoolArray, FloatArray

_COSTS = """
    marginal_cost marginal_cost_quadratic marginal_cost_storage spill_cost stand_by_cost start_up_cost
    shut_down_cost capital_cost overnight_cost fom_cost discount_rate"""
_LEFT_BY_A_ROLLING_HORIZON = ("state_of_charge_initial", "e_initial")
_OF_UNTOUCHED = f"{LIMITS} s_nom_mod s_nom_set"
_OF_ANY_BRANCH = f"{_COSTS} tap_position build_year lifetime phase_shift_min phase_shift_max"
_TYPES = {"LineType": "Line", "TransformerType": "Transformer"}
_NOT_IN_THE_MODEL = ("q_set", "weight", "terrain_factor", "g", "b", "v_ang_min")


@dataclass(frozen=True)
class Edit:
    component: str
    attribute: str
    names: pd.Index

    @property
    def is_cost(self) -> bool:
        return self.attribute in _COSTS.split()

    def __str__(self) -> str:
        others = f" and {len(self.names) - 1} more" if len(self.names) > 1 else ""
        return f"{self.attribute} of {self.component} {self.names[0]!r}{others}"


def take_edits(source: Tables, target: Tables, record: dict[str, Any]) -> tuple[list[str], list[str]]:
    """Give `target` the costs of `source`. Returns those that differed, and all else that does."""
    carried, others = _take_weights(source, target), _global_differences(source, target)
    others += map(str, (*_moves(source, target), *_edits_to_helpers(source, record)))
    others += _additions(source, target, record)
    for edit in _edits(source, target, record):
        if record["shedding"]["left_out"] and _cheapens_shedding(source, target, edit):
            others.append(f"a lower {edit}, which does not reach the shedding that was left out")
        if edit.is_cost or edit.attribute in _LEFT_BY_A_ROLLING_HORIZON:
            _take(source, target, edit)
            carried += [str(edit)] * edit.is_cost
        else:
            others.append(str(edit))
    return carried, [*others, *_other_curves(source, target)]


def _other_curves(source: Tables, target: Tables) -> Iterator[str]:
    for component in (*ONE_PORTS, *MULTI_PORTS, *PASSIVE):
        for attribute, theirs in compat.curves(source.network, component).items():
            ours = compat.curves(target.network, component)[attribute]
            if not ours.empty:
                ours = ours.loc[:, ours.columns.get_level_values("name").isin(source.names(component))]
            if theirs.empty != ours.empty or not (ours.empty or _same(*theirs.align(ours))):
                yield f"the piecewise {attribute} of a {component}"


def _additions(source: Tables, target: Tables, record: dict[str, Any]) -> Iterator[str]:
    for component in (*ONE_PORTS, *MULTI_PORTS, *PASSIVE, "Load", "Carrier"):
        added = ~source.names(component).isin(target.names(component)) & ~is_helper(source, component, record)
        if component == "Carrier" and added.any():  # one is often declared just to quiet PyPSA
            counted = [source.flag(component, a) for a in _counted_by_limits(source)]
            added &= np.any([np.isfinite(source.dense(component, "max_growth")[0]), *counted], axis=0)
        if added.any():
            yield f"the added {component} {source.names(component)[added.argmax()]!r}"


def _edits_to_helpers(source: Tables, record: dict[str, Any]) -> Iterator[Edit]:
    """What the checksums do not watch, the reduction has left at PyPSA's default."""
    for component in ("Line", "Link"):
        helpers = is_helper(source, component, record)
        defaults = source.network.c[component].defaults["default"]
        # Without a status or a capacity to choose, a helper has none of the other costs.
        settled = {*watched_attributes(source, component), *_COSTS.split(), "length"}
        for attribute in _numbers_in_the_model(source, source, component) if helpers.any() else ():
            if attribute not in settled:
                values = _distinct_periods(source.dense(component, attribute, defaults[attribute]))[0]
                differs = helpers & ~_close(values, float(defaults[attribute])).all(axis=0)
                if differs.any():
                    yield Edit(component, attribute, source.names(component)[differs])


def _distinct_periods(*tables: FloatArray) -> list[FloatArray]:
    """Just the first period, if all of `tables` are static."""
    periods = slice(None) if any(table.strides[0] for table in tables) else slice(1)
    return [table[periods] for table in tables]


def _edits(source: Tables, target: Tables, record: dict[str, Any]) -> Iterator[Edit]:
    for component in (*ONE_PORTS, *MULTI_PORTS, *PASSIVE, "Load", "Carrier", "Bus", *_TYPES):
        names = target.names(component).intersection(source.names(component))
        if component in _TYPES:
            names = names[names.isin(source.static(_TYPES[component])["type"])]
        theirs, ours = (tables.names(component).get_indexer(names) for tables in (source, target))
        for attribute in _numbers_in_the_model(source, target, component) if len(names) else ():
            new, old = _distinct_periods(
                source.dense(component, attribute), target.dense(component, attribute)
            )
            differs = ~_close(new[:, theirs], old[:, ours]).all(axis=0)
            if differs.any() and component in MULTI_PORTS:
                differs &= ~_is_of_an_unused_port(target, component, attribute)[ours]
            if (
                component in PASSIVE
                and attribute not in _OF_ANY_BRANCH.split()
                and record["grid"] is not None
            ):
                # The reduction itself changes the impedances of branches, and the limits of most.
                differs &= names.isin(untouched_names(record, component)) & (
                    attribute in _OF_UNTOUCHED.split()
                )
            if differs.any():
                yield Edit(component, attribute, names[differs])


def _is_of_an_unused_port(tables: Tables, component: str, attribute: str) -> BoolArray:
    """Such a value is often NaN, for which a file gives back the default."""
    for column in tables.bus_columns(component):
        if attribute in port_attributes(component, column.removeprefix("bus")):
            return tables.bus_numbers(component, column) < 0
    return np.zeros(len(tables.names(component)), dtype=bool)


def _numbers_in_the_model(source: Tables, target: Tables, component: str) -> list[str]:
    """PyPSA's inputs, and a user's own columns that it reads."""
    own = target.static(component).columns.union(source.static(component).columns, sort=False)
    if component == "Bus":
        return ["v_nom", *(name for name in own if str(name).startswith(("nom_min_", "nom_max_")))]
    defaults = target.network.c[component].defaults
    numeric = defaults["status"].astype(str).str.startswith("Input") & (defaults["typ"] != str)  # noqa: E721
    found = defaults.index[numeric].difference(_NOT_IN_THE_MODEL, sort=False)
    if component == "Carrier":
        found = found.union(own.intersection(_counted_by_limits(target)), sort=False)
    return list(found)


def _counted_by_limits(tables: Tables) -> list[str]:
    """The columns of the carriers that a global constraint sums, such as their emissions."""
    limits = tables.static("GlobalConstraint")
    return list(limits.loc[limits["type"] == "primary_energy", "carrier_attribute"])


def _moves(source: Tables, target: Tables) -> Iterator[Edit]:
    """To another bus, carrier or standard type, and the like edits of a global constraint."""
    for component in (*ONE_PORTS, *MULTI_PORTS, *PASSIVE, "Load", "Bus", "GlobalConstraint"):
        names = target.names(component).intersection(source.names(component))
        theirs, ours = source.static(component), target.static(component)
        columns = [*target.bus_columns(component), "carrier", "carrier_attribute", "sense"]
        columns += ["type"] * (component in (*PASSIVE, "GlobalConstraint"))
        for column in theirs.columns.intersection(columns) if len(names) else ():
            new, old = (table.loc[names, column].fillna("").to_numpy(dtype=str) for table in (theirs, ours))
            filled_in = (column == "carrier") & ((new == "") | (old == ""))  # by PyPSA, from the bus
            stood_in = (column == "type" and component in PASSIVE) & (new == "")  # the checksums see that
            if (differs := (new != old) & ~filled_in & ~stood_in).any():
                yield Edit(component, column, names[differs])


def _cheapens_shedding(source: Tables, target: Tables, edit: Edit) -> bool:
    if (edit.component, edit.attribute) != ("Generator", "marginal_cost"):
        return False
    names = edit.names.intersection(target.names("Generator")[shedding_of(target)])
    new, old = (
        tables.dense("Generator", "marginal_cost")[:, tables.names("Generator").get_indexer(names)]
        for tables in (source, target)
    )
    return bool((new < old).any())


def _take(source: Tables, target: Tables, edit: Edit) -> None:
    theirs, ours = source.network.c[edit.component], target.network.c[edit.component]
    labels = target.labels(edit.names)
    ours.static.loc[labels, edit.attribute] = theirs.static.loc[labels, edit.attribute]
    if edit.attribute in ours.dynamic:
        series = theirs.dynamic[edit.attribute]
        series = series.loc[:, series.columns.isin(labels)].reindex(target.network.snapshots)
        kept = ours.dynamic[edit.attribute]
        kept = kept.loc[:, ~kept.columns.isin(labels)]
        ours.dynamic[edit.attribute] = pd.concat([kept, series], axis=1) if len(series.columns) else kept


def _take_weights(source: Tables, target: Tables) -> list[str]:
    theirs, ours = source.network, target.network
    carried = []
    if not _same(source.weighting("objective"), target.weighting("objective")):
        weights = ours.snapshot_weightings.copy()
        weights.loc[source.snapshots, "objective"] = theirs.snapshot_weightings.loc[
            source.snapshots, "objective"
        ]
        ours.snapshot_weightings = weights
        carried.append("the snapshots' weights in the objective")
    return carried


def _global_differences(source: Tables, target: Tables) -> list[str]:
    theirs, ours = source.network, target.network
    limits = [tables.static("GlobalConstraint") for tables in (source, target)]
    # One without a type is a user's way to get the dual of an own row.
    limits = [table[table["type"] != ""].sort_index() for table in limits]
    same = {
        "the snapshots' weightings": all(
            _same(source.weighting(kind), target.weighting(kind)) for kind in ("stores", "generators")
        ),
        "the periods' weightings": _same(
            theirs.investment_period_weightings, ours.investment_period_weightings
        ),
        "the scenarios' weights": not source.scenarios
        or _same(theirs.scenario_weightings.loc[source.scenarios], ours.scenario_weightings),
        "the risk preference": theirs.risk_preference == ours.risk_preference,
        "the global constraints": limits[0].index.equals(limits[1].index)
        and _same(*(table[["constant", "investment_period"]] for table in limits)),
    }
    return [what for what, holds in same.items() if not holds]


def _same(first: object, second: object) -> bool:
    pair = [np.asarray(values, dtype=float) for values in (first, second)]
    return pair[0].shape == pair[1].shape and bool(_close(*pair).all())


def _close(first: np.ndarray, second: np.ndarray | float) -> np.ndarray:
    """A file may round."""
    return np.isclose(first, second, rtol=1e-6, atol=1e-9, equal_nan=True)
