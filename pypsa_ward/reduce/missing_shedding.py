"""Signs that a callback would have given a part to the shedding that a reduction left out."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.injections import generator_units
from pypsa_ward.adapters.pypsa.model_names import are_known
from pypsa_ward.adapters.pypsa.shedding import shedding_of
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.grid import FloatArray, IntArray


def missing_shedding(model: Any, modelled: Tables, full: Tables) -> Iterator[str]:
    """Sentences that end before their object. Both networks' tables have the model's snapshots."""
    if name := _for_every_generator(model, modelled):
        yield f"The variable {name!r} covers all generators, but not"
    if "Generator-p" not in model.variables:
        return
    labels = modelled.by_period(model.variables["Generator-p"].labels, "Generator", -1)
    if _discounts_all_costs(model, modelled, labels):
        yield "The objective was scaled down or replaced, so its prices cannot rule out"
    yield from _rows_on_outputs(model, modelled, full, labels)


def _for_every_generator(model: Any, modelled: Tables) -> str | None:
    names = pd.Index(list(model.variables), dtype=object)
    generators = modelled.names("Generator")[modelled.active("Generator").all(axis=0)]
    for name in names[~are_known(names, modelled)]:
        if any(generators.isin(index).all() for index in model.variables[name].indexes.values()):
            return str(name)
    return None


def _discounts_all_costs(model: Any, modelled: Tables, labels: IntArray) -> bool:
    """As PyPSA's search for alternatives does. Shedding would have lost its penalty with the rest."""
    costs = abs(_costs(modelled)) * modelled.active("Generator")
    terms = model.objective.expression.flat
    if "vars" not in terms:  # a quadratic objective has pairs, in which a linear term lacks a partner
        pairs = terms[["vars1", "vars2"]]
        terms = terms.assign(vars=pairs.max(axis=1))[pairs.min(axis=1) < 0]
    weights = terms.groupby("vars")["coeffs"].sum().reindex(labels[costs > 0], fill_value=0.0).to_numpy()
    return bool(costs.any() and (abs(weights) < 0.999 * costs[costs > 0]).all())


def _rows_on_outputs(model: Any, modelled: Tables, full: Tables, labels: IntArray) -> Iterator[str]:
    """A constraint that takes all generators at its buses is held to take any other as it takes those."""
    names, generators = pd.Index(list(model.constraints), dtype=object), modelled.names("Generator")
    if not len(own := names[~are_known(names, modelled)]):
        return
    sheds = generators.isin(full.names("Generator")[shedding_of(full)]) & modelled.flag("Generator", "p")
    bus, present = modelled.bus_numbers("Generator"), (labels >= 0).any(axis=0)
    places = np.argwhere(labels >= 0)
    outputs, room = pd.Index(labels[labels >= 0]), _least_loss(full, generators)
    for name in own:
        constraint = model.constraints[name]
        at = outputs.get_indexer(constraint.vars.to_numpy().ravel())
        coefficients = constraint.coeffs.broadcast_like(constraint.vars).transpose(*constraint.vars.dims)
        real = (at >= 0) & (abs(coefficients.to_numpy().ravel()) > 0)
        period, unit = places[at[real]].T
        if sheds[unit].any():
            yield f"The constraint {name!r} counts load that was shed, but not"
        elif "dual" in constraint and np.isin(np.flatnonzero(np.isin(bus, bus[unit]) & present), unit).all():
            reward = np.zeros(len(room))
            np.fmax.at(reward, period, (coefficients * constraint.dual).to_numpy().ravel()[real])
            room = room - reward
            if ((room < 0) & (reward > 0)).any():
                yield f"The constraint {name!r} rewards output so highly that it might have used"
                return


def _least_loss(full: Tables, kept: pd.Index) -> FloatArray:
    """(periods,): the least that one unit of output from a generator that was left out adds to the cost."""
    weights = full.objective_weights(multi_period=compat.is_multi_period(full.network))[:, None]
    prices = np.nan_to_num(full.dense("Bus", "marginal_price", 0.0))[:, full.bus_numbers("Generator")]
    loss = _costs(full) - weights * prices * full.dense("Generator", "sign")
    return np.asarray(loss[:, ~full.names("Generator").isin(kept)].min(axis=1))


def _costs(tables: Tables) -> FloatArray:
    """(periods, generators): the weight of each output in PyPSA's objective."""
    per_mw = generator_units(tables, compat.is_multi_period(tables.network)).cost
    return per_mw * tables.dense("Generator", "sign")
