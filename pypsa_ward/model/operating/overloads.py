"""Soft limits: one overload per branch and snapshot, shared by the intact grid and all outages."""

import re

import linopy
import numpy as np

from pypsa_ward.adapters.linopy.sheet import Sheet, add_term
from pypsa_ward.adapters.pypsa.operating.soft_limits import PENALTY, overload_penalty
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import WardError
from pypsa_ward.grid import FloatArray


def add_overloads(model: linopy.Model, tables: Tables, weights: FloatArray) -> None:
    """The model may lack the limits. Whoever adds one later gives it the variable."""
    for component in PASSIVE:
        penalty = overload_penalty(tables, component)
        soft, variable = np.isfinite(penalty), f"{component}-overload"
        if not soft.any() or variable in model.variables:
            continue
        if f"{component}-loss" in model.variables:
            raise WardError(
                f"PyPSA's losses hold only up to the rating; solve without them, or clear {PENALTY}."
            )
        chosen = soft.any(axis=0)
        cost = np.where(soft, penalty, 0.0) * weights
        Sheet(model, tables.names(component)[chosen]).add_variable(variable, soft[:, chosen], cost[:, chosen])
        for name in list(model.constraints):
            if limit := re.fullmatch(f"{component}-(?:fix|ext)-s-(lower|upper)(-security.*)?", name):
                add_term(model, name, 1.0 if limit[1] == "lower" else -1.0, model.variables[variable].labels)
