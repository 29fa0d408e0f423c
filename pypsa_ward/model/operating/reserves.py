"""Reserves: what each unit holds, and the requirements that those awards meet."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.linopy.sheet import Sheet
from pypsa_ward.adapters.pypsa.operating.reserves import read_reserves
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import WardError
from pypsa_ward.grid import FloatArray, IntArray
from pypsa_ward.model.operating.delivery import Award, add_delivery_rows


def add_reserves(network: Network, tables: Tables, weights: FloatArray) -> None:
    model, reserves = network.model, read_reserves(tables)
    if "GlobalConstraint-shortfall" in model.variables:
        raise WardError("A reserve was added after the model was built; add it before.")
    penalty = np.column_stack([reserve.shortfall_penalty for reserve in reserves])
    needed, soft = np.column_stack([reserve.requirement for reserve in reserves]), np.isfinite(penalty)
    shortfall = Sheet(model, pd.Index([reserve.name for reserve in reserves])).add_variable(
        "GlobalConstraint-shortfall",
        np.ones_like(soft),
        np.where(soft, penalty, 0.0) * weights,
        soft * needed,
    )
    supply: dict[str, list[IntArray]] = {own.name: [shortfall[:, [k]]] for k, own in enumerate(reserves)}
    awards = []
    for reserve in reserves:
        for component, attribute, offered in reserve.offers:
            chosen = np.asarray(~np.isnan(offered).all(axis=0))
            cost, limit = offered[:, chosen], reserve.limit[component][:, chosen]
            labels = Sheet(model, tables.names(component)[chosen]).add_variable(
                f"{component}-{attribute}", ~np.isnan(cost), cost * weights, limit
            )
            awards.append(Award(reserve, component, attribute, chosen))
            for name in reserve.counts_towards:
                supply[name] += np.hsplit(labels, chosen.sum())
    add_delivery_rows(model, tables, awards)
    for reserve in reserves:
        terms = [(1.0, labels) for labels in supply[reserve.name]]
        name = f"GlobalConstraint-{reserve.name}"
        Sheet(model, pd.Index([reserve.name])).add_rows(name, terms, ">=", reserve.requirement[:, None])
        network.c["GlobalConstraint"].static[f"mu_{reserve.name}"] = 0.0  # asks PyPSA for these duals
